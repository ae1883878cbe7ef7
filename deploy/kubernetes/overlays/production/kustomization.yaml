# Your own data, with no adversary. Copy this folder, and set the image and the data's names.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: varangian
resources: [../../base]
components:
  - ../../components/own-data
  - ../../components/session
  - ../../components/prometheus
  # - ../../components/pod-monitor
  # - ../../components/external
configMapGenerator:
  - name: varangian-session
    files: [session.toml]
    options: {labels: {app.kubernetes.io/component: session}}
  - name: varangian
    behavior: merge
    literals:
      - VARANGIAN_DATA=/data/examples.csv
      - VARANGIAN_LABEL=label
replicas:
  - {name: varangian-worker, count: 5}
images:
  - {name: varangian, newName: varangian, newTag: local}
