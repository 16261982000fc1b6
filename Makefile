PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
UV ?= $(BIN)/uv
KERNELS = core/soundtex_core/compiled
BUILT_FROM = pyproject.toml hatch_build.py $(wildcard $(KERNELS)/*.h $(KERNELS)/*.cpp)
PIP = $(BIN)/python -m pip --disable-pip-version-check
PYTEST = $(BIN)/python -m pytest -n 2 --dist loadfile

# Tests start many processes, and each would compile the package again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: install install-cluster install-s3 install-torch
.PHONY: demo docs pictures test test-slow test-all coverage lint bench bench-all

demo:
	+@$(call install,core) $(VENV)/warmed-up
	$(BIN)/soundtex demo

docs:
	+@$(call install,docs)
	rm -rf site
	$(BIN)/python -m sphinx --quiet --fail-on-warning --conf-dir docs . site
	@echo "Open site/index.html in a browser."

pictures: install
	$(BIN)/python docs/pictures.py
	$(BIN)/python docs/atlas_picture.py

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
	$(BIN)/python -m benchmarks.convergence partial-textures --every 13
	$(BIN)/python -m benchmarks.real_files
	$(BIN)/python -m benchmarks.analyses
	$(BIN)/python -m benchmarks.steps
	$(BIN)/python -m benchmarks.corpus
	$(BIN)/python -m benchmarks.curation
	$(BIN)/python -m benchmarks.notebooks
	$(BIN)/python -m benchmarks.search
	$(BIN)/python -m benchmarks.atlas
	$(BIN)/python -m benchmarks.coordinator
	$(BIN)/python -m benchmarks.sources
	$(BIN)/python -m benchmarks.idle_cluster
	$(BIN)/python -m benchmarks.endurance
	$(BIN)/python -m benchmarks.shards
	$(BIN)/python -m benchmarks.changes
	$(BIN)/python -m benchmarks.models
	$(BIN)/python -m benchmarks.convolutional
	$(BIN)/python -m benchmarks.natural
	$(BIN)/python -m benchmarks.control
	$(BIN)/python -m benchmarks.torch_loss
	$(BIN)/python -m benchmarks.training
	$(BIN)/python -m benchmarks.distance
	$(BIN)/python -m benchmarks.experiments
	$(BIN)/python -m benchmarks.listener

# Installing, of which each step is done only once.
install = $(MAKE) --no-print-directory --silent $(VENV)/has-$(1)-libraries && \
	$(MAKE) --no-print-directory --silent --jobs 2 $(VENV)/has-soundtex

# uv is much the faster, and is given pip's index. If it fails, or with UV=false, pip does the job.
OWN_UV = $(filter $(BIN)/uv,$(UV))
PIP_INDEX = $${PIP_INDEX_URL:-$$($(PIP) config list | sed -n "s/.*\.index-url='\(.*\)'/\1/p" | tail -1)}
pip_install = UV_DEFAULT_INDEX="$${UV_DEFAULT_INDEX:-$(PIP_INDEX)}" \
	$(UV) pip install --quiet --python $(BIN)/python --reinstall-package soundtex $(1) || \
	$(PIP) install --quiet --no-compile $(1)

install: $(VENV)/installed

# One extra, as in `make install-cluster`.
install-cluster install-s3 install-torch:
	+@$(call install,$(@:install-%=%))

$(VENV)/installed: $(BUILT_FROM)
	+@$(call install,dev)
	@$(BIN)/python -m compileall -qq -j 0 -x '/tests?/' $(VENV)/lib || true
	@touch $@

# The Python's own pip, if it has one, is several seconds quicker than ensurepip.
$(BIN)/pip:
	$(PYTHON) -c 'import sys; sys.exit("soundtex needs Python 3.11 or later; try make PYTHON=python3.11" if sys.version_info < (3, 11) else 0)'
	echo "Creating $(VENV)"
	$(PYTHON) -m venv --without-pip $(VENV)
	$(PYTHON) -m pip --python $(BIN)/python --disable-pip-version-check install --quiet --no-compile \
		--only-binary uv pip $(OWN_UV:$(BIN)/%=%) 2>/dev/null || $(PYTHON) -m venv $(VENV)

$(BIN)/uv: | $(BIN)/pip
	test -e $@ || $(PIP) install --quiet --no-compile --only-binary uv uv || true

# What soundtex needs, with one of pyproject.toml's extras; `core` is none.
$(VENV)/has-%-libraries: pyproject.toml | $(BIN)/pip $(OWN_UV)
	echo "Installing the $* libraries"
	$(BIN)/python -c "$$LIST_REQUIREMENTS" $* >$@.txt
	$(call pip_install,--requirement $@.txt)
	mv $@.txt $@

$(VENV)/has-soundtex: $(BUILT_FROM)
	echo "Building soundtex, which takes about half a minute"
	$(call pip_install,--no-deps --editable .)
	touch $@

# What the demo can do while the kernels compile: a library's first import, which compiles its
# Python, and the sounds. The demo itself reports any error.
$(VENV)/warmed-up:
	PYTHONPATH=core:pipeline $(BIN)/python -c "$$WARM_UP" 2>/dev/null || true
	touch $@

define WARM_UP
import dask.array, distributed, matplotlib.figure, pathlib, sklearn.manifold, xarray
import soundtex.api.demo, soundtex.cli.app, soundtex.demo_sounds
soundtex.demo_sounds.write_library(pathlib.Path("soundtex-demo"))
endef
export WARM_UP

define LIST_REQUIREMENTS
import sys, tomllib
project, extras = tomllib.load(open("pyproject.toml", "rb"))["project"], sys.argv[1:]
print(*project["dependencies"], sep="\n")
for extra in extras:
    for line in project["optional-dependencies"].get(extra, []):
        if line.startswith("soundtex["):
            extras += line[len("soundtex[") : -1].replace(",", " ").split()
        else:
            print(line)
endef
export LIST_REQUIREMENTS
