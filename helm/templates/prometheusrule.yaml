{{- if .Values.prometheusRule.enabled }}
{{- $files := include "riocpd.components" . | splitList " " }}
{{- $changePoints := toString .Values.prometheusRule.changePoints }}
{{- if or (eq $changePoints "true") (and (eq $changePoints "auto") (not .Values.router.enabled)) }}
  {{- $files = append $files "change-points" }}
{{- end }}
{{- $thisRelease := printf `namespace="%s", job="%s-` .Release.Namespace (include "riocpd.fullname" .) }}
{{- $groups := list }}
{{- range $file := $files }}
  {{- range ($.Files.Get (printf "files/rules/%s.yml" $file) | replace `job="riocpd-` $thisRelease | fromYaml).groups }}
    {{- $rules := list }}
    {{- range .rules }}
      {{- if not (has .alert $.Values.prometheusRule.disabledAlerts) }}{{ $rules = append $rules . }}{{ end }}
    {{- end }}
    {{- if $rules }}{{ $groups = append $groups (set . "rules" $rules) }}{{ end }}
  {{- end }}
{{- end }}
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: {{ include "riocpd.fullname" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- mergeOverwrite (include "riocpd.labels" (list $ "") | fromYaml) .Values.prometheusRule.labels | toYaml | nindent 4 }}
spec:
  groups:
    {{- toYaml $groups | nindent 4 }}
{{- end }}
