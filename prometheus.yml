# Only keys that Prometheus 2.42 and 3 both accept.
global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files:
  - deploy/prometheus/rules.yml

alerting:
  alertmanagers:
    - static_configs:
        - targets: [alertmanager:9093]

scrape_configs:
  # WeirGatewayDown looks for this name.
  - job_name: weir
    # One target for each replica.
    dns_sd_configs:
      - { names: [weir], type: A, port: 9901, refresh_interval: 5s }
