# A Prometheus rule file. The chart fills in the `job` label of the operator's metrics.
# Replicas report the same objects, hence `max`.
groups:
  - name: nats-jwt-operator
    rules:
      - alert: NatsJwtOperatorHasNoLeader
        expr: absent(leader_election_master_status{job="OPERATOR_JOB"} == 1)
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: No operator replica is leading.
          description: Nothing is issued, renewed or revoked. Check the operator's pods and their logs.
      - alert: NatsJwtReconcileErrors
        expr: sum by (controller) (rate(controller_runtime_reconcile_errors_total{job="OPERATOR_JOB"}[10m])) > 0
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: The {{ $labels.controller }} controller keeps failing.
          description: The operator's log names the objects and the errors.
      - alert: NatsJwtObjectsNotReady
        expr: max by (kind, namespace, reason) (nats_jwt_objects{ready!="True"}) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: '{{ $value }} {{ $labels.kind }} in {{ $labels.namespace }} not Ready: {{ $labels.reason }}.'
          description: '`kubectl -n {{ $labels.namespace }} get {{ $labels.kind }}` shows the remedy.'
      - alert: NatsJwtRenewalOverdue
        expr: time() - max by (kind, namespace, name) (nats_jwt_renewal_timestamp_seconds) > 300
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.kind }} {{ $labels.namespace }}/{{ $labels.name }} was not renewed in time.'
          description: Its clients are disconnected when the JWT expires. Its Ready condition says what is in the way.
      - alert: NatsJwtExpiresWithoutRenewal
        expr: >-
          max by (kind, namespace, name) (nats_jwt_expiration_timestamp_seconds) - time() < 7 * 86400 > 0
          unless max by (kind, namespace, name) (nats_jwt_renewal_timestamp_seconds)
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.kind }} {{ $labels.namespace }}/{{ $labels.name }} expires within a week.'
          description: No renewal is planned. Move `spec.expiresAt` if its access should go on.
      - alert: NatsJwtAccountsUndelivered
        expr: max by (job) (nats_jwt_accounts_undelivered) > 0
        for: 10m
        labels: { severity: critical }
        annotations:
          summary: '{{ $value }} account JWTs have not reached every NATS server.'
          description: Their edits and revocations are not enforced everywhere. See their Delivered condition.
      - alert: NatsJwtNoServerAnswers
        expr: max by (namespace, name) (nats_jwt_servers_answering) == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: No NATS server of {{ $labels.namespace }}/{{ $labels.name }} answers the account server.
          description: '`status.accountServer.message` of the NatsOperator says why.'
      - alert: NatsJwtRestartRequired
        expr: max by (namespace, name) (nats_jwt_operator_restart_required) == 1
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: Servers of {{ $labels.namespace }}/{{ $labels.name }} run with an old operator JWT.
          description: Restart them one by one. Until then they refuse every reload, also of a renewed certificate.
      - alert: NatsJwtAccountNearSizeLimit
        expr: max by (namespace, name) (nats_jwt_account_size_bytes) > 340000
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: The JWT of account {{ $labels.namespace }}/{{ $labels.name }} has used about half of the room that its Secret has for it.
          description: Rotate its signing key, which drops the revocations under the old one, and give its users a `ttl`.
