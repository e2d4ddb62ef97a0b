# docs/alerts.md says what to do for each. Put the address of your copy of the docs in front of the links.
groups:
  - name: amfset
    rules:
      - alert: AmfsetNoMemberServes
        expr: max by (job) (amfset_ready) == 0 or max by (job) (up{job=~"amfset.*"}) == 0
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: "No member of {{ $labels.job }} takes signalling"
          runbook_url: docs/alerts.md#amfsetnomemberserves
          procedure_url: docs/runbook.md#lost-quorum

      - alert: AmfsetStoreUnavailable
        expr: amfset_store_available == 0
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot reach the store"
          runbook_url: docs/alerts.md#amfsetstoreunavailable
          procedure_url: docs/runbook.md#lost-quorum

      - alert: AmfsetNodeDown
        expr: up{job=~"amfset.*"} == 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} does not answer"
          runbook_url: docs/alerts.md#amfsetnodedown
          procedure_url: docs/runbook.md#replace-a-node

      - alert: AmfsetMemberFailed
        expr: max by (job) (amfset_members{state="failed"}) > 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.job }} has given up a member that has not come back"
          runbook_url: docs/alerts.md#amfsetmemberfailed
          procedure_url: docs/runbook.md#replace-a-node

      - alert: AmfsetNoSpareMember
        expr: max by (job) (amfset_members{state="serving"}) == 1
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "Only one AMF of {{ $labels.job }} serves"
          runbook_url: docs/alerts.md#amfsetnosparemember
          procedure_url: docs/runbook.md#add-a-node

      - alert: AmfsetFrequentTakeovers
        expr: sum by (job) (increase(amfset_takeover_seconds_count[15m])) > 5
        labels: { severity: warning }
        annotations:
          summary: "Members of {{ $labels.job }} keep being given up"
          runbook_url: docs/alerts.md#amfsetfrequenttakeovers
          procedure_url: docs/runbook.md#replace-a-node

      - alert: AmfsetOverloaded
        expr: amfset_overloaded == 1 and amfset_store_available == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} refuses new connections"
          runbook_url: docs/alerts.md#amfsetoverloaded
          procedure_url: docs/runbook.md#add-a-node

      - alert: AmfsetSlowCommits
        expr: histogram_quantile(0.99, sum by (job, instance, le) (rate(amfset_commit_seconds_bucket[5m]))) > 0.1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Commits on {{ $labels.instance }} take over 100 ms"
          runbook_url: docs/alerts.md#amfsetslowcommits
          procedure_url: docs/runbook.md#replace-a-node

      - alert: AmfsetDrainStuck
        expr: amfset_drain_ues_left > 0 and amfset_drain_ues_left >= amfset_drain_ues_left offset 1m
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "The drain of {{ $labels.instance }} moves no UEs"
          runbook_url: docs/alerts.md#amfsetdrainstuck
          procedure_url: docs/runbook.md#planned-removal

      - alert: AmfsetReleasesTimeOut
        expr: >-
          sum by (job) (rate(amfset_procedures_total{procedure="an_release", outcome="timeout"}[5m]))
          / sum by (job) (rate(amfset_procedures_total{procedure="an_release"}[5m])) > 0.01
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Over 1% of the releases of {{ $labels.job }} get no answer from the RAN"
          runbook_url: docs/alerts.md#amfsetreleasestimeout

      - alert: AmfsetRegistrationsFail
        expr: >-
          sum by (job) (rate(amfset_procedures_total{procedure="registration", outcome!="success"}[5m]))
          / sum by (job) (rate(amfset_procedures_total{procedure="registration"}[5m])) > 0.2
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Over 20% of the registrations at {{ $labels.job }} fail"
          runbook_url: docs/alerts.md#amfsetregistrationsfail

      - alert: AmfsetPeerUnreachable
        expr: rate(amfset_failed_sbi_calls_total[5m]) > 0.1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Peer NFs do not answer {{ $labels.instance }}"
          runbook_url: docs/alerts.md#amfsetpeerunreachable

      - alert: AmfsetNoRanNodes
        expr: sum by (job) (amfset_ran_nodes) == 0 and sum by (job) (max_over_time(amfset_ran_nodes[1h])) > 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.job }} has lost all its RAN nodes"
          runbook_url: docs/alerts.md#amfsetnorannodes

      - alert: AmfsetMixedVersions
        expr: count by (job) (count by (job, version) (amfset_build_info)) > 1
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "An upgrade of {{ $labels.job }} is unfinished"
          runbook_url: docs/alerts.md#amfsetmixedversions
          procedure_url: docs/runbook.md#rolling-upgrade

      - alert: AmfsetWrongClock
        expr: abs(amfset_wall_clock_offset_seconds) > 2
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "The wall clock of {{ $labels.instance }} differs from the other members'"
          runbook_url: docs/alerts.md#amfsetwrongclock
