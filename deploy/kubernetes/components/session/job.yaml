apiVersion: batch/v1
kind: Job
metadata:
  name: varangian-session
  labels: &labels {app.kubernetes.io/name: varangian, app.kubernetes.io/component: session}
spec:
  # The session lives on the server and outlasts this pod. A second pod would create another.
  backoffLimit: 0
  template:
    metadata:
      labels: *labels
    spec:
      restartPolicy: Never
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      initContainers:
        - name: await-server
          image: varangian:local
          command: [dumb-init, --, sh, -c]
          args:
            - for _ in `seq 100`; do varangian workers list && exit; sleep 3; done; exit 1
          env: &env
            - {name: VARANGIAN_SERVER, value: "varangian-server:7070"}
            - {name: VARANGIAN_KIT, value: /kit}
          resources: &resources
            requests: {cpu: 100m, memory: 256Mi}
            limits: {cpu: "1", memory: 1Gi}
          securityContext: &confined
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts: &mounts
            - {name: kit, mountPath: /kit, readOnly: true}
            - {name: settings, mountPath: /settings, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      containers:
        - name: varangian
          image: varangian:local
          args: [train, /settings/session.toml, --out=/tmp/run]
          env: *env
          resources: *resources
          securityContext: *confined
          volumeMounts: *mounts
      volumes:
        - {name: kit, secret: {secretName: varangian-operator, defaultMode: 0440}}
        - {name: settings, configMap: {name: varangian-session}}
        - {name: tmp, emptyDir: {sizeLimit: 2Gi}}
