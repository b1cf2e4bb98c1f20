# `make demo` and `make test` set up a virtual environment by themselves.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
SOURCES := pyproject.toml setup.py \
	$(shell find cext firmware_io sim_harness -name '*.pyx' -o -name '*.pxd' -o -name '*.pxi' -o -name '*.h')

.PHONY: install demo test lint bundle check-bundle check-arm check-windows check-kernels campaigns bench clean

install: $(VENV)/.installed

demo: $(VENV)/.installed
	$(BIN)/rotorwatch-sim demo

test: $(VENV)/.has-test
	$(BIN)/pytest -q -n auto --dist worksteal

lint: $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# An archive in dist/ that installs with no network. ARCH is x86_64 or aarch64; EXTRAS names extras.
bundle: $(VENV)/.has-bundle
	$(BIN)/python -m deploy.bundle.make $(if $(ARCH),--arch $(ARCH)) --extras $(EXTRAS)

# Each script says what it needs.
check-bundle check-arm check-windows: check-%: $(VENV)/.has-bundle
	PYTHON=$(abspath $(BIN)/python) tests/platforms/$*.sh

# The kernels' tests, once with bounds checks and once under AddressSanitizer.
check-kernels: $(VENV)/.has-dev $(VENV)/.has-test
	PYTHON=$(abspath $(BIN)/python) tests/check_kernels.sh

# The tables behind docs/results. DATA is a folder with the reference recordings.
campaigns: $(VENV)/.has-train
	$(BIN)/rotorwatch-sim campaign --out build/results $(if $(DATA),--data $(DATA))

bench: $(VENV)/.has-bench
	$(BIN)/rotorwatch-sim bench --out build/results/speed.md

clean:
	rm -rf $(VENV) build dist *.egg-info
	find cext firmware_io sim_harness -name '*.so' -delete

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: $(SOURCES) | $(BIN)/python
	@echo "Installing rotorwatch and compiling its kernels; this takes a few minutes, once."
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	@touch $@

# An extra's packages, without compiling the project again.
$(VENV)/.has-%: $(VENV)/.installed
	$(BIN)/python -c "import tomllib; print(*tomllib.load(open('pyproject.toml', 'rb'))['project']['optional-dependencies']['$*'], sep='\n')" > $@.txt
	$(BIN)/pip install --quiet --disable-pip-version-check --requirement $@.txt
	@touch $@
