PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint notebooks data

demo: .venv/core
	$(BIN)/python demo.py

test: .venv/dev
	$(BIN)/python -m pytest

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

notebooks: .venv/dev
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/jupyter execute --inplace notebooks/*.ipynb

data: .venv/core
	$(BIN)/sdpprep generate max-cut data/max-cut-4x250.dat-s --lattice 4x250
	$(BIN)/sdpprep generate norm data/norm-2x98.dat-s -n 100 --rows 2 -m 5
	$(BIN)/sdpprep generate random data/free-variables.dat-s -n 8 -m 12 --free 8

.venv/core: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/dev: .venv/core
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@
