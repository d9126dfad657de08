{{- if .Values.podDisruptionBudget.enabled }}
{{- range $component := include "riocpd.components" . | splitList " " }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  {{- include "riocpd.metadata" (list $ $component) | nindent 2 }}
spec:
  maxUnavailable: {{ $.Values.podDisruptionBudget.maxUnavailable }}
  # A pod that cannot reach Kafka must not block a node's drain.
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      {{- include "riocpd.selectorLabels" (list $ $component) | nindent 6 }}
{{- end }}
{{- end }}
