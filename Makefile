PYTHON ?= python3
BIN := .venv/bin

.PHONY: install run lint test

install: .venv/installed

.venv/installed: pyproject.toml
	@echo "Installing into .venv and compiling. This takes a few minutes, once."
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	$(BIN)/python -c 'from gridward.powerflow import compile_kernels; compile_kernels()'
	touch $@

run: install
	$(BIN)/gridward demo

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test: lint
	$(BIN)/pytest --numprocesses 2 --dist loadfile
