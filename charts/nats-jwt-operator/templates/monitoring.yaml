{{- $name := include "nats-jwt-operator.fullname" . }}
{{- $metadata := dict "root" . "name" $name "namespace" .Release.Namespace }}
{{- $job := include "nats-jwt-operator.metricsServiceName" (include "nats-jwt-operator.operatorName" .) }}

{{- if .Values.serviceMonitor.enabled }}
{{- $namespaces := list .Release.Namespace }}
{{- range append .Values.accountServers .Values.loginServer }}
{{- $namespaces = append $namespaces .namespace }}
{{- end }}
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
{{ include "nats-jwt-operator.metadata" (merge (dict "labels" .Values.serviceMonitor.labels) $metadata) }}
spec:
  namespaceSelector:
    matchNames: {{ compact $namespaces | uniq | toJson }}
  selector:
    matchLabels:
      {{- include "nats-jwt-operator.releaseLabels" . | nindent 6 }}
  endpoints:
    - port: metrics
      interval: {{ .Values.serviceMonitor.interval }}
      {{- /* `namespace` must stay that of the object that a series describes. */}}
      honorLabels: true
{{- end }}

{{- if .Values.alerts.enabled }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
{{ include "nats-jwt-operator.metadata" (merge (dict "labels" .Values.alerts.labels) $metadata) }}
spec:
  {{- .Files.Get "files/alerts.yaml" | replace "OPERATOR_JOB" $job | nindent 2 }}
{{- end }}

{{- if .Values.dashboard.enabled }}
---
apiVersion: v1
kind: ConfigMap
{{ include "nats-jwt-operator.metadata" (merge (dict "name" (printf "%s-dashboard" $name) "labels" .Values.dashboard.labels) $metadata) }}
data:
  nats-jwt-operator.json: {{ .Files.Get "files/dashboard.json" | fromJson | toJson | quote }}
{{- end }}
