apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: varangian-server
spec:
  replicas: 1 # A second would be a separate server, with sessions of its own.
  serviceName: varangian-server
  selector:
    matchLabels: &labels {app.kubernetes.io/name: varangian, app.kubernetes.io/component: server}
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
          args: [server]
          envFrom: [configMapRef: {name: varangian}]
          env:
            - {name: VARANGIAN_LISTEN, value: "0.0.0.0:7070"}
            - {name: VARANGIAN_KIT, value: /kit}
            - {name: VARANGIAN_STATE, value: /state/server}
            - {name: VARANGIAN_SHARD, value: 7-8/10}
            - {name: VARANGIAN_TEST_DATA, value: digits}
            - {name: VARANGIAN_TEST_SHARD, value: 9-10/10}
            - {name: VARANGIAN_MEMORY_BUDGET, value: "1024"} # MiB: half of the limit.
            - name: VARANGIAN_THREADS
              valueFrom: {resourceFieldRef: {resource: limits.cpu}}
          ports:
            - {name: grpc, containerPort: 7070}
            - {name: health, containerPort: 7080}
          startupProbe: {grpc: {port: 7080}, periodSeconds: 2, timeoutSeconds: 5, failureThreshold: 150}
          livenessProbe: {grpc: {port: 7080}, periodSeconds: 20, timeoutSeconds: 10, failureThreshold: 6}
          readinessProbe: {grpc: {port: 7080, service: ready}, periodSeconds: 5, timeoutSeconds: 5}
          resources:
            requests: {cpu: 500m, memory: 2Gi}
            limits: {cpu: "2", memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: kit, mountPath: /kit, readOnly: true}
            - {name: state, mountPath: /state}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: kit, secret: {secretName: varangian-server, defaultMode: 0440}}
        - {name: tmp, emptyDir: {sizeLimit: 1Gi}}
  volumeClaimTemplates:
    - metadata: {name: state}
      spec:
        accessModes: [ReadWriteOnce]
        resources: {requests: {storage: 10Gi}}
---
apiVersion: v1
kind: Service
metadata:
  name: varangian-server
spec:
  selector: {app.kubernetes.io/name: varangian, app.kubernetes.io/component: server}
  ports: [{name: grpc, port: 7070, targetPort: grpc}]
---
# A drain may move the server, which carries on from its last round. To forbid that, make this 0.
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: varangian-server
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/name: varangian, app.kubernetes.io/component: server}
