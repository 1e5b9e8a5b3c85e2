BIN := .venv/bin
IS_RECENT := -c 'import sys; sys.exit(sys.version_info < (3, 11))'
PYTHON ?= $(shell $(BIN)/python $(IS_RECENT) 2> /dev/null && echo $(BIN)/python || echo python3)
VERSION_OF = $(shell $(1) -c 'import sys; print("%d.%d" % sys.version_info[:2])' 2> /dev/null)
VERSION := $(call VERSION_OF,$(PYTHON))
VENV := .venv/.python-$(VERSION)

.PHONY: install demo docs test lint compile pytest test-slow test-lowest

install: .venv/.installed

# PYTHON=... of another version makes a new .venv.
$(VENV):
	@$(PYTHON) $(IS_RECENT) || { echo "cfgym needs \
	Python 3.11 or later, but $(PYTHON) is $(or $(VERSION),missing). Name another, as in: \
	make demo PYTHON=python3.12" >&2; exit 1; }
	@test "$(call VERSION_OF,$(BIN)/python)" = $(VERSION) || \
	{ echo "Making a new .venv with Python $(VERSION)"; $(PYTHON) -m venv --clear .venv; }
	@test -x $(BIN)/pip || $(BIN)/python -m ensurepip --default-pip
	touch $@

.venv/.installed: $(VENV) pyproject.toml constraints.txt
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[dev]"
	touch $@

# The same with the tools for the manual, which the demo should not have to wait for.
.venv/.docs-installed: $(VENV) pyproject.toml constraints.txt
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[dev,docs]"
	touch .venv/.installed $@

demo: install
	run=runs/demo-$$(date +%Y%m%d-%H%M%S) && \
	$(BIN)/cfgym train --steps 60000 --out $$run && \
	$(BIN)/cfgym evaluate $$run

docs: .venv/.docs-installed
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict
	@echo "To read the manual at http://127.0.0.1:8000, run $(BIN)/mkdocs serve"

test: .venv/.docs-installed
	$(MAKE) --no-print-directory --jobs 2 lint compile
	$(MAKE) --no-print-directory pytest

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Compile the solvers once. Otherwise both of pytest's workers would do so at the same time.
compile: install
	$(BIN)/cfgym solve --method fast --num-pilots 5 > /dev/null

pytest: .venv/.docs-installed
	$(BIN)/pytest --quiet --numprocesses 2 --dist worksteal -m "not slow"

test-slow: .venv/.docs-installed
	$(BIN)/pytest --quiet --numprocesses 2 --dist worksteal -m slow

# All tests, on the lowest version of each dependency that pyproject.toml allows.
test-lowest:
	$(PYTHON) -m venv --clear .venv-lowest
	$(PYTHON) tests/lowest_versions.py > .venv-lowest/constraints.txt
	.venv-lowest/bin/pip install --quiet --constraint .venv-lowest/constraints.txt --editable ".[dev,docs]"
	.venv-lowest/bin/pytest --quiet --numprocesses 2 --dist worksteal
