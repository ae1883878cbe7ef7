# It must pass TCP through. A proxy that ended TLS would hide the certificate that names the caller.
apiVersion: v1
kind: Service
metadata:
  name: varangian-external
spec:
  type: LoadBalancer
  externalTrafficPolicy: Local # Keeps the caller's address, for the policy to judge.
  selector: {app.kubernetes.io/name: varangian, app.kubernetes.io/component: server}
  ports: [{name: grpc, port: 7070, targetPort: grpc}]
