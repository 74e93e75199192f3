"""Programs: a group's signals as a list of steps, which any array library can run."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from kuramoto_plugin.core.arrays import Floats, Indices

from .signals import Signal, Stored, compute

READS = ("constant", "state", "wire")


class Write(NamedTuple):
    """A signal that goes to these rows of the ``"wire"``, ``"rate"`` or ``"state"`` array."""

    array: str
    rows: Indices
    signal: Signal


class Step(NamedTuple):
    operation: str
    """One of ``READS``, an operation on signals, or ``"write wire"`` and the like."""
    inputs: tuple[int, ...]
    """Earlier steps."""
    column: int = -1
    """Of the program's ``constants`` or ``rows``."""


Code: TypeAlias = tuple[Step, ...]


@dataclass(frozen=True)
class Program:
    """The same code for each unit of a group. The tables have a row for each unit."""

    code: Code
    constants: Floats
    rows: Indices

    @classmethod
    def of(cls, writes: Sequence[Write]) -> "Program":
        count = len(writes[0].rows)
        steps, places = list[Step](), dict[Signal, int]()
        constants, rows = list[Floats](), list[Indices]()

        def place(signal: Signal) -> int:
            if signal.operation == "same":
                return place(signal.inputs[0])
            if signal not in places:
                step = Step(signal.operation, tuple(map(place, signal.inputs)))
                if isinstance(signal, Stored):
                    assert signal.rows is not None
                    step = step._replace(column=len(rows))
                    rows.append(signal.rows)
                elif signal.operation == "constant":
                    step = step._replace(column=len(constants))
                    constants.append(np.broadcast_to(signal.start, count))
                places[signal] = len(steps)
                steps.append(step)
            return places[signal]

        for write in writes:
            source = place(write.signal)
            steps.append(Step(f"write {write.array}", (source,), len(rows)))
            rows.append(write.rows)
        table = np.array(constants, dtype=np.float64).reshape(-1, count)
        return cls(tuple(steps), table.T.copy(), np.column_stack(rows))

    def rows_of(self, operation: str) -> Indices:
        """Those that the steps with this operation read or write, one step after another."""
        columns = [step.column for step in self.code if step.operation == operation]
        return self.rows[:, columns].T.ravel()


def run(
    code: Code,
    library: Any,
    read: Callable[[str, int], Any],
    write: Callable[[str, int, Any], None],
) -> None:
    """Run code on a ``library``'s values. ``read`` and ``write`` take an array and a column."""
    values: list[Any] = []
    for operation, places, column in code:
        inputs = [values[place] for place in places]
        if operation in READS:
            values.append(read(operation, column))
        elif operation.startswith("write "):
            write(operation.removeprefix("write "), column, inputs[0])
            values.append(None)
        else:
            values.append(compute(library, operation, inputs))
