{{- if .Values.rbac.sharedRoles }}
{{- $name := include "nats-jwt-operator.fullname" . }}
{{- range $role := list "view" "edit" }}
{{- $labels := dict (printf "rbac.authorization.k8s.io/aggregate-to-%s" $role) "true" }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
{{ include "nats-jwt-operator.metadata" (dict "root" $ "name" (printf "%s-%s" $name $role) "labels" $labels) }}
rules:
  {{- include (printf "nats-jwt-operator.rules.%s" $role) $ | nindent 2 }}
{{- end }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
{{ include "nats-jwt-operator.metadata" (dict "root" . "name" (printf "%s-account-server" $name)) }}
rules:
  {{- include "nats-jwt-operator.rules.accountServer" . | nindent 2 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
{{ include "nats-jwt-operator.metadata" (dict "root" . "name" (printf "%s-account-server-users" $name)) }}
rules:
  {{- include "nats-jwt-operator.rules.readUsers" . | nindent 2 }}
{{- end }}
