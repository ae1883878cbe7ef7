apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: both
spec:
  template:
    spec:
      initContainers:
        - name: await-data
          image: varangian:local
          command: [dumb-init, --, sh, -c]
          args: ["until test -e /data/.loaded; do sleep 2; done"]
          resources:
            requests: {cpu: 10m, memory: 64Mi}
            limits: {cpu: "1", memory: 256Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts: [{name: data, mountPath: /data}]
      containers:
        - name: varangian
          env: [{name: VARANGIAN_SHARD, $patch: delete}]
          volumeMounts: [{name: data, mountPath: /data, readOnly: true}]
