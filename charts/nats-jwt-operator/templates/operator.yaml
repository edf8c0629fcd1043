{{- $args := list "--leader-elect" }}
{{- with .Values.namespaces }}
{{- $args = append $args (printf "--namespaces=%s" (join "," .)) }}
{{- end }}
{{- include "nats-jwt-operator.workload" (dict
  "root" .
  "name" (include "nats-jwt-operator.operatorName" .)
  "namespace" .Release.Namespace
  "serviceAccount" (include "nats-jwt-operator.serviceAccountName" .)
  "replicas" .Values.controllerManager.replicas
  "component" "manager"
  "selector" (dict "control-plane" "controller-manager")
  "command" "operator"
  "args" $args
  "custom" .Values.controllerManager.manager
  "ports" (dict "metrics" 8080 "probes" 8081)
) }}
