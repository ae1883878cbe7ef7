# A Job that creates a session and follows it to its end. The overlay gives its settings, in a
# ConfigMap with the Job's label, so that the two can be applied on their own.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources: [job.yaml]
