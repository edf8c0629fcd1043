apiVersion: v1
kind: ServiceAccount
metadata: { name: nats-jwt-operator, namespace: nats-jwt-operator-system }
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata: { name: nats-jwt-operator-manager-role }
rules:
  - apiGroups: [nats.deinstapel.de]
    resources: [natsoperators, natsaccounts, natsusers, natsuserrules, natsaccountrules, natsidentityproviders]
    verbs: [get, list, watch]
  - apiGroups: [nats.deinstapel.de]
    resources:
      - natsoperators/status
      - natsaccounts/status
      - natsusers/status
      - natsuserrules/status
      - natsaccountrules/status
      - natsidentityproviders/status
    verbs: [patch]
  - apiGroups: [nats.deinstapel.de]
    resources: [natsoperators, natsaccounts, natsusers]
    verbs: [patch]
  - apiGroups: [nats.deinstapel.de]
    resources: [natsaccounts, natsusers]
    verbs: [create, delete]
  - apiGroups: ['']
    resources: [secrets, configmaps]
    verbs: [get, list, watch, create, update, delete]
  - apiGroups: ['', events.k8s.io]
    resources: [events]
    verbs: [create, patch]
  - apiGroups: ['']
    resources: [namespaces]
    verbs: [get, list, watch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata: { name: nats-jwt-operator-manager-rolebinding }
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: nats-jwt-operator-manager-role }
subjects:
  - { kind: ServiceAccount, name: nats-jwt-operator, namespace: nats-jwt-operator-system }
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata: { name: nats-jwt-operator-leader-election-role, namespace: nats-jwt-operator-system }
rules:
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    verbs: [create]
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    resourceNames: [88cf60bd.deinstapel.de]
    verbs: [get, list, watch, update]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata: { name: nats-jwt-operator-leader-election-rolebinding, namespace: nats-jwt-operator-system }
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: Role, name: nats-jwt-operator-leader-election-role }
subjects:
  - { kind: ServiceAccount, name: nats-jwt-operator, namespace: nats-jwt-operator-system }
