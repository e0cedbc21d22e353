PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet

.PHONY: install demo test test-slow test-data lint dist notebooks test-notebooks test-engines test-package test-floors

install: .venv/.dev

# `.venv/.NAME` marks the extra NAME as installed.
.venv/.%: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(PIP) --editable ".[$*]"
	touch $@

demo: install
	$(BIN)/nixtla-e2etd demo

test: install
	$(BIN)/pytest -q -n 2 -m "not real_data and not slow"

test-slow: install
	$(BIN)/pytest -q -n 2 -m "slow and not real_data"

test-data: install
	$(BIN)/pytest -q -n 2 -m real_data

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

dist: install
	rm -rf dist
	$(BIN)/python -m build --quiet

# Stores the outputs; `test-notebooks` only runs them.
notebooks: install .venv/.notebooks
	PATH="$(CURDIR)/$(BIN):$$PATH" jupyter execute --inplace nbs/*.ipynb
	$(BIN)/nbdev-clean --fname nbs

test-notebooks: install .venv/.notebooks
	PATH="$(CURDIR)/$(BIN):$$PATH" jupyter execute nbs/*.ipynb

test-engines: install .venv/.dask .venv/.spark .venv/.ray
	$(BIN)/pytest -q tests/distributed/test_*.py

test-package: dist
	$(BIN)/pytest -q tests/package/test_package.py

# The lowest versions that pyproject.toml allows, on the lowest Python.
FLOOR_PYTHON ?= python3.10
test-floors:
	$(FLOOR_PYTHON) -m venv --clear .venv-floors
	.venv-floors/bin/python -m pip install --quiet --constraint tests/floors.txt --editable ".[dev]"
	.venv-floors/bin/pytest -q -n 2
