{{- define "riocpd.name" -}}
{{- .Values.nameOverride | default .Chart.Name | trunc 63 | trimSuffix "-" -}}
{{- end -}}

{{/* 45 characters leave room for "-worker" and the revision hash in a StatefulSet's pod label. */}}
{{- define "riocpd.fullname" -}}
{{- $name := include "riocpd.name" . -}}
{{- $full := contains $name .Release.Name | ternary .Release.Name (printf "%s-%s" .Release.Name $name) -}}
{{- .Values.fullnameOverride | default $full | replace "." "-" | trunc 45 | trimSuffix "-" -}}
{{- end -}}

{{- define "riocpd.serviceAccountName" -}}
{{- .Values.serviceAccount.name | default (.Values.serviceAccount.create | ternary (include "riocpd.fullname" .) "default") -}}
{{- end -}}

{{/* The enabled components, for `range include "riocpd.components" . | splitList " "`. */}}
{{- define "riocpd.components" -}}
worker{{ if .Values.router.enabled }} router{{ end }}
{{- end -}}

{{/* This and the next two take (list $ COMPONENT). The component may be "", for the whole release. */}}
{{- define "riocpd.selectorLabels" -}}
app.kubernetes.io/name: {{ include "riocpd.name" (first .) | quote }}
app.kubernetes.io/instance: {{ (first .).Release.Name | quote }}
{{- with last . }}
app.kubernetes.io/component: {{ . }}
{{- end }}
{{- end -}}

{{- define "riocpd.labels" -}}
{{- $ := first . -}}
{{ include "riocpd.selectorLabels" . }}
app.kubernetes.io/version: {{ $.Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ $.Release.Service }}
helm.sh/chart: {{ printf "%s-%s" $.Chart.Name $.Chart.Version | replace "+" "_" }}
{{- end -}}

{{- define "riocpd.metadata" -}}
{{- $ := first . -}}
name: {{ include "riocpd.fullname" $ }}{{ with last . }}-{{ . }}{{ end }}
namespace: {{ $.Release.Namespace | quote }}
labels:
  {{- include "riocpd.labels" . | nindent 2 }}
{{- end -}}
