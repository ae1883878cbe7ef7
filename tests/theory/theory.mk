# Repeats the experiments of docs/theory.md, prints their figures and redraws their plots.

.PHONY: theory

theory: $(VENV)/.product
	@OMP_NUM_THREADS=1 nice python -m tests.theory.study docs
