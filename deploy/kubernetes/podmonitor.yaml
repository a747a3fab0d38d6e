apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: structwatch
  labels:
    app.kubernetes.io/name: structwatch
spec:
  # The rules and dashboards look for job="structwatch".
  jobLabel: app.kubernetes.io/name
  selector:
    matchLabels:
      app.kubernetes.io/name: structwatch
  podMetricsEndpoints:
    - port: http
      # The briefest alarm lasts 10 s, and must not fall between two scrapes.
      interval: 5s
      relabelings:
        # A pod that is still compiling is not down. If it stays so, its structures have no owner.
        - action: drop
          sourceLabels: [__meta_kubernetes_pod_phase]
          regex: Pending
        # A pod's address changes at each restart, which would start all its series anew.
        - action: replace
          sourceLabels: [__meta_kubernetes_pod_name]
          targetLabel: instance
