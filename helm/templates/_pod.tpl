{{/* The pod template of a component. Takes (list $ COMPONENT). */}}
{{- define "riocpd.pod" -}}
{{- $ := first . -}}
{{- $component := last . -}}
{{- $own := get $.Values $component -}}
{{- $isWorker := eq $component "worker" -}}
{{- $kafkaSecrets := include "riocpd.kafkaSecrets" $ | fromYaml -}}
metadata:
  labels:
    {{- merge (include "riocpd.labels" . | fromYaml) $own.podLabels | toYaml | nindent 4 }}
  annotations:
    {{- merge (dict "checksum/config" (include "riocpd.config" . | sha256sum)) $own.podAnnotations | toYaml | nindent 4 }}
spec:
  serviceAccountName: {{ include "riocpd.serviceAccountName" $ }}
  automountServiceAccountToken: false
  # A Service named riocpd-* would inject RIOCPD_* variables, which riocpd reads as settings.
  enableServiceLinks: false
  terminationGracePeriodSeconds: {{ include "riocpd.gracePeriodSeconds" $ }}
  securityContext:
    {{- toYaml $.Values.podSecurityContext | nindent 4 }}
  {{- with $.Values.imagePullSecrets }}
  imagePullSecrets:
    {{- toYaml . | nindent 4 }}
  {{- end }}
  {{- range $name, $value := pick $own "priorityClassName" "nodeSelector" "tolerations" "topologySpreadConstraints" }}
  {{- if $value }}
  {{- dict $name $value | toYaml | nindent 2 }}
  {{- end }}
  {{- end }}
  affinity:
    {{- if $own.affinity }}
    {{- toYaml $own.affinity | nindent 4 }}
    {{- else }}
    podAntiAffinity:
      preferredDuringSchedulingIgnoredDuringExecution:
        - weight: 100
          podAffinityTerm:
            topologyKey: kubernetes.io/hostname
            labelSelector:
              matchLabels:
                {{- include "riocpd.selectorLabels" . | nindent 16 }}
    {{- end }}
  containers:
    - name: {{ $component }}
      {{- with $.Values.image }}
      image: "{{ .repository }}{{ if .digest }}@{{ .digest }}{{ else }}:{{ .tag | default $.Chart.AppVersion }}{{ end }}"
      imagePullPolicy: {{ .pullPolicy }}
      {{- end }}
      args: [{{ $isWorker | ternary "run" "route" }}]
      env:
        - {name: RIOCPD_CONFIG, value: /etc/riocpd/config/riocpd.yaml}
        {{- with $own.extraEnv }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
      ports:
        - {name: http, containerPort: {{ include "riocpd.port" $component }}}
      {{- range $probe, $path := dict "startup" "/healthz" "liveness" "/healthz" "readiness" "/readyz" }}
      {{ $probe }}Probe:
        httpGet: {path: {{ $path }}, port: http}
        {{- get $.Values.probes $probe | toYaml | nindent 8 }}
      {{- end }}
      resources:
        {{- toYaml $own.resources | nindent 8 }}
      securityContext:
        {{- toYaml $.Values.securityContext | nindent 8 }}
      terminationMessagePolicy: FallbackToLogsOnError
      volumeMounts:
        - {name: config, mountPath: /etc/riocpd/config, readOnly: true}
        - {name: tmp, mountPath: /tmp}
        {{- if $isWorker }}
        - {name: state, mountPath: /var/lib/riocpd}
        {{- end }}
        {{- range $directory, $_ := $kafkaSecrets }}
        - {name: {{ $directory }}, mountPath: /etc/riocpd/{{ $directory }}, readOnly: true}
        {{- end }}
        {{- range $index, $name := $own.existingSecrets }}
        - {name: secret-{{ $index }}, mountPath: /etc/riocpd/secrets/{{ $name }}, readOnly: true}
        {{- end }}
  volumes:
    - name: config
      configMap: {name: {{ include "riocpd.fullname" $ }}-{{ $component }}}
    - name: tmp
      emptyDir: {sizeLimit: 256Mi}
    {{- if and $isWorker (not $own.persistence.enabled) }}
    - name: state
      emptyDir: {sizeLimit: {{ $own.persistence.size }}}
    {{- end }}
    {{- range $directory, $secret := $kafkaSecrets }}
    - name: {{ $directory }}
      secret:
        secretName: {{ $secret.name | quote }}
        defaultMode: 288  # 0440
        items:
          {{- range $path, $key := $secret.files }}
          - {key: {{ $key | quote }}, path: {{ $path }}}
          {{- end }}
    {{- end }}
    {{- range $index, $name := $own.existingSecrets }}
    - name: secret-{{ $index }}
      secret:
        secretName: {{ $name | quote }}
        defaultMode: 288  # 0440
    {{- end }}
{{- end -}}
