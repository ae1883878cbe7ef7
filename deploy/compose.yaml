# A server, five workers and an adversary with three identities, on the bundled digits.
# `make compose-up` starts them, and `make compose-train` trains on them.

name: varangian

x-confined: &confined
  image: ${IMAGE:-varangian:local}
  read_only: true
  tmpfs: ["/tmp:mode=1777"]
  cap_drop: [ALL]
  security_opt: [no-new-privileges]

x-environment: &environment
  VARANGIAN_KIT: /kit
  VARANGIAN_SERVER: varangian-server:7070

x-service: &service
  <<: *confined
  restart: unless-stopped
  # In place of depends_on: podman will not restart a container whose dependency has ended.
  entrypoint:
    - dumb-init
    - --
    - sh
    - -c
    - until test -e /kit/issued; do sleep 1; done; exec "$$0" "$$@"
    - varangian
  environment:
    <<: *environment
    VARANGIAN_HEALTH_LISTEN: 127.0.0.1:7080
  healthcheck:
    test: [CMD, python, /opt/varangian/probe.py, "7080", ready]
    interval: 10s
    timeout: 10s
    start_period: 120s

services:
  # Each kit goes to a volume of its own, and only this container ever mounts the CA's key.
  # It is root so that it can hand those volumes to the services' user.
  certs:
    <<: *confined
    user: "0:0"
    cap_add: [CHOWN, DAC_OVERRIDE]
    network_mode: none
    working_dir: /certs
    entrypoint: [dumb-init, --, sh, -ec]
    command:
      - |
        test -e ca.pem || varangian certs init . --server-name varangian-server
        for kit in operator adversary worker-1 worker-2 worker-3 worker-4 worker-5 \
            adversary/worker-a adversary/worker-b adversary/worker-c; do
          name=$${kit#*/}
          test -e $$kit/key.pem && continue
          varangian certs issue . $$name --role $${name%-*}
          test $$name = $$kit || mv $$name $$kit
        done
        chown -R 10001:10001 */
        for kit in */; do touch $$kit/issued; done
    volumes:
      - ca:/certs
      - server-kit:/certs/server
      - operator-kit:/certs/operator
      - adversary-kit:/certs/adversary
      - worker-1-kit:/certs/worker-1
      - worker-2-kit:/certs/worker-2
      - worker-3-kit:/certs/worker-3
      - worker-4-kit:/certs/worker-4
      - worker-5-kit:/certs/worker-5

  # Of ten parts of the digits, 1 to 6 are for workers, 7 and 8 are trusted, 9 and 10 are held out.
  server:
    <<: *service
    command: >-
      server --listen=0.0.0.0:7070 --state=/state --red-team
      --shard=7-8/10 --test-data=digits --test-shard=9-10/10
    environment: {VARANGIAN_KIT: /kit, VARANGIAN_HEALTH_LISTEN: "127.0.0.1:7080"}
    volumes: ["server-kit:/kit:ro", "state:/state"]
    networks:
      default: {aliases: [varangian-server]}

  worker-1: {<<: *service, command: worker --shard=1/10, volumes: ["worker-1-kit:/kit:ro"]}
  worker-2: {<<: *service, command: worker --shard=2/10, volumes: ["worker-2-kit:/kit:ro"]}
  worker-3: {<<: *service, command: worker --shard=3/10, volumes: ["worker-3-kit:/kit:ro"]}
  worker-4: {<<: *service, command: worker --shard=4/10, volumes: ["worker-4-kit:/kit:ro"]}
  worker-5: {<<: *service, command: worker --shard=5/10, volumes: ["worker-5-kit:/kit:ro"]}

  adversary:
    <<: *service
    command: >-
      adversary --listen=0.0.0.0:7071 --attack=${ATTACK:-sign-flip} --data=digits --shard=1-6/10
      --worker-kit=/kit/worker-a --worker-kit=/kit/worker-b --worker-kit=/kit/worker-c
    volumes: ["adversary-kit:/kit:ro"]

  # The operator. It runs other commands too: make compose-train ARGS="sessions list"
  train:
    <<: *confined
    profiles: [operator]
    entrypoint:
      - dumb-init
      - --
      - sh
      - -c
      - |
        for _ in $$(seq 30); do
          varangian workers list >/dev/null 2>&1 && break
          echo Waiting for the server. >&2
          sleep 2
        done
        exec "$$0" "$$@"
      - varangian
    # A quorum of 2f + 1 keeps the honest in the majority, whoever is away.
    command: train --workers=8 --min-workers=7 --rounds=100
    environment:
      <<: *environment
      VARANGIAN_ADVERSARY: adversary:7071
    volumes: ["operator-kit:/kit:ro", "runs:/runs"]

networks:
  default: {internal: true}

volumes:
  state:
  runs:
  ca:
  server-kit:
  operator-kit:
  adversary-kit:
  worker-1-kit:
  worker-2-kit:
  worker-3-kit:
  worker-4-kit:
  worker-5-kit:
