config:
  brokers: [kafka-0.kafka, "kafka-1.kafka:9094"]
  topics: [metrics, {name: otlp_metrics}]
  limits: {max_keys: 2000000}
  state: {partitions: 16}
keda:
  enabled: true
  maxReplicas: 16
  lagThreshold: 2000000
