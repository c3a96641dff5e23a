global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [rules.yml]

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]

scrape_configs:
  # List every worker. The rules and dashboards rely on this job's name.
  # With http.token set, add: authorization: {credentials_file: /path/to/token}
  - job_name: calwatch
    static_configs:
      - targets: ["calwatch:6066"]
