{{- if .Values.router.enabled }}
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "riocpd.metadata" (list $ "router") | nindent 2 }}
spec:
  replicas: {{ .Values.router.replicas }}
  selector:
    matchLabels:
      {{- include "riocpd.selectorLabels" (list $ "router") | nindent 6 }}
  template:
    {{- include "riocpd.pod" (list $ "router") | nindent 4 }}
{{- end }}
