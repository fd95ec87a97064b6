# `make demo` and `make test` set up all that they need, in the virtual environment $(VENV).
PYTHON ?= python3
VENV ?= .venv
# Extras for `make test`. With cuda12 or cuda13 among them, the CUDA kernels are compiled and tested too.
EXTRAS ?= test
BIN := $(VENV)/bin

.PHONY: demo test lint benchmark clean

demo: $(VENV)/with-core
	test -d demo/graphs || $(BIN)/oft generate netgen --nodes 1024 --count 8 --seed 1 --out demo/graphs
	$(BIN)/oft run demo/graphs --out demo/run
	$(BIN)/oft verify demo/run
	$(BIN)/oft report demo/run

test: $(addprefix $(VENV)/with-,$(EXTRAS))
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile

lint: $(VENV)/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmark: $(VENV)/with-benchmark
	$(BIN)/python -m benchmarks.exact

clean:
	rm -rf demo
	find oftcore pipeline -name __pycache__ -prune -exec rm -r {} +

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/with-core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	touch $@

$(VENV)/with-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	touch $@
