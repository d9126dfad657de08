{{- $policy := .Values.networkPolicy }}
{{- if $policy.enabled }}
{{- if and .Values.router.enabled (ne (empty $policy.brokers) (empty $policy.receivers)) }}
  {{- fail "with the router on, give both networkPolicy.brokers and networkPolicy.receivers, or neither" }}
{{- end }}
{{- range $component := include "riocpd.components" . | splitList " " }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "riocpd.metadata" (list $ $component) | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "riocpd.selectorLabels" (list $ $component) | nindent 6 }}
  policyTypes: [Ingress{{ if $policy.brokers }}, Egress{{ end }}]
  {{- with $policy.scrapers }}
  ingress:
    - ports:
        - {port: http, protocol: TCP}
      from:
        {{- toYaml . | nindent 8 }}
  {{- end }}
  {{- if $policy.brokers }}
  egress:
    - ports:
        - {port: 53, protocol: UDP}
        - {port: 53, protocol: TCP}
    {{- toYaml $policy.brokers | nindent 4 }}
    {{- if eq $component "router" }}
    {{- toYaml $policy.receivers | nindent 4 }}
    {{- end }}
  {{- end }}
{{- end }}
{{- end }}
