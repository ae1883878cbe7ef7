apiVersion: apps/v1
kind: Deployment
metadata:
  name: varangian-adversary
spec:
  replicas: 1
  strategy: {type: Recreate} # Two pods would answer under the same names.
  selector:
    matchLabels: &labels {app.kubernetes.io/name: varangian, app.kubernetes.io/component: adversary}
  template:
    metadata:
      labels: *labels
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: varangian
          image: varangian:local
          args:
            - adversary
            - --worker-kit=/kit/worker-a
            - --worker-kit=/kit/worker-b
            - --worker-kit=/kit/worker-c
          env:
            - {name: VARANGIAN_ATTACK, value: sign-flip}
            - {name: VARANGIAN_DATA, value: digits}
            - {name: VARANGIAN_SHARD, value: 1-6/10}
            - {name: VARANGIAN_SERVER, value: "varangian-server:7070"}
            - {name: VARANGIAN_KIT, value: /kit/adversary}
            - {name: VARANGIAN_LISTEN, value: "127.0.0.1:7071"} # For kubectl port-forward alone.
            - {name: VARANGIAN_HEALTH_LISTEN, value: "0.0.0.0:7080"}
            - {name: VARANGIAN_LOG_FORMAT, value: json}
            - name: VARANGIAN_THREADS
              valueFrom: {resourceFieldRef: {resource: limits.cpu}}
          ports:
            - {name: health, containerPort: 7080}
          startupProbe: {grpc: {port: 7080}, periodSeconds: 2, timeoutSeconds: 5, failureThreshold: 150}
          livenessProbe: {grpc: {port: 7080}, periodSeconds: 20, timeoutSeconds: 10, failureThreshold: 6}
          readinessProbe: {grpc: {port: 7080, service: ready}, periodSeconds: 5, timeoutSeconds: 5}
          resources:
            requests: {cpu: 250m, memory: 256Mi}
            limits: {cpu: "1", memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: kits, mountPath: /kit, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: kits
          secret:
            secretName: varangian-adversary
            defaultMode: 0440
            items:
              - {key: ca.crt, path: adversary/ca.crt}
              - {key: adversary.crt, path: adversary/tls.crt}
              - {key: adversary.key, path: adversary/tls.key}
              - {key: ca.crt, path: worker-a/ca.crt}
              - {key: worker-a.crt, path: worker-a/tls.crt}
              - {key: worker-a.key, path: worker-a/tls.key}
              - {key: ca.crt, path: worker-b/ca.crt}
              - {key: worker-b.crt, path: worker-b/tls.crt}
              - {key: worker-b.key, path: worker-b/tls.key}
              - {key: ca.crt, path: worker-c/ca.crt}
              - {key: worker-c.crt, path: worker-c/tls.crt}
              - {key: worker-c.key, path: worker-c/tls.key}
        - {name: tmp, emptyDir: {sizeLimit: 1Gi}}
