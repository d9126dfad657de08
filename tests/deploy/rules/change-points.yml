rule_files: [../../../helm/files/rules/change-points.yml]
tests:
  - name: an event alerts for 15 minutes, with its metrics, whatever its key holds
    interval: 1m
    input_series:
      - series: riocpd_key_last_event_timestamp_seconds{job="riocpd-worker", instance="a", detector="default", key="shop \"eu\"", kind="level", severity="critical"}
        values: _x10 600x30
      - series: riocpd_key_last_event_share{job="riocpd-worker", instance="a", detector="default", key="shop \"eu\"", metric="cpu"}
        values: _x10 0.25x30
      - series: riocpd_key_last_event_share{job="riocpd-worker", instance="a", detector="default", key="shop \"eu\"", metric="latency"}
        values: _x10 0.75x30
      - series: riocpd_key_last_event_share{job="riocpd-worker", instance="a", detector="default", key="other", metric="memory"}
        values: 1x40
    alert_rule_test:
      - {alertname: RiocpdChangePoint, eval_time: 9m}
      - alertname: RiocpdChangePoint
        eval_time: 10m
        exp_alerts:
          - exp_labels: {job: riocpd-worker, detector: default, key: shop "eu", kind: level, severity: critical}
            exp_annotations:
              summary: 'shop "eu": change of level'
              description: "Most responsible: latency (75%) cpu (25%)"
      - {alertname: RiocpdChangePoint, eval_time: 25m}

  - name: the alert outlives the worker that raised the event
    interval: 1m
    input_series:
      - series: riocpd_key_last_event_timestamp_seconds{job="riocpd-worker", instance="a", detector="default", key="shop", kind="spread", severity="info"}
        values: _ 60 stale
    alert_rule_test:
      - alertname: RiocpdChangePoint
        eval_time: 14m
        exp_alerts:
          - exp_labels: {job: riocpd-worker, detector: default, key: shop, kind: spread, severity: info}
            exp_annotations: {summary: "shop: change of spread", description: ""}

  - name: replayed events and wrong clocks do not page
    interval: 1m
    input_series:
      - series: riocpd_key_last_event_timestamp_seconds{job="riocpd-worker", key="replayed"}
        values: _x60 60x10
      - series: riocpd_key_last_event_timestamp_seconds{job="riocpd-worker", key="future"}
        values: _x60 4000000000x10
    alert_rule_test:
      - {alertname: RiocpdChangePoint, eval_time: 62m}
