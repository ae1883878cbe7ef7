# The bundled digits, under attack by three of eight workers.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: varangian
resources: [../../base]
components:
  - ../../components/session
  - ../../components/red-team
  - ../../components/prometheus
configMapGenerator:
  - name: varangian-session
    files: [session.toml]
    options: {labels: {app.kubernetes.io/component: session}}
images:
  - {name: varangian, newName: varangian, newTag: local}
