apiVersion: nats.deinstapel.de/v1alpha1
kind: NatsAccount
metadata:
  name: weather
  namespace: nats-cluster
spec:
  operatorRef: { name: root-operator }
  ruleRef: { name: default-account }
  allowedUserNamespaces: [app-namespace]
  exports:
    # Public: any account of this operator may import it.
    - { name: Weather reports, subject: 'weather.>', type: stream }
---
apiVersion: nats.deinstapel.de/v1alpha1
kind: NatsAccount
metadata:
  name: geo
  namespace: nats-cluster
spec:
  operatorRef: { name: root-operator }
  ruleRef: { name: default-account }
  allowedUserNamespaces: [app-namespace]
  exports:
    # Private: the operator makes an activation token for each account in the list.
    # Taking an account off the list ends its access.
    - name: Geo-IP
      subject: ip.geo
      type: service
      allowedAccounts: [{ name: travel }]
---
apiVersion: nats.deinstapel.de/v1alpha1
kind: NatsAccount
metadata:
  name: travel
  namespace: nats-cluster
spec:
  operatorRef: { name: root-operator }
  ruleRef: { name: default-account }
  allowedUserNamespaces: [app-namespace]
  imports:
    # Messages on weather.berlin arrive here on forecast.berlin.
    - { accountRef: { name: weather }, subject: 'weather.>', type: stream, local_subject: 'forecast.>' }
    # Requests to locate are answered in the account geo, on ip.geo.
    - { accountRef: { name: geo }, subject: ip.geo, type: service, local_subject: locate }
