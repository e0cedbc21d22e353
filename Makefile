PYTHON ?= python3
BIN := .venv/bin
UV := $(BIN)/uv
# Like pip, take the newest statsforecast. uv would go back to one that allows the newest pandas.
NEWEST := "statsforecast>=2.1"
INSTALL := $(UV) pip install --quiet --python $(BIN)/python $(NEWEST)
WORKERS ?= 2
# Tests run side by side, so more threads would only wait for each other. `n_jobs=2` still gets two.
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 LOKY_MAX_CPU_COUNT=1
PYTEST := $(ONE_THREAD) $(BIN)/pytest -q
# CI's installs write no bytecode, so every process would compile all that it imports.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: install install-all demo test test-slow test-data lint dist notebooks test-notebooks \
	test-engines test-package test-pretrained test-floors test-newest ci ci-in-venv

install: .venv/.dev

$(UV):
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet uv

# `.venv/.NAME` marks the extra NAME as installed.
.venv/.%: pyproject.toml | $(UV)
	$(INSTALL) --compile-bytecode --editable ".[$*]"
	touch $@

install-all: | $(UV)
	$(INSTALL) --editable ".[dev,dask,spark,ray,notebooks]"
	touch $(addprefix .venv/.,dev dask spark ray notebooks)

demo: install
	$(BIN)/nixtla-e2etd demo

test: install
	$(PYTEST) -n $(WORKERS) -m "not real_data and not slow"

test-slow: install
	$(PYTEST) -n $(WORKERS) -m "slow and not real_data"

test-data: install
	$(PYTEST) -n $(WORKERS) -m real_data

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

dist: install
	rm -rf dist
	PATH="$(CURDIR)/$(BIN):$$PATH" python -m build --quiet --installer uv

# Stores the outputs; `test-notebooks` only runs them, on less data.
notebooks: install .venv/.notebooks
	PATH="$(CURDIR)/$(BIN):$$PATH" jupyter execute --inplace nbs/*.ipynb
	$(BIN)/nbdev-clean --fname nbs

test-notebooks: install .venv/.notebooks
	$(ONE_THREAD) PYTHONSTARTUP="$(CURDIR)/tests/notebook_startup.py" \
		PATH="$(CURDIR)/$(BIN):$$PATH" jupyter execute nbs/*.ipynb

test-engines: install .venv/.dask .venv/.spark .venv/.ray
	$(PYTEST) tests/distributed/test_*.py

test-package: dist
	$(BIN)/pytest -q tests/package/test_package.py

# torch is large, so it has an environment of its own. pip's folder of wheels may hold a CPU build.
.venv-torch/.installed: pyproject.toml | $(UV)
	$(PYTHON) -m venv --clear --without-pip .venv-torch
	$(UV) pip install --quiet --python .venv-torch/bin/python $(NEWEST) \
		$(addprefix --find-links ,$(PIP_FIND_LINKS)) torch==2.13.0 neuralforecast \
		--editable ".[test,chronos]"
	touch $@

test-pretrained: .venv-torch/.installed
	$(ONE_THREAD) .venv-torch/bin/pytest -q tests/pretrained/test_*.py

# The tests that lean most on other libraries: the public classes' examples, dates, files, trees
# and pinned results. `make test-floors VERSION_TESTS=` runs the whole suite.
VERSION_TESTS ?= nixtla_e2etd tests/members/test_bottom_up.py tests/members/test_without_openmp.py tests/cli/test_cli.py $(wildcard tests/cli/test_files_*.py) \
	tests/frames/test_calendars.py tests/pipeline/test_paper_preset.py tests/pipeline/test_time.py \
	tests/storage/test_model_file.py
FLOOR_PYTHON ?= python3.10
NEWEST_PYTHON ?= python3.13

# Arguments: the folder of a new environment, its Python, and more to tell the installer.
define test-versions
	$(2) -m venv --clear --without-pip $(1)
	$(UV) pip install --quiet --python $(1)/bin/python $(3) --editable ".[test]"
	$(ONE_THREAD) $(1)/bin/pytest -q -m "not real_data" $(VERSION_TESTS)
endef

test-floors: | $(UV)
	$(call test-versions,.venv-floors,$(FLOOR_PYTHON),--constraint tests/floors.txt)

test-newest: | $(UV)
	$(call test-versions,.venv-newest,$(NEWEST_PYTHON),$(NEWEST))

# Every check, for `make --jobs`.
ci: ci-in-venv test-floors test-newest

# Nothing is installed into `.venv` while tests run in it. One forecast first puts the kernels in
# the cache that all share. The longest checks start first, so that no core idles at the end.
ci-in-venv: install-all
	PYTHONPATH=tests $(BIN)/python -c "import shop, nixtla_e2etd as e2e; \
		e2e.E2EForecaster(shop.SPEC).forecast(shop.sales(), 7, [80])"
	$(MAKE) WORKERS=0 test-slow test-engines test test-data test-notebooks test-pretrained \
		test-package lint
