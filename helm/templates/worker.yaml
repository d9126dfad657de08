apiVersion: apps/v1
kind: StatefulSet
metadata:
  {{- include "riocpd.metadata" (list $ "worker") | nindent 2 }}
spec:
  {{- if not .Values.keda.enabled }}
  replicas: {{ .Values.worker.replicas }}
  {{- end }}
  serviceName: {{ include "riocpd.fullname" . }}-worker
  # Started in order, the first pod would recover every partition alone before the second one existed.
  podManagementPolicy: Parallel
  minReadySeconds: 10
  selector:
    matchLabels:
      {{- include "riocpd.selectorLabels" (list $ "worker") | nindent 6 }}
  template:
    {{- include "riocpd.pod" (list $ "worker") | nindent 4 }}
  {{- if .Values.worker.persistence.enabled }}
  volumeClaimTemplates:
    # A claim template cannot change later, so it carries no version label.
    - metadata:
        name: state
      spec:
        accessModes: [ReadWriteOnce]
        {{- with .Values.worker.persistence.storageClass }}
        storageClassName: {{ . | quote }}
        {{- end }}
        resources:
          requests:
            storage: {{ .Values.worker.persistence.size }}
  {{- end }}
