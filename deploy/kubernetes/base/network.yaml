# Nothing gets in or out, except as a policy below or in a component says.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: varangian-deny
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: varangian}
  policyTypes: [Ingress, Egress]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: varangian-server
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: varangian, app.kubernetes.io/component: server}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {app.kubernetes.io/name: varangian}
            matchExpressions:
              - {key: app.kubernetes.io/component, operator: In, values: [worker, adversary, session]}
      ports: [port: 7070]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: varangian-callers
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: varangian}
    matchExpressions:
      - {key: app.kubernetes.io/component, operator: In, values: [worker, adversary, session]}
  policyTypes: [Egress]
  egress:
    - to:
        - podSelector:
            matchLabels: {app.kubernetes.io/name: varangian, app.kubernetes.io/component: server}
      ports: [port: 7070]
    - to:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: kube-system}
      ports: [{port: 53, protocol: UDP}, {port: 53, protocol: TCP}]
