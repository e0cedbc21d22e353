PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet

.PHONY: install demo test test-slow test-data lint dist notebooks test-notebooks test-engines test-package test-floors test-newest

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

# The tests that lean most on other libraries: the public classes' examples, dates, files, trees
# and pinned results. `make test-floors VERSION_TESTS=` runs the whole suite.
VERSION_TESTS ?= nixtla_e2etd tests/members/test_bottom_up.py tests/members/test_without_openmp.py tests/cli/test_cli.py $(wildcard tests/cli/test_files_*.py) \
	tests/frames/test_calendars.py tests/pipeline/test_paper_preset.py tests/pipeline/test_time.py \
	tests/storage/test_model_file.py
FLOOR_PYTHON ?= python3.10
NEWEST_PYTHON ?= python3.13

# Arguments: the folder of a new environment, its Python, and options for pip.
define test-versions
	$(2) -m venv --clear $(1)
	$(1)/bin/python -m pip install --quiet --no-compile $(3) --editable ".[test]"
	$(1)/bin/pytest -q -m "not real_data" $(VERSION_TESTS)
endef

test-floors:
	$(call test-versions,.venv-floors,$(FLOOR_PYTHON),--constraint tests/floors.txt)

test-newest:
	$(call test-versions,.venv-newest,$(NEWEST_PYTHON))
