apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: varangian-server
spec:
  template:
    metadata:
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "7090"}
    spec:
      containers:
        - name: varangian
          env: [{name: VARANGIAN_METRICS_LISTEN, value: "0.0.0.0:7090"}]
          ports: [{name: metrics, containerPort: 7090}]
