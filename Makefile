PYTHON ?= python3
SCRIPTS := $(if $(filter Windows_NT,$(OS)),Scripts,bin)
BIN := .venv/$(SCRIPTS)
OLDEST := build/oldest/$(SCRIPTS)

.PHONY: demo test test-all lint oldest oldest-demo bench bench-plans bench-waits

demo: .venv/.installed
	$(BIN)/fleetline demo

test: .venv/.installed-dev
	$(BIN)/pytest -n auto -m "not slow"

test-all: test
	$(BIN)/pytest -n auto -m slow

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

oldest: oldest-demo
	$(OLDEST)/python -m pip install --quiet --constraint build/oldest/pins.txt ".[test]"
	$(OLDEST)/pytest -n auto -m "not slow"

oldest-demo:
	$(PYTHON) -m venv --clear build/oldest
	$(PYTHON) .ci/oldest.py > build/oldest/pins.txt
	$(OLDEST)/python -m pip install --quiet --no-compile --constraint build/oldest/pins.txt .
	cd build/oldest && $(SCRIPTS)/fleetline demo

bench: .venv/.installed-bench .venv/.installed-sumo
	$(BIN)/python -m benchmarks.speed

bench-plans: .venv/.installed
	$(BIN)/python -m benchmarks.quality

bench-waits: .venv/.installed
	$(BIN)/python -m benchmarks.waits

.venv/pyvenv.cfg:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | .venv/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --editable .
	@echo > $@

.venv/.installed-%: pyproject.toml | .venv/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	@echo > $@
