# An adversary with three worker identities, and a server that shows it every honest gradient.
# For testing a defence: production leaves it out.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources: [adversary.yaml]
patches:
  - target: {kind: StatefulSet, name: varangian-server}
    patch: |
      - {op: add, path: /spec/template/spec/containers/0/args/-, value: --red-team}
