serviceMonitor:
  enabled: true
  labels: {release: kube-prometheus-stack}
prometheusRule:
  enabled: true
  labels: {release: kube-prometheus-stack}
  disabledAlerts: [RiocpdNoInput]
dashboards:
  enabled: true
  annotations: {grafana_folder: riocpd}
