PYTHON ?= python3
BIN := .venv/bin

.PHONY: install demo docs test lint compile pytest test-lowest

install: .venv/.installed

.venv/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[dev]"
	touch $@

# The same with the tools for the manual, which the demo should not have to wait for.
.venv/.docs-installed: pyproject.toml constraints.txt
	test -d .venv || $(PYTHON) -m venv .venv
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
	$(BIN)/pytest --quiet --numprocesses 2 --dist worksteal

# The tests again, on the lowest version of each dependency that pyproject.toml allows.
test-lowest:
	$(PYTHON) -m venv --clear .venv-lowest
	$(PYTHON) tests/lowest_versions.py > .venv-lowest/constraints.txt
	.venv-lowest/bin/pip install --quiet --constraint .venv-lowest/constraints.txt --editable ".[dev,docs]"
	.venv-lowest/bin/pytest --quiet --numprocesses 2 --dist worksteal
