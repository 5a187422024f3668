PYTHON ?= python3
VENV ?= .venv
PRESET ?= quick
ARGS ?=

BIN := $(VENV)/bin
PIP_OPTIONS := --disable-pip-version-check --progress-bar off -c constraints.txt
INSTALL := $(BIN)/python -m pip install $(PIP_OPTIONS)
# Two levels: hot alone, and hot with its baselines, file formats and tools.
RUNS := $(VENV)/.runs
READY := $(VENV)/.installed
# Only torch can use a GPU. This installs the build that fits the driver, or prints the command and goes on.
FIT_TORCH := $(if $(shell PATH="$$PATH:/usr/lib/wsl/lib"; command -v nvidia-smi),\
	@PYTHONPATH=src $(BIN)/python -m hot.runtime.torch_builds $(PIP_OPTIONS) --retries 1)

.PHONY: help setup run match test lint docs wheel wheel-check bounds-check gpu-check data neural reproduce figures

help:
	@echo 'make setup        install hot, its extras and its tools in $(VENV); each target installs what it needs'
	@echo 'make run          HOT on ClassicImages at 512x512; ARGS="res=64" passes overrides'
	@echo 'make match        HOT on the ten pairs of the paper at 64x64, beside the published means'
	@echo 'make test         run the tests; ARGS goes to pytest'
	@echo 'make lint         ruff, mypy and the order of the layers'
	@echo 'make docs         build the manual as a site, in build/docs/'
	@echo 'make wheel        build a wheel with its kernels compiled, in dist/'
	@echo 'make wheel-check  install that wheel in a new environment and run its commands'
	@echo 'make bounds-check run the solvers with every index checked'
	@echo 'make gpu-check    on a GPU: the device tests, then the devices experiment into outputs/gpu-check'
	@echo 'make data         download DOTmark into data/'
	@echo 'make neural       add OTT-JAX, for the W2NeuralDual baseline'
	@echo 'make reproduce    run every experiment and draw; PRESET=quick, cpu or paper'
	@echo 'make figures      plot the records in outputs/ into outputs/figures/; ARGS=--publish renews paper_figures/'

setup: $(READY)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; (3, 11) <= sys.version_info < (3, 14) or sys.exit("hot needs Python 3.11 to 3.13: try make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(RUNS): pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) -e .
	$(BIN)/python -m compileall -q src
	touch $@

$(READY): pyproject.toml constraints.txt | $(BIN)/pip
	$(FIT_TORCH)
	$(INSTALL) -e '.[dev]'
	$(BIN)/python -m compileall -q src
	touch $(RUNS) $@

run: $(RUNS)
	$(FIT_TORCH)
	$(BIN)/python run.py solver=hot data=classic res=512 $(ARGS)

match: $(RUNS)
	$(BIN)/python scripts/reproduce.py --preset paper --experiments dotmark solver=hot res=64 logger=none $(ARGS)

# The workers already fill the cores, so threads of torch or BLAS would only wait for one another.
test: $(READY)
	$(BIN)/hot compile
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadfile $(ARGS)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy

docs: $(READY)
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs --doctree-dir build/doctrees . build/docs
	@echo 'wrote build/docs/index.html'

wheel: $(RUNS)
	$(BIN)/python scripts/build_wheel.py

wheel-check: wheel
	PYTHON=$(BIN)/python bash .ci/check_wheel

bounds-check: $(READY)
	PYTHON=$(BIN)/python bash .ci/check_bounds

# Of the presets, cpu is the smallest that reaches 512x512.
gpu-check: $(READY)
	$(FIT_TORCH)
	@$(BIN)/python -c 'import sys, torch; torch.cuda.is_available() or sys.exit(f"make gpu-check needs an NVIDIA GPU, and torch {torch.__version__} finds none; see docs/gpu.md")'
	$(BIN)/python -m pytest -m gpu -rs tests/solvers/test_triton.py
	$(BIN)/python scripts/reproduce.py --preset cpu --experiments devices output_dir=outputs/gpu-check $(ARGS)

data: $(RUNS)
	$(BIN)/python scripts/fetch_dotmark.py $(ARGS)

neural: $(READY)
	$(INSTALL) -e '.[neural]'

reproduce: $(READY)
	$(FIT_TORCH)
	$(BIN)/python scripts/reproduce.py --preset $(PRESET) $(ARGS)

figures: $(RUNS)
	$(BIN)/python scripts/make_figures.py $(ARGS)
