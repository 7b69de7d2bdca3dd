# docs/reference/alerts.md has receivers for Slack and PagerDuty.
route:
  receiver: demo
  group_by: [alertname, upstream, route]
  # Long enough for the alert that inhibits to arrive with the ones that it inhibits.
  group_wait: 10s
  group_interval: 30s
  repeat_interval: 4h

receivers:
  - name: demo
    webhook_configs:
      - url: http://demo:8086/alerts
        send_resolved: true

inhibit_rules:
  # A whole upstream down is one incident, however many hosts it has.
  - source_matchers: ['alertname="WeirAllHostsOut"']
    target_matchers: ['alertname=~"WeirHostEjected|WeirHostFlapping"']
    equal: [job, upstream]
  - source_matchers: ['alertname="WeirErrorBudgetBurn"', 'severity="critical"']
    target_matchers: ['alertname="WeirErrorBudgetBurn"', 'severity="warning"']
    equal: [job, route]
  - source_matchers: ['alertname="WeirLatencyBudgetBurn"', 'severity="critical"']
    target_matchers: ['alertname="WeirLatencyBudgetBurn"', 'severity="warning"']
    equal: [job, route]
