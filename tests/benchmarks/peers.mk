# The peers, each in an environment of its own, and the jobs that compare with them.

PEERS ?= .peers
BYZFL := $(PEERS)/byzfl
FLOWER := $(PEERS)/flower
PEER_INSTALL := -m pip install --quiet --disable-pip-version-check

.PHONY: peers test-byzfl bench-rules

peers: $(BYZFL)/.ready $(FLOWER)/.ready

# The shared fixtures need gRPC, which this environment lacks.
test-byzfl: $(BYZFL)/.ready
	$(BYZFL)/bin/python -m pytest -q --noconftest -m opt_in tests/aggregation/test_against_byzfl.py

bench-rules: $(BYZFL)/.ready
	@$(BYZFL)/bin/python -m tests.benchmarks.rules

# The rules of both need few of their packages' dependencies, and so can share one process.
$(BYZFL)/.ready:
	$(PYTHON) -m venv $(BYZFL)
	$(BYZFL)/bin/python $(PEER_INSTALL) torch==2.13.0 numpy scipy threadpoolctl pytest pytest-timeout
	$(BYZFL)/bin/python $(PEER_INSTALL) --no-deps byzfl==0.0.11 --editable .
	touch $@

$(FLOWER)/.ready:
	$(PYTHON) -m venv $(FLOWER)
	$(FLOWER)/bin/python $(PEER_INSTALL) 'flwr==1.42.*'
	touch $@
