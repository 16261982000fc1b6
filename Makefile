PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
KERNELS = core/soundtex_core/compiled
PYTEST = $(BIN)/python -m pytest -n 2 --dist loadfile

# Tests start many processes, and each would compile the package again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: install demo test test-slow test-all coverage lint bench bench-all

install: $(VENV)/installed

$(VENV)/installed: pyproject.toml hatch_build.py $(wildcard $(KERNELS)/*.h $(KERNELS)/*.cpp)
	@$(PYTHON) -c 'import sys; sys.exit("soundtex needs Python 3.11 or later; try make PYTHON=python3.11" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	@touch $@

demo: install
	$(BIN)/soundtex demo

test: install
	$(PYTEST) -m "not slow"

test-slow: install
	$(PYTEST) -m slow

test-all: install
	$(PYTEST)

coverage: install
	$(PYTEST) --cov

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: install
	$(BIN)/python -m benchmarks.timings
	$(BIN)/python -m benchmarks.accuracy
	$(BIN)/python -m benchmarks.convergence

bench-all: bench
	$(BIN)/python -m benchmarks.corpus
	$(BIN)/python -m benchmarks.curation
	$(BIN)/python -m benchmarks.search
	$(BIN)/python -m benchmarks.coordinator
	$(BIN)/python -m benchmarks.sources
	$(BIN)/python -m benchmarks.idle_cluster
	$(BIN)/python -m benchmarks.endurance
	$(BIN)/python -m benchmarks.shards
	$(BIN)/python -m benchmarks.models
	$(BIN)/python -m benchmarks.convolutional
	$(BIN)/python -m benchmarks.natural
	$(BIN)/python -m benchmarks.experiments
	$(BIN)/python -m benchmarks.scale
