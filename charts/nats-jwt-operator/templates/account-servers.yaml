{{- range .Values.accountServers }}
{{- $name := printf "%s-account-server-%s" (include "nats-jwt-operator.fullname" $) .operator }}
{{- $namespace := .namespace | default $.Release.Namespace }}
{{- $account := dict "name" $name "namespace" $namespace }}
{{- include "nats-jwt-operator.serviceAccount" (merge (dict "root" $) $account) }}

{{- $scope := dict "name" $name "namespace" $namespace }}
{{- if .allNamespaces }}
{{- $scope = dict "name" (printf "%s:%s" $name $namespace) }}
{{- end }}
{{- include "nats-jwt-operator.grant" (merge (dict "root" $ "account" $account "rules" "accountServer") $scope) }}

{{- /* Users may be in any namespace that the operator serves, wherever their accounts are. */}}
{{- if not .allNamespaces }}
{{- $readUsers := dict "root" $ "account" $account "rules" "readUsers" "name" (printf "%s:%s:users" $name $namespace) "kept" true }}
{{- range $.Values.namespaces | default (list "") }}
{{- include "nats-jwt-operator.grant" (merge (dict "namespace" .) $readUsers) }}
{{- end }}
{{- end }}

{{- $env := dict "NATS_URL" .url "NATS_CREDS_FILE" "/etc/nats-creds/user.creds" }}
{{- $secrets := dict "nats-creds" (dict "name" (printf "%s-jwt" .operator) "keys" (list "user.creds")) }}
{{- if .tlsSecret }}
{{- $keys := list "ca.crt" }}
{{- $_ := set $env "NATS_CA_FILE" "/etc/nats-tls/ca.crt" }}
{{- if .mutualTls }}
{{- $keys = concat $keys (list "tls.crt" "tls.key") }}
{{- $_ := set $env "NATS_CERT_FILE" "/etc/nats-tls/tls.crt" }}
{{- $_ := set $env "NATS_KEY_FILE" "/etc/nats-tls/tls.key" }}
{{- end }}
{{- $_ := set $secrets "nats-tls" (dict "name" .tlsSecret "keys" $keys) }}
{{- else if .mutualTls }}
{{- fail (printf "accountServers: %s has mutualTls, so set tlsSecret to a Secret with ca.crt, tls.crt and tls.key." .operator) }}
{{- end }}

{{- include "nats-jwt-operator.workload" (dict
  "root" $
  "name" $name
  "namespace" $namespace
  "serviceAccount" $name
  "replicas" (hasKey . "replicas" | ternary .replicas 1)
  "component" "account-server"
  "selector" (dict "nats.deinstapel.de/account-server" (include "nats-jwt-operator.shorten" .operator))
  "command" "account-server"
  "env" $env
  "custom" .
  "ports" (dict "metrics" 8082 "probes" 8083)
  "allNamespaces" .allNamespaces
  "secrets" $secrets
) }}
{{- end }}
