# The interpreter that creates .venv, and extra flags for `make demo`, `make network` or `make test`.
PYTHON ?= python3
ARGS ?=

BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check
CORE := service/doastream/compiled
SPECIFICATION := pyproject.toml constraints.txt $(wildcard hatch_build.py $(CORE)/*.[ch] $(CORE)/*/*.h)

.PHONY: help demo network test lint docs wheel constraints bench-tools reproduce

help:
	@echo 'make demo         run the simulator and the service (ARGS="--scenario moving")'
	@echo 'make network      run Mosquitto, three simulated stations and locate (ARGS="--port 9010")'
	@echo 'make test         run the tests (ARGS="tests/sim")'
	@echo 'make lint         run ruff, mypy and import-linter'
	@echo 'make docs         build the manual into build/site'
	@echo 'make reproduce    rerun the experiments in docs/methods/accuracy.md (ARGS="--trials 50" for a quick look)'
	@echo 'make bench-tools  install what the benchmarks need'
	@echo 'make wheel        build the wheel into dist/'
	@echo 'make constraints  regenerate constraints.txt (ARGS=--upgrade for the newest versions)'

demo: .venv/.runtime
	exec $(BIN)/doastream demo $(ARGS)

network: .venv/.runtime
	exec $(BIN)/python examples/network/run.py $(ARGS)

test: .venv/.dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n 3 $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

docs: .venv/.docs
	$(BIN)/mkdocs build $(ARGS)

reproduce: .venv/.bench
	$(BIN)/python -m benchmarks.accuracy.paper $(ARGS)

bench-tools: .venv/.bench

wheel: .venv/.dev
	$(BIN)/python -m build --wheel --no-isolation

# uv resolves for every platform and supported Python at once, and keeps the pins that still fit.
constraints: | $(BIN)/pip
	$(INSTALL) uv
	$(BIN)/uv pip compile pyproject.toml --quiet --all-extras --universal --python-version 3.11 \
		--fork-strategy fewest --no-annotate --custom-compile-command 'make constraints' \
		--output-file constraints.txt $(ARGS)

.venv/.runtime: $(SPECIFICATION) | $(BIN)/pip
	@echo 'Installing doastream into .venv'
	$(INSTALL) --constraint constraints.txt --editable .
	@touch $@

.venv/.dev: $(SPECIFICATION) | $(BIN)/pip
	@echo 'Installing doastream and its development tools into .venv'
	$(INSTALL) --constraint constraints.txt --editable '.[dev]'
	@touch .venv/.runtime $@

.venv/.bench: $(SPECIFICATION) | $(BIN)/pip
	@echo 'Installing doastream and its benchmark tools into .venv'
	$(INSTALL) --constraint constraints.txt --editable '.[bench]'
	@touch .venv/.runtime $@

.venv/.docs: $(SPECIFICATION) | $(BIN)/pip
	@echo 'Installing doastream and MkDocs into .venv'
	$(INSTALL) --constraint constraints.txt --editable '.[docs]'
	@touch .venv/.runtime $@

# pip is the last thing that venv writes, so a half-made environment is made again.
$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null || { \
		echo "doastream needs Python 3.11 or newer, and $(PYTHON) is $$($(PYTHON) -V 2>&1 | grep ^Python || echo missing)."; \
		echo 'Name another, as in: make $(MAKECMDGOALS) PYTHON=python3.12'; exit 1; } >&2
	$(PYTHON) -m venv .venv
