# Each target makes what it needs, from the versions in requirements.lock.
PYTHON ?= python3
BIN := .venv/bin
# The installation that the tests run on.
TESTED ?= $(BIN)
# Each worker has a core, so the libraries' own threads would only get in each other's way.
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(TESTED)/pytest --durations 12 --numprocesses 2 --dist loadfile --no-loadscope-reorder

.PHONY: demo test test-long test-operations lint

demo: .venv/installed
	$(BIN)/hotdeck demo

test: .venv/installed
	$(PYTEST) -m "not long and not operations"

# Simulations, the recorded results, and whole flows on a Prefect server.
test-long: .venv/installed
	$(PYTEST) -m "long and not operations"

# Servers, workers, schedules and killed processes.
test-operations: .venv/installed
	$(PYTEST) -m operations

# mypy and import-linter cannot follow an editable install, so they read a normal one.
lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build
	$(BIN)/pip install --quiet --disable-pip-version-check --no-deps --target build/lint .
	cd build/lint && ../../$(BIN)/mypy --config-file ../../pyproject.toml --cache-dir ../../.mypy_cache -p hotdeck
	cd build/lint && ../../$(BIN)/lint-imports --config ../../pyproject.toml --no-cache

.venv/installed: requirements.lock pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --requirement requirements.lock
	$(BIN)/pip install --quiet --disable-pip-version-check --no-deps --editable .
	touch $@
