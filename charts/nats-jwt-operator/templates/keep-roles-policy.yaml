{{- /*
Deleting a namespace deletes our Role in it, which the operator needs to revoke the users there and take its finalizer
off them. A finalizer on the Role would hang `helm uninstall`, so this refuses the namespace controller instead. That
controller passes over all kinds again and again, and after each pass reports in the namespace's conditions.
*/}}
{{- $setting := hasKey .Values.admissionPolicy "keepRoles" | ternary .Values.admissionPolicy.keepRoles "auto" | toString }}
{{- $served := .Capabilities.APIVersions.Has "admissionregistration.k8s.io/v1/ValidatingAdmissionPolicy" }}
{{- $auto := and (eq $setting "auto") $served (ne (toString .Values.admissionPolicy.enabled) "false") }}
{{- if and .Values.namespaces (or (eq $setting "true") $auto) }}
{{- $name := printf "%s-keep-roles" (include "nats-jwt-operator.fullname" .) }}
{{- $refusal := "nats-jwt-operator needs this until it has revoked the users and accounts of the namespace" }}
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
{{ include "nats-jwt-operator.metadata" (dict "root" . "name" $name) }}
spec:
  failurePolicy: Ignore
  matchConstraints:
    resourceRules:
      - apiGroups: [rbac.authorization.k8s.io]
        apiVersions: ["*"]
        operations: [DELETE]
        resources: [roles, rolebindings]
  matchConditions:
    {{- /* The namespace controller deletes whole collections. Helm and people delete by name, and always may. */}}
    - name: whole-collection
      expression: '!has(request.name) || request.name == ""'
  variables:
    - name: reports
      expression: >-
        has(namespaceObject.status.conditions)
        ? namespaceObject.status.conditions.filter(c, c.status == "True" && has(c.message))
        : []
    {{- /*
    While it waits for pods, the controller reports no finalizers without having looked. Our own refusal shows that a
    pass got further. More failures than our two mean that it may have missed a kind.
    */}}
    - name: everyKindCounted
      expression: >-
        variables.reports.exists(c, c.type == "NamespaceDeletionContentFailure"
        && c.message.contains({{ quote $refusal }}) && !c.message.matches(" ([3-9]|[0-9]{2,}) remaining: "))
    - name: finalizerRemains
      expression: >-
        variables.reports.exists(c, c.type == "NamespaceFinalizersRemaining"
        && c.message.contains("nats.deinstapel.de/jwt-operator"))
  validations:
    - expression: >-
        !has(namespaceObject.metadata.deletionTimestamp)
        || (variables.everyKindCounted && !variables.finalizerRemains)
      message: {{ $refusal }}
      reason: Forbidden
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
{{ include "nats-jwt-operator.metadata" (dict "root" . "name" $name) }}
spec:
  policyName: {{ quote $name }}
  validationActions: [Deny]
  matchResources:
    objectSelector:
      matchLabels:
        {{- include "nats-jwt-operator.keptLabels" . | nindent 8 }}
    namespaceSelector:
      matchExpressions:
        - key: kubernetes.io/metadata.name
          operator: In
          values: {{ toJson .Values.namespaces }}
{{- end }}
