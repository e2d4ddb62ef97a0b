# One job for each Set. The rules and the dashboard tell Sets apart by `job`, whose name must begin with amfset.
global:
  scrape_interval: 10s
  evaluation_interval: 10s

rule_files: [alerts.yaml]

scrape_configs:
  - job_name: amfset
    authorization:
      credentials_file: viewer.token
    static_configs:
      - targets: ["amf-1:9090", "amf-2:9090", "amf-3:9090", "front:9090"]
