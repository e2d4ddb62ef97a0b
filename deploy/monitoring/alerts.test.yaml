# promtool test rules alerts.test.yaml
rule_files: [alerts.yaml]

tests:
  - name: a healthy Set that drains a node
    interval: 1m
    input_series:
      - { series: 'up{job="amfset", instance="a"}', values: 1x70 }
      - { series: 'amfset_ready{job="amfset", instance="a"}', values: 1x70 }
      - { series: 'amfset_store_available{job="amfset", instance="a"}', values: 1x70 }
      - { series: 'amfset_overloaded{job="amfset", instance="a"}', values: 0x70 }
      - { series: 'amfset_members{job="amfset", instance="a", state="serving"}', values: 2x70 }
      - { series: 'amfset_members{job="amfset", instance="a", state="failed"}', values: 0x70 }
      - { series: 'amfset_drain_ues_left{job="amfset", instance="a"}', values: 9000-100x70 }
      - { series: 'amfset_ran_nodes{job="amfset", instance="a"}', values: 4x70 }
      - { series: 'amfset_takeover_seconds_count{job="amfset", instance="a"}', values: 0x60 1x10 }
      - { series: 'amfset_build_info{job="amfset", instance="a", version="1"}', values: 1x70 }
      - { series: 'amfset_procedures_total{job="amfset", instance="a", procedure="an_release", outcome="success"}', values: 0+1000x70 }
      - { series: 'amfset_procedures_total{job="amfset", instance="a", procedure="an_release", outcome="timeout"}', values: 0+1x70 }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 70m
        exp_samples: []

  - name: a lost quorum
    interval: 1m
    input_series:
      - { series: 'up{job="amfset", instance="a"}', values: 1x9 }
      - { series: 'up{job="amfset", instance="b"}', values: 0x9 }
      - { series: 'amfset_ready{job="amfset", instance="a"}', values: 0x9 }
      - { series: 'amfset_store_available{job="amfset", instance="a"}', values: 0x9 }
      - { series: 'amfset_overloaded{job="amfset", instance="a"}', values: 1x9 }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 5m
        exp_samples:
          - { labels: '{alertname="AmfsetNoMemberServes"}', value: 1 }
          - { labels: '{alertname="AmfsetStoreUnavailable"}', value: 1 }
          - { labels: '{alertname="AmfsetNodeDown"}', value: 1 }

  - name: one overloaded survivor
    interval: 1m
    input_series:
      - { series: 'amfset_store_available{job="amfset", instance="a"}', values: 1x20 }
      - { series: 'amfset_overloaded{job="amfset", instance="a"}', values: 1x20 }
      - { series: 'amfset_members{job="amfset", instance="a", state="serving"}', values: 1x20 }
      - { series: 'amfset_members{job="amfset", instance="a", state="failed"}', values: 1x20 }
      - { series: 'amfset_takeover_seconds_count{job="amfset", instance="a"}', values: 0+1x20 }
      - { series: 'amfset_commit_seconds_bucket{job="amfset", instance="a", le="0.128"}', values: 0+50x20 }
      - { series: 'amfset_commit_seconds_bucket{job="amfset", instance="a", le="+Inf"}', values: 0+100x20 }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - { labels: '{alertname="AmfsetOverloaded"}', value: 1 }
          - { labels: '{alertname="AmfsetNoSpareMember"}', value: 1 }
          - { labels: '{alertname="AmfsetMemberFailed"}', value: 1 }
          - { labels: '{alertname="AmfsetFrequentTakeovers"}', value: 1 }
          - { labels: '{alertname="AmfsetSlowCommits"}', value: 1 }

  - name: trouble with the RAN and the core
    interval: 1m
    input_series:
      - { series: 'amfset_procedures_total{job="amfset", instance="a", procedure="an_release", outcome="success"}', values: 0+90x20 }
      - { series: 'amfset_procedures_total{job="amfset", instance="a", procedure="an_release", outcome="timeout"}', values: 0+10x20 }
      - { series: 'amfset_procedures_total{job="amfset", instance="a", procedure="registration", outcome="rejected"}', values: 0+10x20 }
      - { series: 'amfset_failed_sbi_calls_total{job="amfset", instance="a"}', values: 0+60x20 }
      - { series: 'amfset_ran_nodes{job="amfset", instance="a"}', values: 4x10 0x10 }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - { labels: '{alertname="AmfsetReleasesTimeOut"}', value: 1 }
          - { labels: '{alertname="AmfsetRegistrationsFail"}', value: 1 }
          - { labels: '{alertname="AmfsetPeerUnreachable"}', value: 1 }
          - { labels: '{alertname="AmfsetNoRanNodes"}', value: 1 }

  - name: an upgrade that is stuck
    interval: 1m
    input_series:
      - { series: 'amfset_drain_ues_left{job="amfset", instance="a"}', values: 50x70 }
      - { series: 'amfset_build_info{job="amfset", instance="a", version="1"}', values: 1x70 }
      - { series: 'amfset_build_info{job="amfset", instance="b", version="2"}', values: 1x70 }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 70m
        exp_samples:
          - { labels: '{alertname="AmfsetDrainStuck"}', value: 1 }
          - { labels: '{alertname="AmfsetMixedVersions"}', value: 1 }

  - name: a host whose clock is behind
    interval: 1m
    input_series:
      - { series: 'amfset_wall_clock_offset_seconds{job="amfset", instance="a"}', values: -90x5 }
      - { series: 'amfset_wall_clock_offset_seconds{job="amfset", instance="b"}', values: 0.01x5 }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 5m
        exp_samples:
          - { labels: '{alertname="AmfsetWrongClock"}', value: 1 }
