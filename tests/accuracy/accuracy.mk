# The experiments of docs/accuracy.md, which fail if they miss their marks, and of docs/data.md.

FASHION_MNIST ?= /usr/share/datasets/fashion-mnist

.PHONY: accuracy-tables accuracy-cnn bench-csv

accuracy-tables: $(VENV)/.dev $(VENV)/.statsmodels
	@OMP_NUM_THREADS=1 python -m tests.accuracy.tables

accuracy-cnn: $(VENV)/.dev
	@OMP_NUM_THREADS=1 python -m tests.accuracy.cnn $(FASHION_MNIST)

bench-csv: $(VENV)/.product
	@python -m tests.benchmarks.large_csv

# Only a table that it ships is read, so its dependencies are not needed.
$(VENV)/.statsmodels: | $(VENV)/.dev
	$(VENV)/bin/pip install --quiet --disable-pip-version-check --no-deps statsmodels
	touch $@
