# The worker's own health. docs/alerts.md says what to do for each alert.
groups:
  - name: riocpd-worker
    rules:
      - alert: RiocpdNotDetecting
        expr: absent(riocpd_ready{job="riocpd-worker"}) or max by (namespace, job) (riocpd_ready{job="riocpd-worker"}) == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No riocpd worker is ready, so no change is being reported.

      - alert: RiocpdWorkerDown
        expr: up{job="riocpd-worker"} == 0 or riocpd_ready{job="riocpd-worker"} == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "riocpd worker {{ $labels.instance }} is unreachable or not ready."

      - alert: RiocpdWorkerRestarting
        expr: changes(process_start_time_seconds{job="riocpd-worker"}[30m]) >= 3
        labels: {severity: warning}
        annotations:
          summary: "riocpd worker {{ $labels.instance }} restarted {{ $value }} times in 30 minutes."

      - alert: RiocpdLagging
        # A backlog that the workers read within two minutes does not count, however many records it has.
        expr: |
          sum by (namespace, job, topic) (riocpd_consumer_lag_records{job="riocpd-worker"}) > 1000
          unless
          sum by (namespace, job, topic) (riocpd_consumer_lag_records{job="riocpd-worker"})
            < 120 * sum by (namespace, job, topic) (rate(riocpd_records_total{job="riocpd-worker"}[5m]))
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "riocpd is {{ humanize $value }} records behind on {{ $labels.topic }}, so its events are late."

      - alert: RiocpdNoInput
        expr: sum by (namespace, job, topic) (rate(riocpd_records_total{job="riocpd-worker"}[10m])) == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "riocpd has stopped receiving records on {{ $labels.topic }}."

      - alert: RiocpdInputUnavailable
        expr: max by (namespace, job, topic, partition) (riocpd_input_unavailable{job="riocpd-worker"}) == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "riocpd cannot read {{ $labels.topic }}/{{ $labels.partition }}, and goes on without it."

      - alert: RiocpdInputTransactionOpen
        expr: max by (namespace, job, topic, partition) (riocpd_input_transaction_seconds{job="riocpd-worker"}) > 300
        labels: {severity: warning}
        annotations:
          summary: "A producer's open transaction hides {{ $labels.topic }}/{{ $labels.partition }} from riocpd."

      - alert: RiocpdInputLost
        # A new worker may count a loss before its first scrape, which shows no increase.
        expr: |
          sum by (namespace, job, topic) (
            increase(riocpd_lost_records_total{job="riocpd-worker"}[30m]) > 0
            or (riocpd_lost_records_total{job="riocpd-worker"} unless riocpd_lost_records_total{job="riocpd-worker"} offset 30m)
          ) > 0
        labels: {severity: warning}
        annotations:
          summary: "Kafka deleted records of {{ $labels.topic }} before riocpd had read them."

      - alert: RiocpdRejecting
        expr: |
          sum by (namespace, job, reason) (rate(riocpd_rejects_total{job="riocpd-worker"}[5m]))
            > ignoring (reason) group_left
          0.01 * sum by (namespace, job) (rate(riocpd_records_total{job="riocpd-worker"}[5m]))
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "riocpd rejects more than 1% of its input as {{ $labels.reason }}."

      - alert: RiocpdKeyStateLost
        expr: |
          sum by (namespace, job, reason) (
            increase(riocpd_key_restarts_total{job="riocpd-worker", reason=~"corrupt|internal_error|state_too_large"}[30m])
          ) > 0
        labels: {severity: warning}
        annotations:
          summary: "Some riocpd keys lost their state ({{ $labels.reason }}), and are blind until they warm up again."

      - alert: RiocpdKeysSilent
        # A service that was shut down stays silent until its key expires, so only a recent rise counts.
        expr: |
          sum by (namespace, job) (riocpd_keys{job="riocpd-worker", state="silent"}) > 0
          unless
          sum by (namespace, job) (riocpd_keys{job="riocpd-worker", state="silent"})
            <= sum by (namespace, job) (riocpd_keys{job="riocpd-worker", state="silent"} offset 6h)
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Keys that have stopped sending samples to riocpd: {{ $value }}."
          description: >-
            Among them:
            {{- range query `topk(10, max by (key) (riocpd_key_unwatched{job="riocpd-worker", state="silent"}))`
            | sortByLabel "key" }} {{ .Labels.key }}{{ end }}

      - alert: RiocpdKeysStuck
        expr: sum by (namespace, job, reason) (riocpd_keys{job="riocpd-worker", state="stuck"}) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "Keys that riocpd cannot watch because of {{ $labels.reason }}: {{ $value }}."
          description: >-
            Among them:
            {{- range printf `topk(10, max by (key) (riocpd_key_unwatched{job="riocpd-worker", state="stuck", reason=%q}))`
            $labels.reason | query | sortByLabel "key" }} {{ .Labels.key }}{{ end }}
