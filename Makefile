PYTHON ?= python3
BIN := .venv/bin
BUILT_FROM := pyproject.toml setup.py $(wildcard ibfu_sweep/engine/compiled/*.[ch])

.PHONY: demo test test-slow test-long test-site test-lowest test-installed dist docs lint sbc paper compare bench

# A small sweep of the paper's Study 1, its report and its figures.
demo: .venv/installed
	$(BIN)/ibfu-sweep sweep studies/study1.toml --out results/demo
	$(BIN)/ibfu-sweep report results/demo
	$(BIN)/ibfu-sweep plot results/demo

# Tests start many processes, which start sooner from compiled files.
test: .venv/installed-dev
	$(BIN)/python -m compileall -q ibfu_sweep
	$(BIN)/pytest -n 2 --dist worksteal -m 'not slow and not long and not site'

# Most statistical tests, and those that need SLURM or a browser or that kill processes.
test-slow: .venv/installed-dev
	$(BIN)/python -m compileall -q ibfu_sweep
	$(BIN)/pytest -n 3 --dist worksteal -m slow

# The dearest statistical tests. Run them after any change to the engine.
test-long: .venv/installed-dev
	$(BIN)/pytest -n 2 --dist worksteal -m long

# The other faults of a cluster. Each test starts four hosts, which needs root on Debian.
test-site: .venv/installed-dev
	$(BIN)/python -m compileall -q ibfu_sweep
	$(BIN)/pytest -n 4 --dist worksteal -m site

# Are the lower bounds in pyproject.toml true?
LOWEST := .venv/lowest
test-lowest: | $(BIN)/python
	rm -rf $(LOWEST) && $(PYTHON) -m venv $(LOWEST)
	$(BIN)/python tests/support/lowest.py > $(LOWEST)/pins.txt
	$(LOWEST)/bin/pip install --quiet --constraint $(LOWEST)/pins.txt .
	cd $(LOWEST) && bin/ibfu-sweep --help && bin/ibfu-sweep submit --help
	cd $(LOWEST) && bin/ibfu-sweep init drop --example drop && bin/ibfu-sweep sweep drop --report
	cd $(LOWEST) && bin/ibfu-sweep optimize drop --set optimize.trials=3 && bin/ibfu-sweep export results/drop

# An sdist, and from it a wheel for this machine's Python, in dist.
dist: .venv/installed-dev
	rm -rf dist && $(BIN)/python -m build >/dev/null && ls dist

# That wheel, away from the checkout and under conda-forge's Python. It needs micromamba.
test-installed: dist
	tests/installed.sh dist/*.whl

docs: .venv/installed-dev
	$(BIN)/sphinx-build -q -W --keep-going -E docs build/site

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The long simulation-based calibration.
PROBLEMS ?= 1000
sbc: .venv/installed-dev
	$(BIN)/python -m tests.support.sbc $(PROBLEMS)

# The paper's figures and its Table 2, in results/paper.
paper: .venv/installed
	$(BIN)/python studies/paper.py

# This checkout beside the last release: the same tables, and at what cost?
RELEASE ?= b34b9cb
compare: .venv/installed-dev
	$(BIN)/python benchmarks/release.py $(RELEASE)

# Use a quiet machine. Other packages' samplers get an environment of their own.
bench: .venv/installed-dev .venv/peers/installed
	$(BIN)/python benchmarks/answers.py
	$(BIN)/python benchmarks/using.py
	$(BIN)/python benchmarks/checks.py
	$(BIN)/python benchmarks/laboratory.py speed
	$(BIN)/python benchmarks/laboratory.py coverage
	$(BIN)/python benchmarks/engine.py --no-release
	$(BIN)/python benchmarks/grids.py $(RELEASE)
	$(BIN)/python benchmarks/agreement.py
	$(BIN)/python benchmarks/swept.py --folds
	$(BIN)/python benchmarks/rules.py
	$(BIN)/python benchmarks/samplers.py .venv/peers/bin/python
	$(BIN)/python benchmarks/sweeps.py
	$(BIN)/python benchmarks/feeding.py
	$(BIN)/python benchmarks/pooling.py
	$(BIN)/python benchmarks/shapes.py
	for part in rounds bounded busy; do $(BIN)/python benchmarks/simulating.py $$part || exit; done
	for part in observations simulations parameters grid; do $(BIN)/python benchmarks/growth.py $$part || exit; done

.venv/peers/installed: benchmarks/peers.txt | $(BIN)/python
	$(PYTHON) -m venv .venv/peers
	.venv/peers/bin/pip install --quiet --requirement $<
	@touch $@

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/installed: $(BUILT_FROM) | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/installed-dev: $(BUILT_FROM) | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[dev]'
	@touch $@ .venv/installed
