PYTHON ?= python3
VENV ?= .venv
ORACLE ?= pypsa
EXTRAS ?= test,lint,$(ORACLE)
SITE ?= docs/_build
RESOLUTION ?= highest
EXAMPLES ?= 5
TESTS ?=
BIN := $(VENV)/bin
# uv installs the same packages as pip, several times faster.
INSTALL := $(BIN)/uv pip install --quiet --compile-bytecode --resolution $(RESOLUTION) --python $(BIN)/python --editable

.PHONY: demo docs test test-answers test-release test-slow test-pandas2 test-lowest lint

demo: $(VENV)/.runs
	$(BIN)/gridopt run plan

# Any warning fails the build. The notebooks run as a part of it.
docs: $(VENV)/.docs
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/sphinx-build -W --keep-going -q docs $(SITE)/html

test: $(VENV)/.tests
	$(BIN)/pytest -n 2 --dist worksteal $(TESTS)

test-release: $(VENV)/.tests
	$(BIN)/pytest -n 2 --dist worksteal -m release

# Many examples of every property, and the other slow tests that guard a right answer.
test-answers: $(VENV)/.tests
	EXAMPLES=$(EXAMPLES) $(BIN)/pytest -n 2 --dist worksteal -m "hypothesis or guard"

test-slow: $(VENV)/.tests
	$(BIN)/pytest -n 2 --dist worksteal -m "slow and not hypothesis and not guard"

# pandapower needs pandas 2. All other quick tests meet pandas 2.3 in `test-lowest`.
test-pandas2:
	$(MAKE) test VENV=$(VENV)-pandas2 ORACLE=pandapower TESTS="tests/io tests/test_bundled.py"

# The oldest version of each dependency that pyproject.toml allows.
test-lowest:
	$(MAKE) test VENV=$(VENV)-lowest EXTRAS=test RESOLUTION=lowest-direct

lint: $(VENV)/.tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

$(BIN)/uv:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "gridopt needs Python 3.11 or newer: make PYTHON=...")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet uv

$(VENV)/.runs: pyproject.toml | $(BIN)/uv
	$(INSTALL) .
	@touch $@

$(VENV)/.tests: pyproject.toml | $(BIN)/uv
	$(INSTALL) '.[$(EXTRAS)]'
	@touch $@

$(VENV)/.docs: pyproject.toml | $(BIN)/uv
	$(INSTALL) '.[docs]'
	@touch $@
