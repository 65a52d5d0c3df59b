PYTHON ?= python3
BIN := .venv/bin
KILLS ?= 10
# Of the desk in tests/desk. 0: each kind once.
FAULTS ?= 0

# The tests start hundreds of processes, which would each compile the package afresh.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test soak lint bench accuracy clean

demo: .venv/installed
	$(BIN)/streamfit demo $(ARGS)

# More workers than cores, since many tests wait on a server.
test: .venv/installed-test
	$(BIN)/pytest -n 4 --dist worksteal -m 'not soak' $(ARGS)

soak: .venv/installed-test
	KILLS=$(KILLS) FAULTS=$(FAULTS) $(BIN)/pytest -n 3 --dist worksteal -m soak $(ARGS)

lint: .venv/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# Measures the package as pip installs it: compiled, or with PURE_PYTHON=1 not.
bench: .venv/installed-bench
	rm -rf build/bench
	$(BIN)/pip install --quiet --no-deps --target build/bench .
	PYTHONSAFEPATH=1 PYTHONPATH=$(CURDIR)/build/bench:$(CURDIR) $(BIN)/python -m benchmarks $(ARGS)

accuracy: .venv/installed-bench
	$(BIN)/python -m benchmarks.accuracy

clean:
	rm -rf .venv build dist .hypothesis .mypy_cache .pytest_cache .ruff_cache

.venv/installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "streamfit needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-%: .venv/installed
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@
