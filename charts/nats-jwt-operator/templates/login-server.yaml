{{- with .Values.loginServer }}
{{- if .enabled }}
{{- $name := include "nats-jwt-operator.shorten" (printf "%s-login-server" (include "nats-jwt-operator.fullname" $)) }}
{{- $namespace := .namespace | default $.Release.Namespace }}
{{- $account := dict "name" $name "namespace" $namespace }}
{{- $selector := dict "app.kubernetes.io/component" "login-server" }}
{{- include "nats-jwt-operator.serviceAccount" (merge (dict "root" $) $account) }}
{{- include "nats-jwt-operator.grant" (dict "root" $ "account" $account "name" $name "rules" "loginSecret" "namespace" $namespace) }}
{{- include "nats-jwt-operator.grant" (dict "root" $ "account" $account "name" $name "rules" "tokenReview") }}

{{- $args := list }}
{{- $ports := dict "metrics" 8084 "probes" 8085 }}
{{- $secrets := dict }}
{{- if .https.tlsSecret }}
{{- $_ := set $ports "https" 8443 }}
{{- $_ := set $secrets "login-tls" (dict "name" .https.tlsSecret "keys" (list "tls.crt" "tls.key")) }}
{{- $args = list "--listen=:8443" "--tls-cert=/etc/login-tls/tls.crt" "--tls-key=/etc/login-tls/tls.key" }}
{{- range .https.corsOrigins }}
{{- $args = append $args (printf "--cors-origin=%s" .) }}
{{- end }}
---
apiVersion: v1
kind: Service
{{ include "nats-jwt-operator.metadata" (merge (dict "root" $ "labels" $selector "annotations" .https.service.annotations) $account) }}
spec:
  type: {{ .https.service.type }}
  selector:
    {{- merge (include "nats-jwt-operator.releaseLabels" $ | fromYaml) $selector | toYaml | nindent 4 }}
  ports:
    - name: https
      port: {{ .https.service.port }}
      targetPort: https
{{- else if .https.corsOrigins }}
{{- fail "loginServer.https.corsOrigins needs the HTTPS endpoints: set loginServer.https.tlsSecret." }}
{{- end }}

{{- include "nats-jwt-operator.workload" (dict
  "root" $
  "name" $name
  "namespace" $namespace
  "serviceAccount" $name
  "replicas" .replicas
  "component" "login-server"
  "selector" $selector
  "command" "login-server"
  "args" $args
  "custom" .
  "ports" $ports
  "secrets" $secrets
) }}
{{- end }}
{{- end }}
