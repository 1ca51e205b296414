PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/$(if $(filter Windows_NT,$(OS)),Scripts,bin)

.PHONY: demo test lint reference release bench wheel clean
.PHONY: suite damage

# Without bytecode on disk, every process that a test starts would parse the package anew.
unexport PYTHONDONTWRITEBYTECODE

# The workers take every core, so none is spare for compiling ahead or for linear algebra.
PYTEST := NUMBA_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q
IN_ORDER := $(if $(filter output-sync,$(.FEATURES)),--output-sync=target)

demo: $(VENV)/installed
	$(BIN)/testbed demo -o demo

# All three at once, so that no core is idle while a worker waits for a kernel or a last test.
test: $(VENV)/installed-dev
	@echo "Running lint, suite and damage side by side. Each reports when it ends."
	@$(MAKE) --no-print-directory --jobs=3 $(IN_ORDER) lint suite damage

suite: $(VENV)/installed-dev
	$(PYTEST) -n auto --maxprocesses 4 --dist worksteal

# Numba checks no bounds by default, so the damaged-input tests run again with the checks on.
# Most of this is compiling, which is quicker in one process and with less optimisation.
damage: $(VENV)/installed-dev
	NUMBA_BOUNDSCHECK=1 NUMBA_OPT=1 $(PYTEST) -m damage

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

reference: $(VENV)/installed-dev
	$(BIN)/python -m tests.reference.links

release: $(VENV)/installed-dev
	$(BIN)/python -m tests.release.record

bench: $(VENV)/installed-bench
	$(BIN)/python -m benchmarks

wheel: $(VENV)/installed-dev
	$(BIN)/python -m tests.check_install

clean:
	rm -rf $(VENV) demo dist
	find . -name __pycache__ -prune -exec rm -rf {} +

$(VENV)/pyvenv.cfg:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(VENV)/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	touch $@

$(VENV)/installed-%: pyproject.toml | $(VENV)/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	touch $@
