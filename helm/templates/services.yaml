{{- range $component := include "riocpd.components" . | splitList " " }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "riocpd.metadata" (list $ $component) | nindent 2 }}
spec:
  clusterIP: None
  # A pod that is recovering is not ready, and that is when its metrics matter most.
  publishNotReadyAddresses: true
  selector:
    {{- include "riocpd.selectorLabels" (list $ $component) | nindent 4 }}
  ports:
    - {name: http, port: {{ include "riocpd.port" $component }}, targetPort: http}
{{- end }}
