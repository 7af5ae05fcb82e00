PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint sbc bench

# A small sweep of the paper's Study 1, and its figures.
demo: .venv/installed
	$(BIN)/ibfu-sweep sweep studies/study1.toml --out results/demo
	$(BIN)/ibfu-sweep plot results/demo

# Tests start many processes, which start sooner from compiled files.
test: .venv/installed-dev
	$(BIN)/python -m compileall -q ibfu_sweep
	slurm/local-slurm run $(BIN)/pytest -n 3 --dist worksteal

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The long simulation-based calibration.
PROBLEMS ?= 1000
sbc: .venv/installed-dev
	$(BIN)/python -m tests.support.sbc $(PROBLEMS)

bench: .venv/installed-dev
	$(BIN)/python benchmarks/fits.py

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[dev]'
	@touch $@ .venv/installed
