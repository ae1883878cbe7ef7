# The image, the compose file and Kubernetes. docs/deploy.md goes through these in order.

ENGINE ?= $(if $(shell command -v podman),podman,docker)
COMPOSE ?= $(if $(filter podman,$(ENGINE)),podman-compose,docker compose)
IMAGE ?= varangian:local
KUBECTL ?= kubectl
OVERLAY ?= demo
CERTS ?= certs
WORKERS ?= 6

compose = IMAGE=$(IMAGE) $(COMPOSE) -f deploy/compose.yaml
overlay = $(firstword $(wildcard deploy/kubernetes/overlays/$(OVERLAY)) $(OVERLAY))
# Read from the overlay when a recipe runs, so that the two cannot disagree.
kubectl = $(KUBECTL) --namespace="$$($(KUBECTL) kustomize $(overlay) | sed -n 's/^  namespace: //p' | head -n 1)"
session = app.kubernetes.io/component=session

.PHONY: image base-image pins compose-up compose-train compose-down test-containers
.PHONY: k8s-secrets k8s-up k8s-load k8s-train k8s-run k8s-down

image:
	$(ENGINE) build --file deploy/Dockerfile --tag $(IMAGE) $(if $(BASE),--build-arg BASE=$(BASE)) \
		--build-arg EXTRAS=$(EXTRAS) $(BUILD_FLAGS) .

base-image:
	deploy/base-image $(ENGINE) varangian-base:local

# Torch is held at the version that the tests run.
pins: $(VENV)/.dev
	pip install --quiet --disable-pip-version-check uv
	pins=$$({ echo dumb-init; echo hatchling; grep -o 'torch==[0-9.]*' pyproject.toml; } | \
		uv pip compile --quiet pyproject.toml - --extra torch --extra tensorboard --no-header \
		--no-annotate --python-version 3.11 --python-platform x86_64-manylinux_2_28) && \
	printf '%s\n' '# The version of everything that the image can install. `make pins` writes this file.' \
		"$$pins" >deploy/constraints.txt

compose-up:
	$(compose) up --detach

compose-train:
	$(compose) --profile operator run --rm train $(ARGS)

compose-down:
	$(compose) --profile operator down $(ARGS)

# A server-side apply, because the other kind would copy each key into an annotation.
k8s-secrets: $(VENV)/.product
	$(KUBECTL) apply --kustomize $(overlay) --selector pod-security.kubernetes.io/enforce
	@secrets=$$($(KUBECTL) kustomize $(overlay) | python deploy/kubernetes/kits.py $(CERTS) \
		--workers $(WORKERS) $(SERVER_NAMES:%=--server-name %)) && \
	printf '%s' "$$secrets" | $(kubectl) apply --server-side --filename -

k8s-up:
	$(KUBECTL) apply --kustomize $(overlay) --selector '$(subst =,!=,$(session))'

k8s-load: $(VENV)/.product
	@deploy/kubernetes/load $(CERTS) '$(POD)' '$(FROM)' $(kubectl)

# There is no log to follow until the Job's pod has found the server.
k8s-train:
	$(kubectl) delete job --selector $(session) --cascade=foreground
	$(KUBECTL) apply --kustomize $(overlay) --selector $(session)
	@for _ in $$(seq 200); do \
		$(kubectl) logs --follow job/varangian-session -c varangian 2>/dev/null && break; sleep 3; \
	done
	$(kubectl) wait --for=condition=complete job/varangian-session

k8s-run: $(VENV)/.product
	@KUBECTL=$$(echo $(kubectl)) deploy/kubernetes/operate $(CERTS) $(ARGS)

# Leaves the namespace, and in it the volumes and the Secrets.
k8s-down:
	$(KUBECTL) delete --kustomize $(overlay) --ignore-not-found --selector '!pod-security.kubernetes.io/enforce'

test-containers: $(VENV)/.dev
	pip install --quiet --disable-pip-version-check podman-compose
	BASE=$(BASE) PREBUILT=$(PREBUILT) pytest -m opt_in -v -s tests/deploy
