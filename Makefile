PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: run dev test test-slow check bounds clean

# Open the TUI on the loopback link. `make run ARGS="run eva"` passes other arguments to gocdm.
run: $(VENV)/.run
	$(BIN)/gocdm $(ARGS)

# Install what the tests and the checks need.
dev: $(VENV)/.dev

# Tests that need a system package are skipped, with its name, where it is missing.
test: $(VENV)/.dev
	$(BIN)/pytest -n 2 -m "not slow" $(ARGS)

# Whole runs through simulated radios, faults, nodes and grids of BER.
test-slow: $(VENV)/.dev
	$(BIN)/pytest -n 2 -m slow $(ARGS)

check: $(VENV)/.dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

# Run every kernel with bounds checks. Do this after changing one.
bounds: $(VENV)/.dev
	$(BIN)/python .ci/check_bounds.py $(ARGS)

clean:
	rm -rf $(VENV) dist dsp/__pycache__

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "Python 3.11 or later is needed: name one with make PYTHON=python3.12"; exit 2; }
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml | $(BIN)/python
	@echo "Installing into $(VENV) ..."
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	touch $@

$(VENV)/.dev: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing into $(VENV) ..."
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable '.[dev,pluto,audio,cluster]'
	touch $@ $(VENV)/.run
