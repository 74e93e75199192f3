"""How much a file may ask for. Each limit is far above real use; past it, the file is refused.

For scale, the largest MATPOWER case (82,000 buses) is 23 MB and holds 4 million numbers.
"""

from kuramoto_plugin.core.errors import InputError

FILE_BYTES = 256 * 2**20
"""The size of any file that is read, also once it is unpacked."""

LINES = 10_000_000
"""The lines of a text file. Empty ones pack into next to nothing, and still take time to read."""

IDLE_LINES = 500_000
"""The lines of a RAW or EPC file that are empty or a comment."""

PYTHON_FILE_BYTES = 16 * 2**20
"""The size of a ``.py`` case. Python's parser takes 200 bytes of memory for each byte."""

NESTING = 32
"""The depth of brackets, blocks and structs."""

RANGE_LENGTH = 1_000_000
"""The entries of a range such as ``1:n``."""

TERMS = 5_000_000
"""The terms of a ``.m`` file outside its rows of plain numbers."""

TABLE_COLUMNS = 1_000_000
"""The columns of a CSV file."""

TITLE_LINES = 50
"""The lines of text above the header of a CSV file."""

LISTED_OUTAGES = 1_000_000
"""The outages that the automatic statements of a ``.con`` file may make."""

STATEMENT_LENGTH = 10_000
"""The characters of a line of a ``.con``, ``.sub`` or ``.mon`` file."""

EVENTS = 2_000
"""The events of one contingency in a ``.con`` file."""

SHEET_CELLS, BYTES_PER_SHEET_CELL = 5_000_000, 10
"""The cells that a workbook's sheets may span, empty ones too: a flat amount, and more by size."""

CELLS, CELLS_PER_BYTE = 20_000_000, 4
"""The array entries that a file may create in all: a flat amount, and more for each byte."""

STEPS, STEPS_PER_BYTE = 500_000, 2
"""The operations that a file may run, loops included."""


class Budget:
    """What a file of ``size`` bytes may still spend. Charge it before allocating, not after."""

    def __init__(self, size: int) -> None:
        self._cells = self._all_cells = CELLS + CELLS_PER_BYTE * size
        self._steps = self._all_steps = STEPS + STEPS_PER_BYTE * size

    def allocate(self, cells: int) -> None:
        self._cells -= cells
        if self._cells < 0:
            raise InputError(f"the file creates more than its limit of {self._all_cells:,} numbers")

    def step(self, count: int = 1) -> None:
        self._steps -= count
        if self._steps < 0:
            raise InputError(f"the file runs more than its limit of {self._all_steps:,} operations")
