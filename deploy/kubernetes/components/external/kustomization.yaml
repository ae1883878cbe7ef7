# Opens the server's mutual-TLS port, and no other, to workers and operators outside the cluster.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources: [service.yaml, network.yaml]
