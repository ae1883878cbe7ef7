apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: varangian-worker
spec:
  replicas: 5
  ordinals: {start: 1} # As shards do.
  podManagementPolicy: Parallel
  serviceName: varangian-worker
  selector:
    matchLabels: &labels {app.kubernetes.io/name: varangian, app.kubernetes.io/component: worker}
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
      # One bad node should hold as few votes as it can.
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector: {matchLabels: *labels}
      containers:
        - name: varangian
          image: varangian:local
          args: [worker]
          envFrom: [configMapRef: {name: varangian}]
          env:
            - name: POD_NAME
              valueFrom: {fieldRef: {fieldPath: metadata.name}}
            - name: POD_INDEX
              valueFrom: {fieldRef: {fieldPath: "metadata.labels['apps.kubernetes.io/pod-index']"}}
            - {name: VARANGIAN_SERVER, value: "varangian-server:7070"}
            - {name: VARANGIAN_KIT, value: /kit}
            - {name: VARANGIAN_SHARD, value: $(POD_INDEX)/10}
            - name: VARANGIAN_THREADS
              valueFrom: {resourceFieldRef: {resource: limits.cpu}}
          ports:
            - {name: health, containerPort: 7080}
          startupProbe: {grpc: {port: 7080}, periodSeconds: 2, timeoutSeconds: 5, failureThreshold: 150}
          livenessProbe: {grpc: {port: 7080}, periodSeconds: 20, timeoutSeconds: 10, failureThreshold: 6}
          readinessProbe: {grpc: {port: 7080, service: ready}, periodSeconds: 5, timeoutSeconds: 5}
          resources:
            requests: {cpu: 250m, memory: 256Mi}
            limits: {cpu: "1", memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            # A pod template cannot name a Secret for each pod. So one Secret holds every kit, and
            # the kubelet mounts only the files that bear this pod's name. Never mount it whole.
            - {name: kits, mountPath: /kit/ca.crt, subPath: ca.crt, readOnly: true}
            - {name: kits, mountPath: /kit/tls.crt, subPathExpr: $(POD_NAME).crt, readOnly: true}
            - {name: kits, mountPath: /kit/tls.key, subPathExpr: $(POD_NAME).key, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: kits, secret: {secretName: varangian-workers, defaultMode: 0440}}
        - {name: tmp, emptyDir: {sizeLimit: 1Gi}}
---
# A StatefulSet needs one. Nothing calls a worker.
apiVersion: v1
kind: Service
metadata:
  name: varangian-worker
spec:
  clusterIP: None
  selector: {app.kubernetes.io/name: varangian, app.kubernetes.io/component: worker}
---
# Each honest worker that is away raises the liars' share.
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: varangian-worker
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/name: varangian, app.kubernetes.io/component: worker}
