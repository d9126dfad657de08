nameOverride: ""
fullnameOverride: ""

# No image is published: build the Dockerfile, push the result, and name it here.
image:
  repository: riocpd
  tag: ""  # Default: the chart's appVersion.
  digest: ""  # Wins over the tag.
  pullPolicy: IfNotPresent
imagePullSecrets: []

# riocpd's own settings, as in docs/configuration.md. A change restarts the pods that it concerns.
# This becomes a ConfigMap, so give secrets through `kafka` and `router.existingSecrets`.
# The chart sets data_dir, http_host and the ports itself, and sasl and tls from `kafka` below.
config:
  brokers: ["kafka:9092"]
  group: riocpd
  topics: [metrics]  # Or patterns, such as {pattern: "metrics-.*"}, unless keda.enabled.
  incidents:  # See docs/incidents.md.
    topic: incidents  # The worker creates it and GROUP-signals. If Kafka denies them, it runs without incidents.
  timeouts:
    shutdown: 20s  # Pods get 10 s more than this to stop.

kafka:
  sasl:
    mechanism: ""  # PLAIN, SCRAM-SHA-256, SCRAM-SHA-512, OAUTHBEARER or AWS_MSK_IAM.
    existingSecret: ""  # For all but AWS_MSK_IAM.
    username: ""  # When the Secret holds only the password.
    usernameKey: username
    passwordKey: password
    oauth:  # For OAUTHBEARER.
      tokenUrl: ""
      clientId: ""
      clientSecretKey: client-secret  # In existingSecret.
      scope: ""
      extensions: {}  # Such as Confluent Cloud's logicalCluster and identityPoolId.
      ca:  # Of the token server. Default: the system's authorities.
        existingSecret: ""
        key: ca.crt
    # For AWS_MSK_IAM, with tls.enabled and an image that has riocpd[msk]. Give the role in serviceAccount.annotations.
    awsRegion: ""
  tls:
    enabled: false  # Implied by either Secret. Alone, it trusts the system's authorities.
    ca:
      existingSecret: ""
      key: ca.crt
    client:  # For mutual TLS.
      existingSecret: ""
      certKey: tls.crt
      keyKey: tls.key

worker:
  replicas: 1  # More than config.state.partitions (8 by default) add nothing.
  # See "Sizing" in docs/operations.md. There is no CPU limit because throttling only delays events.
  resources:
    requests: {cpu: 250m, memory: 768Mi}
    limits: {memory: 1536Mi}
  # The volume is a copy of the changelog topic. Without it, each new pod first reads that topic again.
  persistence:
    enabled: true
    size: 5Gi
    storageClass: ""  # Default: the cluster's.
  extraEnv: []
  podAnnotations: {}
  podLabels: {}
  priorityClassName: ""
  nodeSelector: {}
  tolerations: []
  affinity: {}  # Default: prefer a node without another worker.
  topologySpreadConstraints: []

# Sends incidents or events to Alertmanager, Grafana, Slack or webhooks. It needs config.routing: see docs/routing.md.
router:
  enabled: false
  replicas: 1
  existingSecrets: []  # Each is mounted at /etc/riocpd/secrets/NAME/, for tokens, headers and certificates.
  resources:
    requests: {cpu: 50m, memory: 128Mi}
    limits: {memory: 256Mi}
  extraEnv: []
  podAnnotations: {}
  podLabels: {}
  priorityClassName: ""
  nodeSelector: {}
  tolerations: []
  affinity: {}
  topologySpreadConstraints: []

# Liveness and start-up ask /healthz, which holds during a long recovery. Readiness asks /readyz, which does not.
probes:
  startup: {periodSeconds: 2, timeoutSeconds: 2, failureThreshold: 90}
  liveness: {periodSeconds: 15, timeoutSeconds: 10, failureThreshold: 4}
  readiness: {periodSeconds: 10, timeoutSeconds: 5, failureThreshold: 3}

podSecurityContext:
  runAsNonRoot: true
  runAsUser: 10001
  runAsGroup: 10001
  fsGroup: 10001
  fsGroupChangePolicy: OnRootMismatch
  seccompProfile: {type: RuntimeDefault}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: {drop: [ALL]}

serviceAccount:
  create: true
  name: ""
  annotations: {}

podDisruptionBudget:
  enabled: true
  maxUnavailable: 1

serviceMonitor:
  enabled: false
  labels: {}  # What your Prometheus selects, such as `release: kube-prometheus-stack`.
  interval: 15s

prometheusRule:
  enabled: false
  labels: {}
  # An alert for each change point. `auto` leaves it out when the router is on, which would page a second time.
  changePoints: auto
  disabledAlerts: []

# ConfigMaps for Grafana's dashboard sidecar.
dashboards:
  enabled: false
  namespace: ""  # Default: the release's.
  labels: {grafana_dashboard: "1"}
  annotations: {}

networkPolicy:
  enabled: false
  # Who may reach /metrics. An empty list admits nobody.
  scrapers:
    - podSelector: {}
    - namespaceSelector:
        matchLabels: {kubernetes.io/metadata.name: monitoring}
  # Egress rules for the brokers, and for the token server or AWS's credentials. When given, pods reach only DNS,
  # these and, from the router, `receivers` (or their proxy).
  brokers: []
  receivers: []

# Scales the workers on the lag of the input topics. worker.replicas is then ignored.
keda:
  enabled: false
  brokers: []  # As seen from KEDA's namespace. Default: config.brokers, with a bare NAME as NAME.NAMESPACE.svc.
  minReplicas: 1
  maxReplicas: 8
  lagThreshold: 100000  # Records for each worker.
  scaleDownAfterSeconds: 900  # Each step moves state between workers.
