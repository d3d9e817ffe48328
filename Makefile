PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
BENCHMARKS ?= noisy solving engines scaling paper adaptive claims dynamic_claims simulation reading partitions fitting \
	raw_truth raw_scale raw_public backtests coverage looks learning warehouse backfill export

.PHONY: install run test lint crosscheck bench

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(INSTALL) .
	$(BIN)/python -m bmp_core.solvers.warm_up
	touch $@

.venv/installed-dev: .venv/installed
	$(INSTALL) '.[dev]'
	touch $@

.venv/installed-bench: .venv/installed-dev
	$(INSTALL) '.[bench]'
	touch $@

run: install
	$(BIN)/bmp run data/discount

test: .venv/installed-dev
	$(BIN)/pytest --numprocesses 2 --dist loadgroup

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

crosscheck: .venv/installed-bench
	$(BIN)/pytest -m crosscheck tests/crosscheck

bench: .venv/installed-bench
	for name in $(BENCHMARKS); do $(BIN)/python -m benchmarks.$$name || exit; done
