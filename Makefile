PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/pytest --numprocesses 2 --dist loadfile

.PHONY: install run lint quick test

install: .venv/runs

.venv/runs: pyproject.toml
	@echo "Installing Gridward and its solvers into .venv, once."
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable .
	@echo "Compiling the solvers for this machine, once. This takes a minute or two."
	$(BIN)/python -m compileall -q engine tui
	$(BIN)/python -m gridward.runs.execute.warm_up
	touch $@

.venv/tests: .venv/runs
	@echo "Adding the linters, the test tools and the test cases, once."
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@

run: install
	$(BIN)/gridward demo

lint: .venv/tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

quick: lint
	$(PYTEST) -m "not slow"

test: lint
	$(PYTEST)
