PYTHON ?= python3
BIN := .venv/bin
# Many tests wait for a server or a screen, so three processes keep two cores busier than two do.
PYTEST := $(BIN)/pytest --numprocesses 3 --dist loadfile

.PHONY: install run lint ready quick test

install: .venv/compiled

.venv/runs: pyproject.toml
	@echo "Installing Gridward and its solvers into .venv, once."
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable '.[powsybl]'
	touch $@

.venv/tests: pyproject.toml
	@echo "Installing Gridward with its linters, test tools and test cases into .venv, once."
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch .venv/runs $@

.venv/compiled: .venv/runs
	@echo "Compiling the solvers for this machine, once. This takes about a minute."
	$(BIN)/python -m compileall -q engine tui
	$(BIN)/python -m gridward.runs.execute.warm_up
	touch $@

run: install
	$(BIN)/gridward demo

lint: .venv/tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

ready: .venv/tests
	$(MAKE) --no-print-directory --jobs 2 install lint

quick: ready
	$(PYTEST) -m "not slow"

test: ready
	$(PYTEST)
