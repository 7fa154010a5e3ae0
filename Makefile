PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check
PYTEST := $(BIN)/pytest --numprocesses 2 --dist loadgroup --no-loadscope-reorder

.PHONY: demo quick test full faults compiled lint bench accuracy calibration mcmc

demo: $(VENV)/.product
	@$(BIN)/intercensal demo

# The tests that start no build.
quick: $(VENV)/.tests
	$(PYTEST) tests/kernels tests/intake tests/test_declarations.py -m "not slow"

# Each test is in exactly one of test, full and faults. tests/conftest.py has the rules that mark a test as full.
test: compiled
	$(PYTEST) -m "not full and not faults"

full: compiled
	$(PYTEST) -m "full and not faults"

faults: compiled
	$(PYTEST) -m faults

# Under PYTHONDONTWRITEBYTECODE, every build would otherwise compile the package anew.
compiled: $(VENV)/.tests
	@$(BIN)/python -m compileall -q python_udfs

lint: $(VENV)/.tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/sqlfluff lint --processes 2 models tests/dbt
	$(BIN)/sqlfluff lint --processes 2 --templater raw python_udfs/intercensal/gate/sql

# ONLY=raking runs one group.
bench: $(VENV)/.peers
	$(BIN)/python benchmarks/speed.py $(ONLY)

# ONLY=real, distorted, simulated, places, years, questions, chains, means, cross_validation or checks prints those tables alone.
accuracy: $(VENV)/.product
	$(BIN)/python benchmarks/accuracy.py $(ONLY)

calibration: $(VENV)/.product
	$(BIN)/python benchmarks/calibration.py $(ONLY)

mcmc: $(VENV)/.peers
	$(BIN)/python benchmarks/mcmc.py

$(VENV)/.product: pyproject.toml constraints.txt
	@echo "Installing into $(VENV), which takes about a minute"
	@$(PYTHON) -m venv $(VENV)
	@$(INSTALL) --constraint constraints.txt --editable .
	@touch $@

$(VENV)/.tests: $(VENV)/.product
	$(INSTALL) --constraint constraints.txt --editable ".[postgres,cluster,stats,dev]"
	@# The version that BI drivers embed, to open published copies with.
	$(INSTALL) --no-warn-conflicts --upgrade --target $(VENV)/duckdb-1.4 "duckdb==1.4.*"
	@# The report's checker of accessibility. Its test skips without npm.
	-npm install --silent --no-audit --no-fund --prefix $(VENV)/axe "axe-core@4.14"
	@touch $@

$(VENV)/.peers: $(VENV)/.product
	$(INSTALL) --constraint constraints.txt --editable ".[cluster,bench]"
	@touch $@
