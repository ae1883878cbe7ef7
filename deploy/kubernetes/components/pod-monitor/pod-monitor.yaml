apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: varangian-server
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: varangian, app.kubernetes.io/component: server}
  podMetricsEndpoints: [port: metrics]
