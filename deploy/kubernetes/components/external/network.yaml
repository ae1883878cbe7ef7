apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: varangian-external
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: varangian, app.kubernetes.io/component: server}
  policyTypes: [Ingress]
  ingress:
    - from:
        - ipBlock: {cidr: 0.0.0.0/0} # Narrow this to your sites.
      ports: [port: 7070]
