# A server and five workers, on the bundled digits cut in ten: parts 1 to 6 are for workers, 7 and 8
# are trusted, and 9 and 10 are held out.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [namespace.yaml, server.yaml, workers.yaml, network.yaml]
configMapGenerator:
  # What the server and the workers share. A change here restarts both.
  - name: varangian
    literals:
      - VARANGIAN_DATA=digits
      - VARANGIAN_HEALTH_LISTEN=0.0.0.0:7080
      - VARANGIAN_LOG_FORMAT=json
