# Each target sets up what it needs in .venv, so Python 3.11 or newer and make are enough.
# The compiled core also needs a C++17 compiler. Without one, everything runs in Python.
PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
# The tests run in two processes, which would fight over the cores if BLAS used threads too.
ONE_THREAD := OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 MKL_NUM_THREADS=1 VECLIB_MAXIMUM_THREADS=1
CPP := $(shell find cpp -name '*.[ch]pp')
# The build tools and the build folder stay in the environment, so only what changed is compiled.
INSTALL := PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/python -m pip install --quiet --no-build-isolation \
	--config-settings build-dir=$(VENV)/build $(addprefix --config-settings ,$(SETTINGS)) --editable
INSTALLED_FROM := pyproject.toml CMakeLists.txt $(CPP) $(VENV)/files $(VENV)/tools

.PHONY: help demo test lint benchmark sanitize sanitized always

help:
	@echo "make demo       solve a generated problem and show the result"
	@echo "make test       run the tests; those that need PyTorch or public data skip without them"
	@echo "make lint       check style and types"
	@echo "make benchmark  compare with other solvers; this installs PyTorch"
	@echo "make sanitize   run the core's tests and random problems under ASan and UBSan (Linux, GCC)"
	@echo 'Pass options on with ARGS, as in: make test ARGS="-k simplex"'

demo: $(VENV)/installed
	$(BIN)/nearpoint demo $(ARGS)

test: $(VENV)/installed-test
	$(ONE_THREAD) $(BIN)/python -m pytest -q -n 2 --dist worksteal $(ARGS)

lint: $(VENV)/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	@echo clang-format; $(BIN)/clang-format --dry-run --Werror $(CPP)
	@echo clang-tidy; echo $(filter %.cpp,$(CPP)) | xargs -n 1 -P 2 $(BIN)/clang-tidy --quiet -p $(VENV)/build

benchmark: $(VENV)/installed-benchmark
	$(BIN)/python -m benchmarks $(ARGS)

sanitize:
	NEARPOINT_STRICT_BUILD=1 $(MAKE) sanitized VENV=.venv-sanitize \
		SETTINGS="cmake.define.NEARPOINT_SANITIZE=ON cmake.build-type=RelWithDebInfo"

# Python is not linked to the sanitizer, nor to the C++ library whose exceptions that intercepts.
sanitized: SANITIZED = ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1 PYTHONMALLOC=malloc \
	LD_PRELOAD="$$($(CXX) -print-file-name=libasan.so) $$($(CXX) -print-file-name=libstdc++.so)"
sanitized: $(VENV)/installed-test
	$(SANITIZED) $(BIN)/python -c "import nearpoint._native._core"
	$(SANITIZED) $(BIN)/python -m pytest -q --capture=sys tests/native
	$(SANITIZED) $(BIN)/python -m benchmarks.fuzz --time-limit 120 $(ARGS)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "nearpoint needs Python 3.11 or newer. Name one: make PYTHON=python3.12"; exit 1; }
	$(PYTHON) -m venv $(VENV)

$(VENV)/tools: pyproject.toml | $(BIN)/pip
	@$(BIN)/python -c 'import tomllib; project = tomllib.load(open("pyproject.toml", "rb")); \
		print(*project["build-system"]["requires"], "cmake", "ninja", sep="\n")' >$@.txt
	$(BIN)/python -m pip install --quiet --requirement $@.txt
	@touch $@

# An editable install records where each module is, so it is renewed when one is added or moved.
# It is renewed too when a compiler arrives.
$(VENV)/files: always | $(BIN)/pip
	@{ find src cpp -name '*.py' -o -name '*.[ch]pp' | sort; command -v $(CXX) c++; } >$@.new || true
	@cmp -s $@.new $@ && rm $@.new || mv $@.new $@

$(VENV)/installed: $(INSTALLED_FROM)
	@echo "Installing nearpoint and compiling its core. The first time, this takes a minute or two."
	@$(INSTALL) .
	@touch $@

$(VENV)/installed-%: $(INSTALLED_FROM)
	@echo "Installing nearpoint[$*] and compiling its core. The first time, this takes a few minutes."
	@$(INSTALL) ".[$*]"
	@touch $@ $(VENV)/installed
