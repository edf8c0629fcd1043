{{/* Takes the same as "nats-jwt-operator.metadata". */}}
{{- define "nats-jwt-operator.serviceAccount" }}
---
apiVersion: v1
kind: ServiceAccount
{{ include "nats-jwt-operator.metadata" . }}
{{- end }}

{{/*
A role and its binding to a ServiceAccount. Takes `root`, `name`, `rules` (the name of a template),
`account` (with `name` and `namespace`), and `namespace`, without which the grant is cluster-wide.
With `kept`, keep-roles-policy.yaml holds a grant in a namespace back from that namespace's deletion.
*/}}
{{- define "nats-jwt-operator.grant" }}
{{- $kind := empty .namespace | ternary "ClusterRole" "Role" }}
{{- $labels := dict }}
{{- if and .kept .namespace }}
{{- $labels = include "nats-jwt-operator.keptLabels" . | fromYaml }}
{{- end }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}
{{ include "nats-jwt-operator.metadata" (dict "root" .root "name" (printf "%s-role" .name) "namespace" .namespace "labels" $labels) }}
rules:
  {{- include (printf "nats-jwt-operator.rules.%s" .rules) .root | nindent 2 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}Binding
{{ include "nats-jwt-operator.metadata" (dict "root" .root "name" (printf "%s-rolebinding" .name) "namespace" .namespace "labels" $labels) }}
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: {{ $kind }}
  name: {{ printf "%s-role" .name | quote }}
subjects:
  - kind: ServiceAccount
    name: {{ .account.name | quote }}
    namespace: {{ .account.namespace | quote }}
{{- end }}

{{- define "nats-jwt-operator.keptLabels" -}}
nats.deinstapel.de/kept-for-finalizers: "true"
{{- end }}

{{- define "nats-jwt-operator.rules.view" -}}
- apiGroups: [nats.deinstapel.de]
  resources: [natsoperators, natsaccounts, natsusers, natsuserrules, natsaccountrules, natsidentityproviders]
  verbs: [get, list, watch]
{{- end }}

{{- define "nats-jwt-operator.rules.edit" -}}
- apiGroups: [nats.deinstapel.de]
  resources: [natsaccounts, natsusers, natsuserrules, natsaccountrules]
  verbs: [create, update, patch, delete, deletecollection]
{{- end }}

{{- define "nats-jwt-operator.rules.operator" -}}
{{ include "nats-jwt-operator.rules.view" . }}
- apiGroups: [nats.deinstapel.de]
  resources:
    - natsoperators/status
    - natsaccounts/status
    - natsusers/status
    - natsuserrules/status
    - natsaccountrules/status
    - natsidentityproviders/status
  verbs: [update, patch]
{{- /* Finalizers, and the specs of the accounts and users that it makes itself. */}}
- apiGroups: [nats.deinstapel.de]
  resources: [natsoperators, natsaccounts, natsusers]
  verbs: [patch]
- apiGroups: [nats.deinstapel.de]
  resources: [natsaccounts, natsusers]
  verbs: [create, delete]
- apiGroups: [""]
  resources: [secrets, configmaps]
  verbs: [get, list, watch, create, update, delete]
- apiGroups: [""]
  resources: [events]
  verbs: [create]
{{- end }}

{{- define "nats-jwt-operator.rules.namespaces" -}}
- apiGroups: [""]
  resources: [namespaces]
  verbs: [get, list, watch]
{{- end }}

{{- define "nats-jwt-operator.rules.lease" -}}
{{- /* RBAC cannot limit `create` to one name. */ -}}
- apiGroups: [coordination.k8s.io]
  resources: [leases]
  verbs: [create]
- apiGroups: [coordination.k8s.io]
  resources: [leases]
  resourceNames: [88cf60bd.deinstapel.de]
  verbs: [get, update]
{{- end }}

{{- define "nats-jwt-operator.rules.accountServer" -}}
- apiGroups: [nats.deinstapel.de]
  resources: [natsoperators, natsaccounts]
  verbs: [get, list, watch]
- apiGroups: [nats.deinstapel.de]
  resources: [natsoperators/status, natsaccounts/status]
  verbs: [patch]
- apiGroups: [""]
  resources: [configmaps]
  verbs: [get, list, watch]
{{ include "nats-jwt-operator.rules.readUsers" . }}
{{- end }}

{{/* An account server tells by their status whether a credential in use is on record, and by events why one was refused. */}}
{{- define "nats-jwt-operator.rules.readUsers" -}}
- apiGroups: [nats.deinstapel.de]
  resources: [natsusers]
  verbs: [get, list, watch]
- apiGroups: [""]
  resources: [events]
  verbs: [create]
{{- end }}

{{- define "nats-jwt-operator.rules.loginSecret" -}}
- apiGroups: [""]
  resources: [secrets]
  resourceNames: [nats-jwt-login]
  verbs: [get, list, watch]
{{- end }}

{{- define "nats-jwt-operator.rules.tokenReview" -}}
- apiGroups: [authentication.k8s.io]
  resources: [tokenreviews]
  verbs: [create]
{{- end }}
