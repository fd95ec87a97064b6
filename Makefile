# Each target sets up all that it needs, in the virtual environment $(VENV). docs/install.md lists them.
PYTHON ?= python3
VENV ?= .venv
# Extras for `make test`. With cuda12 or cuda13 among them, the CUDA kernels are compiled and tested too.
EXTRAS ?= test
# More arguments for pytest, such as a folder of tests.
TESTS ?=
# More requirements for each install, such as torch==2.13.0.
PINS ?=
DEMO ?= demo
LOWEST ?= .venv-lowest
BIN := $(VENV)/bin
PYTEST = $(BIN)/python -m pytest --numprocesses 2 --dist loadfile

# Of pip's many lines, show one for each package. Its errors and its exit status pass through.
SHELL := bash
.SHELLFLAGS := -o pipefail -c
INSTALL = $(BIN)/python -m pip install --disable-pip-version-check --progress-bar off $(1) \
	| awk '/^(Collecting|Installing collected)/ { print "    " $$1, $$1 == "Collecting" ? $$2 : "them"; fflush() }'

.PHONY: demo test quick lint lowest benchmark clean

demo: $(VENV)/with-core $(DEMO)/generated
	@echo "==> Solving them on a local Dask cluster. The first run on a machine also compiles kernels."
	$(BIN)/oft run $(DEMO)/graphs --out $(DEMO)/run
	@echo "==> Checking each saved proof against its input"
	$(BIN)/oft verify $(DEMO)/run
	@echo "==> Writing the report, which opens in any browser"
	$(BIN)/oft report $(DEMO)/run

$(DEMO)/generated: | $(VENV)/with-core
	@echo "==> Generating graphs of three families, from 300 to 65,536 nodes"
	$(BIN)/oft generate uniform --nodes 300 --count 2 --capacity 0.05 --out $(DEMO)/graphs
	$(BIN)/oft generate netgen --nodes 1024 --count 2 --out $(DEMO)/graphs
	$(BIN)/oft generate netgen --nodes 65536 --count 2 --out $(DEMO)/graphs
	$(BIN)/oft generate vision --nodes 32768 --out $(DEMO)/graphs
	@touch $@

test: $(addprefix $(VENV)/with-,$(EXTRAS))
	@echo "==> Running the tests on two cores, which takes several minutes"
	OFT_TEST_CUDA=$(findstring cuda,$(EXTRAS)) $(PYTEST) $(TESTS)

quick: $(VENV)/with-test
	$(PYTEST) tests/oftcore/input tests/oftcore/proof/test_verify.py tests/oftcore/test_{problem,answers,imports}.py \
		tests/pipeline/planning tests/pipeline/test_{config,layout}.py

lint: $(VENV)/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

lowest:
	@echo "==> Running the demo in $(LOWEST), on the lowest version of each dependency"
	$(PYTHON) -m venv --clear $(LOWEST)
	@$(PYTHON) -c 'import tomllib; print(*tomllib.load(open("pyproject.toml", "rb"))["project"]["dependencies"])' \
		| tr ' ' '\n' | sed 's/>=/==/' | tee $(LOWEST)/lowest.txt
	$(MAKE) demo VENV=$(LOWEST) PINS="--requirement $(LOWEST)/lowest.txt" DEMO=$(LOWEST)/demo

benchmark: $(VENV)/with-benchmark
	$(BIN)/python -m benchmarks.exact

clean:
	rm -rf demo .venv-lowest

$(BIN)/python:
	@echo "==> Making the virtual environment $(VENV)"
	$(PYTHON) -m venv $(VENV)

$(VENV)/with-core: pyproject.toml | $(BIN)/python
	@echo "==> Installing oft-pipeline and its dependencies into $(VENV), which may take a few minutes"
	@$(call INSTALL,--editable . $(PINS))
	@touch $@

$(VENV)/with-%: pyproject.toml | $(BIN)/python
	@echo "==> Installing oft-pipeline with the extra '$*' into $(VENV), which may take several minutes"
	@$(call INSTALL,--editable ".[$*]" $(PINS))
	@touch $@
