image: {repository: example/riocpd, digest: "sha256:0000000000000000000000000000000000000000000000000000000000000000"}
imagePullSecrets: [{name: pull}]
serviceAccount: {create: false, name: existing}
podDisruptionBudget: {maxUnavailable: 25%}
worker:
  replicas: 4
  persistence: {enabled: false}
  extraEnv: [{name: RIOCPD_LOG_LEVEL, value: debug}]
  podLabels: {team: sre}
  podAnnotations: {example.com/owner: sre}
  priorityClassName: monitoring
  nodeSelector: {pool: monitoring}
  tolerations: [{key: monitoring, operator: Exists}]
  affinity:
    podAffinity:
      preferredDuringSchedulingIgnoredDuringExecution:
        - weight: 1
          podAffinityTerm: {topologyKey: topology.kubernetes.io/zone, labelSelector: {matchLabels: {app: kafka}}}
  topologySpreadConstraints:
    - maxSkew: 1
      topologyKey: topology.kubernetes.io/zone
      whenUnsatisfiable: ScheduleAnyway
      labelSelector: {matchLabels: {team: sre}}
