# Each target sets up what it needs in $(VENV), and rebuilds the extensions when their sources change.
PYTHON ?= python3
VENV ?= .venv

BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --disable-pip-version-check --quiet
COMPILED := $(shell find csrc rbdsp -name '*.[ch]' -o -name '*.pyx' -o -name '*.px[di]')
TEST_EXTRAS := $(addprefix $(VENV)/.extra-,live cluster test)

.PHONY: demo test bench docs lint clean
.NOTPARALLEL:

demo: $(VENV)/.built
	$(BIN)/rbdsp demo --out out --force

# One process for each core, so the libraries' own threads would only get in the way. ARGS="-n 0" runs one process.
test: $(TEST_EXTRAS)
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 \
		$(BIN)/python -m pytest -n logical --maxprocesses 8 --dist loadfile --benchmark-disable $(ARGS)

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
