kafka:
  sasl: {mechanism: SCRAM-SHA-512, existingSecret: kafka-user, passwordKey: secret}
  tls:
    ca: {existingSecret: kafka-cluster-ca}
    client: {existingSecret: kafka-client, certKey: user.crt, keyKey: user.key}
networkPolicy:
  enabled: true
  brokers:
    - to: [{podSelector: {matchLabels: {app: kafka}}}]
      ports: [{port: 9092}]
  receivers:
    - ports: [{port: 9093}]
