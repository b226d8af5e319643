PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-long test-docs lint

demo: $(VENV)/runtime
	$(BIN)/jaxnft design

test: $(VENV)/dev
	$(BIN)/pytest -q -n 2 --dist loadfile -m "not long"

test-long: $(VENV)/dev
	$(BIN)/pytest -q -n 2 -m long

lint: $(VENV)/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Runs every notebook, every example, and every code block of the docs and docstrings.
test-docs: $(VENV)/dev
	$(BIN)/pytest -q -n 2 tests/documents.py

$(VENV)/runtime: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/dev: $(VENV)/runtime
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@
