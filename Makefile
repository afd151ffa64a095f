# Each target sets up what it needs in .venv.
PYTHON ?= python3
BIN := .venv/bin
SOURCES := pyproject.toml setup.py $(wildcard hri/_kernel/native/*.pyx hri/_kernel/native/*.pxi)
FUZZ_SECONDS ?= 60
FAILING := tests/sketch/test_failing.py tests/words/test_failing.py

# The tests start many processes, and with this set each would compile the package again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-failing test-spark test-browser test-guides test-lowest lint docs notebooks bench bench-quick fuzz sanitize installs

demo: .venv/base
	$(BIN)/hri demo

test: .venv/dev
	$(BIN)/pytest -n auto --dist loadfile $(addprefix --ignore=,$(FAILING))

test-failing: .venv/dev
	$(BIN)/pytest -n auto $(FAILING)

test-spark: .venv/spark
	$(BIN)/pytest tests/spark/test_spark.py --disable-warnings

test-browser: .venv/browser
	$(BIN)/pytest tests/browser/test_report.py

test-guides: .venv/guides
	$(BIN)/pytest tests/guides/test_guides.py

# The oldest packages have wheels only for the oldest Pythons, so this needs a PYTHON of 3.10 or 3.11.
test-lowest: .venv/uv
	bash .ci/lowest $(BIN)/python $(PYTHON) $(ARGS)

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: .venv/dev
	$(BIN)/mkdocs build --strict

notebooks: .venv/dev
	$(BIN)/python notebooks/run.py $(ARGS)

bench: .venv/bench
	$(BIN)/python -m benchmarks $(ARGS)

bench-quick: .venv/bench
	$(BIN)/python -m benchmarks --all --quick $(ARGS)

fuzz: .venv/dev
	$(BIN)/pip install --quiet atheris
	for target in table tokens loader; do \
		$(BIN)/python fuzz/$$target.py -max_total_time=$(FUZZ_SECONDS) || exit 1; \
	done

sanitize: .venv/dev
	bash .ci/sanitize $(BIN)/python

installs: .venv/dev
	bash .ci/installs $(BIN)/python

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/base: $(SOURCES) | $(BIN)/python
	$(BIN)/pip install --quiet -e .
	touch $@

.venv/dev: $(SOURCES) | $(BIN)/python
	$(BIN)/pip install --quiet -e '.[dev]'
	touch $@ .venv/base

# These peers are not in the dev extra, since one must be compiled and the other needs Python 3.11.
.venv/bench: .venv/dev
	$(BIN)/pip install --quiet bounter heavykeeper
	touch $@

# The rest of the spark extra is there already, and installing it by name would compile the kernel again.
.venv/spark: .venv/dev
	$(BIN)/pip install --quiet pyspark
	touch $@

.venv/browser: .venv/dev
	$(BIN)/pip install --quiet playwright
	touch $@

.venv/guides: .venv/dev
	$(BIN)/pip install --quiet torch==2.13.0
	npm install --silent --prefix .venv/node hash-wasm@4
	touch $@

.venv/uv: | $(BIN)/python
	$(BIN)/pip install --quiet uv
	touch $@
