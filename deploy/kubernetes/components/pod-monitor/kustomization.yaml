# Add this to the prometheus component where the Prometheus Operator runs, which ignores annotations.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources: [pod-monitor.yaml]
