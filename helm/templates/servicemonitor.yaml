{{- if .Values.serviceMonitor.enabled }}
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: {{ include "riocpd.fullname" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- mergeOverwrite (include "riocpd.labels" (list $ "") | fromYaml) .Values.serviceMonitor.labels | toYaml | nindent 4 }}
spec:
  # The `job` label becomes each Service's name, which the alert rules rely on.
  selector:
    matchLabels:
      {{- include "riocpd.selectorLabels" (list $ "") | nindent 6 }}
  endpoints:
    - port: http
      path: /metrics
      interval: {{ .Values.serviceMonitor.interval }}
{{- end }}
