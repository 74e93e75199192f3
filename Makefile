PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-bounds lint benchmarks

# Status 1 is a finding, which this grid has.
FINDING := || [ $$? = 1 ]
VALLEY := examples/valley.raw --planning
LIST := --outages examples/valley.con

demo: .venv/.has-cases
	@echo; echo "1. Does the case solve within its limits?"
	$(BIN)/kuramoto solve $(VALLEY)
	@echo; echo "2. Which outages break it?"
	$(BIN)/kuramoto contingencies $(VALLEY) $(LIST) --top 3 $(FINDING)
	@echo; echo "3. Do the machines stay in step?"
	$(BIN)/kuramoto stability $(VALLEY) $(LIST) --dyr examples/valley.dyr --clearing-times
	@echo; echo "4. How much more can it carry?"
	$(BIN)/kuramoto loadability $(VALLEY) $(LIST) --top 2
	@echo; echo "5. What clears it?"
	$(BIN)/kuramoto fix $(VALLEY) $(LIST) $(FINDING)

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
