# Each target sets up what it needs in $(VENV), and rebuilds the extensions when their sources change.
PYTHON ?= python3
VENV ?= .venv

BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --disable-pip-version-check --quiet
COMPILED := $(shell find csrc rbdsp -name '*.[ch]' -o -name '*.pyx' -o -name '*.pxd')

.PHONY: demo test bench lint clean
.NOTPARALLEL:

demo: $(VENV)/.built
	$(BIN)/rbdsp demo --out out --force

test: $(VENV)/.extra-test
	$(BIN)/python -m pytest $(ARGS)

bench: $(VENV)/.extra-bench
	$(BIN)/python -m pytest --benchmark-only $(ARGS)

lint: $(VENV)/.extra-lint
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

clean:
	rm -rf build dist *.egg-info $(VENV)/.built $(wildcard rbdsp/*.so rbdsp/*/*.so)

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.built: pyproject.toml setup.py $(COMPILED) | $(BIN)/pip
	@echo "Installing into $(VENV) and compiling; the first time takes a few minutes."
	$(PIP) --editable .
	@touch $@

# By name, pip takes the extra's list from the copy just installed, and compiles nothing again.
$(VENV)/.extra-%: $(VENV)/.built
	$(PIP) "rbdsp[$*]"
	@touch $@
