# Gives the server and each worker a volume of its own, which `make k8s-load` fills. A worker's kit
# goes there too, so that no Secret and no node holds the keys of all. The overlay names the file,
# under /data, in VARANGIAN_DATA.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
patches:
  - target: {kind: StatefulSet}
    path: await-data.yaml
  - path: server.yaml
  - path: workers.yaml
  - target: {kind: StatefulSet, name: varangian-server}
    patch: |
      - op: add
        path: /spec/volumeClaimTemplates/-
        value:
          metadata: {name: data}
          spec: {accessModes: [ReadWriteOnce], resources: {requests: {storage: 1Gi}}}
