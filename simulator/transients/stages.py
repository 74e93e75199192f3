"""Programs as JAX runs them: in stages, each with one gather and one scatter for an array.

XLA compiles a kernel for every gather and scatter, so that is what keeps the wait short.
"""

from typing import Any, NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np

from .programs import READS, Code, Program, run

Stage: TypeAlias = tuple[tuple[Code, int], ...]
"""Programs that read nothing that another of them writes, each with its count of units."""

_WRITES = ("wire", "rate", "state")


class StageTable(NamedTuple):
    """By array, the rows that a stage reads and writes, in the order of its steps."""

    constants: Any
    reads: dict[str, Any]
    writes: dict[str, Any]


def in_stages(
    sources: list[Program], responses: list[Program]
) -> tuple[tuple[Stage, ...], list[StageTable]]:
    """The first stage holds the sources."""
    stages, written = [sources, []], set[int]()
    for program in responses:
        if not written.isdisjoint(program.rows_of("wire").tolist()):
            stages.append([])
            written.clear()
        stages[-1].append(program)
        written.update(program.rows_of("write wire").tolist())
    codes = tuple(tuple((one.code, len(one.rows)) for one in stage) for stage in stages)
    return codes, [_table(stage) for stage in stages]


def run_stage(stage: Stage, table: StageTable, arrays: dict[str, Any]) -> None:
    gathered = {array: arrays[array][rows] for array, rows in table.reads.items()}
    gathered["constant"] = table.constants
    taken, results = dict.fromkeys(READS, 0), {array: list[Any]() for array in _WRITES}
    for code, count in stage:

        def read(array: str, _: int, count: int = count) -> Any:
            taken[array] += count
            return gathered[array][taken[array] - count : taken[array]]

        run(code, jnp, read, lambda array, _, value: results[array].append(value))
    for array, rows in table.writes.items():
        arrays[array] = arrays[array].at[rows].set(jnp.concatenate(results[array]))


def _table(programs: list[Program]) -> StageTable:
    def rows(prefix: str, arrays: tuple[str, ...]) -> dict[str, Any]:
        found = {a: np.concatenate([one.rows_of(prefix + a) for one in programs]) for a in arrays}
        return {array: rows for array, rows in found.items() if len(rows)}

    constants = np.concatenate([program.constants.T.ravel() for program in programs])
    return StageTable(constants, rows("", ("state", "wire")), rows("write ", _WRITES))
