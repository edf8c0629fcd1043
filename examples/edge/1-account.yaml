apiVersion: nats.deinstapel.de/v1alpha1
kind: NatsAccount
metadata:
  name: field
  namespace: nats-cluster
spec:
  operatorRef: { name: root-operator }
  ruleRef: { name: default-account }
  allowedUserNamespaces: [app-namespace]
  # MQTT keeps its sessions in JetStream, so it needs disk storage even for QoS 0.
  limits: { disk_storage: 1Gi }
  # Puts this account into the ConfigMap root-operator-leaf-site-1, from which a leaf server starts.
  leafBundles: [{ name: site-1 }]
