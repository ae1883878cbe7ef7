apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: varangian-worker
spec:
  template:
    spec:
      containers:
        - name: varangian
          env: [{name: VARANGIAN_KIT, value: /data/.kit}]
          volumeMounts:
            - {mountPath: /kit/ca.crt, $patch: delete}
            - {mountPath: /kit/tls.crt, $patch: delete}
            - {mountPath: /kit/tls.key, $patch: delete}
      volumes: [{name: kits, $patch: delete}]
  volumeClaimTemplates:
    - metadata: {name: data}
      spec:
        accessModes: [ReadWriteOnce]
        resources: {requests: {storage: 5Gi}}
