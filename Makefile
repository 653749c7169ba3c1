# Each target sets up what it needs in a virtual environment of its own.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
LOWEST_PYTHON ?= 3.11
LOWEST_TESTS ?= tests/test_dependencies.py tests/data/files
PYTEST = OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

.PHONY: demo test test-slow test-lowest lint docs reproduce calibrate bench

demo: $(VENV)/has-base
	$(BIN)/zibayes fit models/articles-zinb.toml --progress

test: $(VENV)/has-test
	$(PYTEST) $(TESTS)

test-slow: $(VENV)/has-test
	$(PYTEST) -m slow

# The oldest release that pyproject.toml allows of each direct dependency, with the newest of the rest.
test-lowest: $(BIN)/uv
	$(BIN)/uv venv --quiet --clear --python $(LOWEST_PYTHON) $(VENV)-lowest
	$(BIN)/uv pip install --quiet --python $(VENV)-lowest --resolution lowest-direct \
		--only-binary :all: --requirements pyproject.toml
	$(BIN)/uv pip install --quiet --python $(VENV)-lowest hypothesis mpmath odfpy polars pytest
	OPENBLAS_NUM_THREADS=1 $(VENV)-lowest/bin/python -m pytest -q -m '' --disable-warnings $(LOWEST_TESTS)

lint: $(VENV)/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/has-docs
	OPENBLAS_NUM_THREADS=1 $(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --jobs auto \
		--doctree-dir build/doctrees docs build/html
	@echo "Open build/html/index.html"

reproduce: $(VENV)/has-base
	$(BIN)/python -m validation.reproduce

calibrate: $(VENV)/has-bench
	$(BIN)/python -m validation.waring_study
	$(BIN)/python -m validation.calibrate $(TABLES)

bench: $(VENV)/has-bench
	$(BIN)/python -m benchmarks $(TABLES)

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(BIN)/uv: | $(BIN)/pip
	$(BIN)/pip install --quiet 'uv>=0.8'

$(VENV)/has-base: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@
