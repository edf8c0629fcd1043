apiVersion: admissionregistration.k8s.io/v1
kind: MutatingAdmissionPolicy
metadata: { name: nats-jwt-operator-finalizer }
spec:
  failurePolicy: Ignore
  reinvocationPolicy: Never
  matchConstraints:
    resourceRules:
      - apiGroups: [nats.deinstapel.de]
        apiVersions: ['*']
        operations: [CREATE, UPDATE]
        resources: [natsusers, natsaccounts]
  matchConditions:
    - name: not-being-deleted
      expression: '!has(object.metadata.deletionTimestamp)'
    - name: lacks-finalizer
      expression: "!has(object.metadata.finalizers) || !('nats.deinstapel.de/jwt-operator' in object.metadata.finalizers)"
  mutations:
    - patchType: JSONPatch
      jsonPatch:
        expression: >-
          has(object.metadata.finalizers)
          ? [JSONPatch{op: "add", path: "/metadata/finalizers/-", value: "nats.deinstapel.de/jwt-operator"}]
          : [JSONPatch{op: "add", path: "/metadata/finalizers", value: ["nats.deinstapel.de/jwt-operator"]}]
---
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingAdmissionPolicyBinding
metadata: { name: nats-jwt-operator-finalizer }
spec:
  policyName: nats-jwt-operator-finalizer
