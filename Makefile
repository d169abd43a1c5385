PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

AARCH64 := build/aarch64
WINDOWS := build/windows

.PHONY: demo test lint bench test-arm test-arm-host test-arm-kernels test-arm-product test-windows

demo: $(VENV)/.installed
	$(BIN)/ecgstream demo

test: lint
	$(BIN)/pytest -n 2

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Needs the Debian packages that .ci/run lists. The parts run two at a time, the longest first.
test-arm:
	$(MAKE) --no-print-directory --jobs=2 --output-sync test-arm-product test-arm-kernels test-arm-host

test-arm-product: $(AARCH64)/bin/python
	$(BIN)/pytest -m arm tests/test_aarch64.py

test-arm-kernels: $(AARCH64)/bin/python
	$(AARCH64)/bin/python -m pytest -p no:cacheprovider tests/firmware_sim --ignore tests/firmware_sim/export

test-arm-host: $(VENV)/.installed-dev
	$(BIN)/pytest -m arm --ignore tests/test_aarch64.py

$(AARCH64)/bin/python: .ci/make-aarch64-python $(VENV)/.installed-dev
	.ci/make-aarch64-python $(AARCH64) $(BIN)/python

# Needs Wine and micromamba. First the commands are driven from outside, then the suite runs inside.
# On Windows the emulator raises and handles access violations, which faulthandler would report as crashes.
test-windows: $(WINDOWS)/bin/python
	$(BIN)/pytest -m windows tests/test_windows.py
	$(WINDOWS)/bin/python -m pytest -n 2 -p no:cacheprovider -p no:faulthandler </dev/null

$(WINDOWS)/bin/python: .ci/make-windows-python .ci/wine_sitecustomize.py $(VENV)/.installed-dev
	.ci/make-windows-python $(WINDOWS) $(BIN)/python

bench: $(VENV)/.installed-bench
	$(BIN)/python -m bench.speed

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	touch $@
