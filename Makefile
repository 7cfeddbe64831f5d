PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
PYTEST = OPENBLAS_NUM_THREADS=1 ADCS_GROUND_THREADS=1 $(BIN)/python -m pytest --numprocesses 2 --dist loadfile

# Python compiles each module when it is first used, which makes the install quicker. It must be able to keep that.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-long lint lint-windows docs versions install clean

demo: install
	$(BIN)/adcs-ground demo

test: install
	$(PYTEST) -m "not long"

# All the other tests: schedules, work pools, Dask clusters, flight data and the slowest end-to-end runs.
test-long: install
	$(PYTEST) -m long

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

lint-windows: install
	$(BIN)/mypy --platform win32 --cache-dir .mypy_cache/win32

docs: $(VENV)/.installed-docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build
	@echo "Open build/manual/index.html"

# The lowest versions that pyproject.toml allows, and the newest, each in a fresh environment.
versions:
	$(PYTHON) tools/versions.py

install: $(VENV)/.installed

$(VENV)/.installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	@echo "Installing into $(VENV); the first time takes a few minutes."
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile --constraint constraints.txt --editable '.[test,lint]'
	touch $@

$(VENV)/.installed-docs: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile --constraint constraints.txt --editable '.[docs]'
	touch $@

clean:
	rm -rf build dist demo-output .mypy_cache .pytest_cache .ruff_cache
	find adcs_ground pipeline flows tests -name __pycache__ -prune -exec rm -rf {} +
