{{/* These names and the operator's selector match the Go operator's chart, so that its release upgrades in place. */}}

{{- define "nats-jwt-operator.name" -}}
{{- .Values.nameOverride | default .Chart.Name | trunc 63 | trimSuffix "-" }}
{{- end }}

{{- define "nats-jwt-operator.fullname" -}}
{{- $name := .Values.nameOverride | default .Chart.Name }}
{{- $derived := contains $name .Release.Name | ternary .Release.Name (printf "%s-%s" .Release.Name $name) }}
{{- .Values.fullnameOverride | default $derived | trunc 63 | trimSuffix "-" }}
{{- end }}

{{/* Fits a name into the 63 characters of a Service name or a label value, and keeps it unique. */}}
{{- define "nats-jwt-operator.shorten" -}}
{{- if or (gt (len .) 63) (contains "." .) }}
{{- printf "%s-%s" (replace "." "-" . | trunc 54 | trimSuffix "-") (sha256sum . | trunc 8) }}
{{- else }}
{{- . }}
{{- end }}
{{- end }}

{{- define "nats-jwt-operator.operatorName" -}}
{{ include "nats-jwt-operator.fullname" . }}-controller-manager
{{- end }}

{{- define "nats-jwt-operator.serviceAccountName" -}}
{{ .Values.serviceAccount.name | default (include "nats-jwt-operator.operatorName" .) }}
{{- end }}

{{/* Takes a Deployment's name. Prometheus uses the result as the `job` label. */}}
{{- define "nats-jwt-operator.metricsServiceName" -}}
{{ include "nats-jwt-operator.shorten" (printf "%s-metrics-service" .) }}
{{- end }}

{{- define "nats-jwt-operator.releaseLabels" -}}
app.kubernetes.io/name: {{ include "nats-jwt-operator.name" . | quote }}
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "nats-jwt-operator.labels" -}}
{{ include "nats-jwt-operator.releaseLabels" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | replace "+" "_" | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
helm.sh/chart: {{ printf "%s-%s" .Chart.Name .Chart.Version | replace "+" "_" | trunc 63 | trimSuffix "-" }}
{{- end }}

{{/* Takes `root` and `name`, and optionally `namespace`, `labels` and `annotations`. */}}
{{- define "nats-jwt-operator.metadata" -}}
metadata:
  name: {{ .name | quote }}
  {{- with .namespace }}
  namespace: {{ quote . }}
  {{- end }}
  labels:
    {{- merge (include "nats-jwt-operator.labels" .root | fromYaml) (.labels | default dict) | toYaml | nindent 4 }}
  {{- with .annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
{{- end }}

{{- define "nats-jwt-operator.image" -}}
{{- $image := .Values.image }}
{{- $repository := required "Set image.repository to the image that you built with `make docker-build docker-push IMG=...`." $image.repository }}
{{- if $image.digest }}
{{- printf "%s@%s" $repository $image.digest }}
{{- else }}
{{- printf "%s:%s" $repository ($image.tag | default .Chart.AppVersion) }}
{{- end }}
{{- end }}
