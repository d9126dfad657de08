{{- range $component := include "riocpd.components" . | splitList " " }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "riocpd.metadata" (list $ $component) | nindent 2 }}
data:
  riocpd.yaml: |
    {{- include "riocpd.config" (list $ $component) | nindent 4 }}
{{- end }}
