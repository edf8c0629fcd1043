{{- $name := include "nats-jwt-operator.fullname" . }}
{{- $account := dict "name" (include "nats-jwt-operator.serviceAccountName" .) "namespace" .Release.Namespace }}
{{- $toOperator := dict "root" . "account" $account }}
{{- include "nats-jwt-operator.serviceAccount" (merge (dict "root" . "annotations" .Values.serviceAccount.annotations) $account) }}

{{- range $namespace := .Values.namespaces | default (list "") }}
{{- include "nats-jwt-operator.grant" (merge (dict "name" (printf "%s-manager" $name) "rules" "operator" "namespace" $namespace "kept" true) $toOperator) }}
{{- end }}

{{- include "nats-jwt-operator.grant" (merge (dict "name" (printf "%s-leader-election" $name) "rules" "lease" "namespace" .Release.Namespace) $toOperator) }}

{{- if .Values.rbac.readNamespaces }}
{{- include "nats-jwt-operator.grant" (merge (dict "name" (printf "%s-namespaces" $name) "rules" "namespaces") $toOperator) }}
{{- end }}
