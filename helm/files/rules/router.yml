# The health of `riocpd route`, and reloads of it and of the worker. docs/alerts.md says what to do for each alert.
groups:
  - name: riocpd-router
    rules:
      - alert: RiocpdRouterDown
        expr: |
          absent(riocpd_route_ready{job="riocpd-router"})
          or max by (namespace, job) (riocpd_route_ready{job="riocpd-router"}) == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No riocpd router is ready, so events reach nobody.

      - alert: RiocpdDeliveriesFailing
        # receiver_up keeps the last result, so alone it would go on firing once there is nothing left to send.
        expr: |
          max by (namespace, job, receiver, replica) (
            riocpd_route_receiver_up{job="riocpd-router"} == 0
            and rate(riocpd_route_request_failures_total{job="riocpd-router"}[5m]) > 0
          )
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "riocpd cannot deliver to {{ $labels.receiver }}, and keeps trying."

      - alert: RiocpdEventsUndelivered
        expr: |
          sum by (namespace, job, receiver, outcome) (
            increase(riocpd_route_deliveries_total{job="riocpd-router", outcome=~"refused|expired"}[15m])
          ) > 0
        labels: {severity: critical}
        annotations:
          summary: "riocpd gave up on events for {{ $labels.receiver }} ({{ $labels.outcome }})."

      - alert: RiocpdRouterLagging
        expr: sum by (namespace, job, receiver) (riocpd_route_lag_records{job="riocpd-router"}) > 100
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "riocpd is {{ humanize $value }} records behind in sending to {{ $labels.receiver }}."

      - alert: RiocpdReloadFailed
        expr: |
          riocpd_config_last_reload_successful{job="riocpd-router"} == 0
          or riocpd_config_last_reload_successful{job="riocpd-worker"} == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "riocpd at {{ $labels.instance }} refused its new settings, and runs on the old ones."
