# Each target sets up its own virtual environment. PYTHON chooses the interpreter: 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint bench figures clean

demo: .venv/has-
	$(BIN)/mfg2gen build examples/shock.py
	$(BIN)/mfg2gen compare generated/shock --dt 1e-5 --upsilon-range -2 2 --plot output/shock.png

test: .venv/has-test
	$(BIN)/python -m pytest -n auto --dist worksteal

lint: .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: .venv/has-bench
	$(BIN)/python -m benchmarks $(SECTIONS)

figures: .venv/has-
	$(BIN)/python examples/reproduce_paper.py

clean:
	rm -rf .venv build dist output .pytest_cache *.egg-info

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/has-: pyproject.toml setup.py | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/has-%: pyproject.toml setup.py | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
