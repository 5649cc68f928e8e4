PYTHON ?= python3
BIN := .venv/bin
LOWEST := .venv/lowest
NEWEST := .venv-newest
# The newest Python for which every dependency has a wheel.
NEWEST_PYTHON := 3.14

.PHONY: demo test test-slow test-benchmarks test-lowest test-newest lint docs

demo: .venv/.runtime
	$(BIN)/chaosrecon demo

# The tests of a file share compiled programs. In their own order, the long files start early.
test: .venv/.dev
	$(BIN)/pytest -n 2 --dist loadfile --no-loadscope-reorder

# The tutorials, the demo and the long trainings, which would double the time of `make test`.
test-slow: .venv/.dev
	$(BIN)/pytest -n 2 --dist loadgroup -m slow

# Every benchmark script, at a tiny size.
test-benchmarks: .venv/.peers
	$(BIN)/pytest -n 2 --maxschedchunk 1 benchmarks/test_scripts.py

# The suite on the oldest version of each dependency that pyproject.toml allows.
test-lowest:
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python -m pip install --quiet uv
	$(LOWEST)/bin/uv pip install --quiet --python $(LOWEST) --resolution lowest-direct \
		--editable ".[dask,hdf5,tdms,testing]" "pytest>=8.3" "pytest-xdist>=3.8" ruff
	$(LOWEST)/bin/python -m pytest -n 2 --dist loadfile --no-loadscope-reorder

# The compiled kernels on the newest Python and JAX. It fails if they leave the fast path.
test-newest:
	micromamba create --quiet --yes --prefix ./$(NEWEST) --channel conda-forge python=$(NEWEST_PYTHON) uv
	$(NEWEST)/bin/uv pip install --quiet --python $(NEWEST)/bin/python --editable ".[testing]" pytest
	$(NEWEST)/bin/python -m pytest tests/stability/test_fast_path.py

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The examples in the docstrings run here, since the API page shows them. They leave figures open.
docs: .venv/.dev
	MPLBACKEND=agg $(BIN)/pytest --doctest-modules -W "ignore:More than 20 figures" src
	$(BIN)/mkdocs build --strict

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.runtime: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ .venv/.runtime

.venv/.peers: .venv/.dev
	$(BIN)/python -m pip install --quiet --editable ".[dev,peers]"
	touch $@
