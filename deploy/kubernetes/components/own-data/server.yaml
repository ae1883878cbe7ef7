apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: varangian-server
spec:
  template:
    spec:
      containers:
        - name: varangian
          env:
            - {name: VARANGIAN_TEST_DATA, $patch: delete}
            - {name: VARANGIAN_TEST_SHARD, $patch: delete}
