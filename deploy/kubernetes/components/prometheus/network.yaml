apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: varangian-metrics
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: varangian, app.kubernetes.io/component: server}
  policyTypes: [Ingress]
  ingress:
    - from:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: monitoring}
      ports: [port: 7090]
