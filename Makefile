# Each target sets up what it needs in a virtual environment of its own.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
PYTEST = OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4

.PHONY: demo test test-slow lint reproduce calibrate bench

demo: $(VENV)/has-base
	$(BIN)/zibayes fit models/articles-zinb.toml --progress

test: $(VENV)/has-test
	$(PYTEST)

test-slow: $(VENV)/has-test
	$(PYTEST) -m slow

lint: $(VENV)/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

reproduce: $(VENV)/has-base
	$(BIN)/python -m validation.reproduce

calibrate: $(VENV)/has-base
	$(BIN)/python -m validation.waring_study
	$(BIN)/python -m validation.calibrate $(TABLES)

bench: $(VENV)/has-bench
	$(BIN)/python -m benchmarks $(TABLES)

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/has-base: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@
