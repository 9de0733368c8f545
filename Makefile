# Each target sets up what it needs in $(VENV), and rebuilds the extensions when their sources change.
PYTHON ?= python3
VENV ?= .venv

BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --disable-pip-version-check --quiet
COMPILED := $(shell find csrc rbdsp -name '*.[ch]' -o -name '*.pyx' -o -name '*.pxd')
TEST_EXTRAS := $(addprefix $(VENV)/.extra-,live cluster test)

.PHONY: demo test bench docs lint clean
.NOTPARALLEL:

demo: $(VENV)/.built
	$(BIN)/rbdsp demo --out out --force

test: $(TEST_EXTRAS)
	$(BIN)/python -m pytest $(ARGS)

bench: $(TEST_EXTRAS) $(VENV)/.extra-bench
	$(BIN)/python -m pytest --benchmark-only $(ARGS)

docs: $(VENV)/.extra-live $(VENV)/.extra-docs
	$(BIN)/python -m docs.tools.reference build/reference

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

# An extra's packages are installed by their own names: `pip install .[extra]` would compile everything again.
$(VENV)/.extra-%: pyproject.toml | $(VENV)/.built
	$(BIN)/python -c "import tomllib; project = tomllib.load(open('pyproject.toml', 'rb'))['project']; \
		print(*project['optional-dependencies']['$*'], sep='\n')" | sed '/^rbdsp\[/d' > $@.txt
	$(PIP) --requirement $@.txt
	@touch $@
