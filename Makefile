PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-bounds lint benchmarks

demo: .venv/.has-cases
	$(BIN)/kuramoto screen case39
	@# Status 1 is a finding, which this grid has.
	$(BIN)/kuramoto contingencies case39 --ac --q-limits --pickup shared --top 3 \
		--validate 1 --inertia-constant 4 || [ $$? = 1 ]

test: .venv/.has-dev
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile

# The kernels check no index unless numba is told to, and an overrun need not show otherwise.
test-bounds: .venv/.has-dev
	NUMBA_BOUNDSCHECK=1 $(BIN)/pytest --numprocesses 2 --dist loadfile \
		tests/contingency/engines/test_kernels.py tests/contingency/engines/test_random_grids.py \
		tests/grid/curve tests/simulator/dynamics/test_kernels.py

lint: .venv/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmarks: .venv/.has-benchmarks
	$(BIN)/python -m benchmarks

$(BIN)/python:
	$(PYTHON) -m venv .venv

# One stamp for each extra of pyproject.toml that is installed.
.venv/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	@touch $@
