PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint results benchmark

demo: .venv/installed
	$(BIN)/sarcd demo

test: .venv/installed-dev
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

results: .venv/installed
	$(BIN)/python scripts/results.py

benchmark: .venv/installed-dev
	$(BIN)/python scripts/benchmark.py

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -e .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install $(PIP_OPTIONS) -e ".[dev]"
	touch $@ .venv/installed
