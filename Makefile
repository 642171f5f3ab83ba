PYTHON ?= python3
BIN := .venv/bin

# Two test workers with a BLAS pool each would fight over the cores.
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1 VECLIB_MAXIMUM_THREADS=1

# Begins a recipe that works in a fresh environment, $$tmp/venv, which is removed at its end.
FRESH := set -e; tmp=$$(mktemp -d); trap 'rm -rf "$$tmp"' EXIT; $(PYTHON) -m venv "$$tmp/venv"
FRESH_PYTHON := "$$tmp/venv/bin/python"
QUIET := --quiet --disable-pip-version-check

.PHONY: demo test test-slow test-wheel test-lowest lint bench

demo: .venv/installed-plain
	$(BIN)/python examples/demo.py

test: .venv/installed-dev
	$(ONE_THREAD) $(BIN)/python -m pytest -n 2 -m "not slow" $(ARGS)

test-slow: .venv/installed-dev
	$(ONE_THREAD) $(BIN)/python -m pytest -n 2 -m slow $(ARGS)

test-wheel:
	$(FRESH); \
	$(FRESH_PYTHON) -m pip wheel $(QUIET) --no-deps --wheel-dir "$$tmp" .; \
	$(FRESH_PYTHON) -m pip install $(QUIET) --no-compile "$$tmp"/plq-*.whl; \
	cp .ci/check_install.py "$$tmp"; cd "$$tmp"; $(FRESH_PYTHON) -I check_install.py

# The oldest releases have no wheels for the newest Pythons: use PYTHON=python3.11.
test-lowest:
	$(FRESH); \
	$(FRESH_PYTHON) .ci/lowest_pins.py > "$$tmp/pins.txt"; \
	$(FRESH_PYTHON) -m pip install $(QUIET) --prefer-binary --requirement "$$tmp/pins.txt" .; \
	$(ONE_THREAD) $(FRESH_PYTHON) -m pytest -n 2 $(ARGS)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/installed-dev
	$(ONE_THREAD) $(BIN)/python -m benchmarks.performance $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv .venv

# The demo does not wait for the peers and the test tools to download.
.venv/installed-plain: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install $(QUIET) --editable .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install $(QUIET) --editable ".[dev]"
	touch $@ .venv/installed-plain
