# The server's metrics, open to the namespace "monitoring" and announced by the usual annotations.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources: [network.yaml]
patches: [path: server.yaml]
