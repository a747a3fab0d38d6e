global:
  # The briefest alarm lasts 10 s, and must not fall between two scrapes.
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files:
  - rules.yml

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["127.0.0.1:9093"]

scrape_configs:
  - job_name: structwatch
    static_configs:
      - targets: ["127.0.0.1:9861"]
