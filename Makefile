PYTHON ?= python3
BIN := .venv/bin

# Two test workers with a BLAS pool each would fight over the cores.
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1 VECLIB_MAXIMUM_THREADS=1

.PHONY: demo test lint bench

demo: .venv/installed-plain
	$(BIN)/python examples/demo.py

test: .venv/installed-dev
	$(ONE_THREAD) $(BIN)/python -m pytest -n 2 $(ARGS)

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
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[dev]"
	touch $@ .venv/installed-plain
