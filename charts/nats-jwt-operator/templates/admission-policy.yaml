{{- $setting := toString .Values.admissionPolicy.enabled }}
{{- $served := .Capabilities.APIVersions.Has "admissionregistration.k8s.io/v1/MutatingAdmissionPolicy" }}
{{- if or (eq $setting "true") (and (eq $setting "auto") $served) }}
{{- $name := printf "%s-finalizer" (include "nats-jwt-operator.fullname" .) }}
{{- $finalizer := quote "nats.deinstapel.de/jwt-operator" }}
---
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingAdmissionPolicy
{{ include "nats-jwt-operator.metadata" (dict "root" . "name" $name) }}
spec:
  {{- /* The operator adds a finalizer that is missing, so a failure here must not refuse a write. */}}
  failurePolicy: Ignore
  reinvocationPolicy: Never
  matchConstraints:
    resourceRules:
      - apiGroups: [nats.deinstapel.de]
        apiVersions: ["*"]
        {{- /* UPDATE, because `kubectl replace` and some applies drop finalizers. */}}
        operations: [CREATE, UPDATE]
        resources: [natsusers, natsaccounts]
  matchConditions:
    - name: not-being-deleted
      expression: '!has(object.metadata.deletionTimestamp)'
    - name: lacks-finalizer
      expression: '!has(object.metadata.finalizers) || !({{ $finalizer }} in object.metadata.finalizers)'
  mutations:
    {{- /* ApplyConfiguration would skip objects for some seconds after a CRD gains a field. */}}
    - patchType: JSONPatch
      jsonPatch:
        expression: >-
          has(object.metadata.finalizers)
          ? [JSONPatch{op: "add", path: "/metadata/finalizers/-", value: {{ $finalizer }}}]
          : [JSONPatch{op: "add", path: "/metadata/finalizers", value: [{{ $finalizer }}]}]
---
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingAdmissionPolicyBinding
{{ include "nats-jwt-operator.metadata" (dict "root" . "name" $name) }}
spec:
  policyName: {{ quote $name }}
  {{- with .Values.namespaces }}
  {{- /* Elsewhere nobody would take the finalizer off again. */}}
  matchResources:
    namespaceSelector:
      matchExpressions:
        - key: kubernetes.io/metadata.name
          operator: In
          values: {{ toJson . }}
  {{- end }}
{{- end }}
