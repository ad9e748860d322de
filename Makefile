# Each target sets up what it needs in .venv, so Python 3.11 or newer and make are enough.
PYTHON ?= python3
BIN := .venv/bin
# The tests run in two processes, which would fight over the cores if BLAS used threads too.
ONE_THREAD := OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 MKL_NUM_THREADS=1 VECLIB_MAXIMUM_THREADS=1

.PHONY: help demo test lint benchmark

help:
	@echo "make demo       solve a generated problem and show the result"
	@echo "make test       run the tests; those that need PyTorch or public data skip without them"
	@echo "make lint       check style and types"
	@echo "make benchmark  compare with other solvers; this installs PyTorch"
	@echo 'Pass options on with ARGS, as in: make test ARGS="-k simplex"'

demo: .venv/installed
	$(BIN)/nearpoint demo $(ARGS)

test: .venv/installed-test
	$(ONE_THREAD) $(BIN)/python -m pytest -q -n 2 --dist worksteal $(ARGS)

lint: .venv/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: .venv/installed-benchmark
	$(BIN)/python -m benchmarks $(ARGS)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "nearpoint needs Python 3.11 or newer. Name one: make PYTHON=python3.12"; exit 1; }
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

.venv/installed-%: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	@touch $@ .venv/installed
