"""One chunk of results as an Arrow table, and back."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from kuramoto_plugin.contingency.inputs.outages import OutageList, Ragged
from kuramoto_plugin.contingency.results.violations import whereabouts
from kuramoto_plugin.contingency.rule import records
from kuramoto_plugin.contingency.rule.records import Outcomes, Records
from kuramoto_plugin.contingency.running.job import Job
from kuramoto_plugin.core.arrays import Indices
from kuramoto_plugin.grid.criteria import LIMITS

_NAMED_CODES = {"verdict": [str(verdict) for verdict in records.VERDICTS], "limit": LIMITS}
_NUMBERS = (
    *("certified", "max_angle", "critical_edge", "max_loading", "islanded", "lost_mw"),
    *("severity", "limit_row"),
)
_AC_NUMBERS = ("converged", "min_voltage")
# Release 0.1 wrote none of the rest.
_AMOUNTS = ("lost_generation_mw", "shortfall_mw", "reference_excess_mw", "violation_count")
_SCENARIO_NUMBERS = ("scenario_converged", "scenario_violation_count")
_LISTS = {"violations": False, "scenario_violations": True}
_VIOLATION_NUMBERS = {name: name for name in ("row", "value", "limit", "base_value")}
_VIOLATION_NUMBERS["severity"] = "stress"
_CHANGE = pa.struct(
    {"kind": pa.string(), "row": pa.int32(), "to": pa.int32()}
    | dict.fromkeys(("mw", "mvar", "scale"), pa.float64())
)

STATES = ("voltages_real", "voltages_imag", "flows")
"""The columns of a study with states."""


def to_arrow(job: Job, index: Indices, found: Outcomes) -> Any:
    (scenario, outages), rows = job.split(index), found.rows
    columns: dict[str, Any] = {"index": index}
    if job.scenarios:
        labels = pa.array(job.scenarios.labels, pa.string())
        columns |= {"scenario": scenario, "scenario_label": labels.take(scenario)}
    columns |= {
        "label": pa.array(np.ascontiguousarray(outages.labels), pa.string()),
        "branches": _lists(outages.branches),
        "generators": _lists(outages.generators),
        "new_violation": records.is_new_violation(rows),
    }
    columns |= {name: _words(rows[name], words) for name, words in _NAMED_CODES.items()}
    for name in _numbers(job):
        columns[name] = rows[name].astype(
            np.int64 if rows[name].dtype.kind == "i" else rows.dtype[name]
        )
    columns["buses"] = _lists(outages.buses)
    for name, intact in _LISTS.items():
        if job.has_ac_scenarios or not intact:
            chosen = found.violations[found.violations["intact"] == intact]
            columns[name] = _violation_lists(job, chosen, len(rows))
    if isinstance(job.outages, OutageList) and job.outages.changes is not None:
        lists = [[change.to_dict() for change in outage.changes] for outage in outages]
        columns["changes"] = pa.array(lists, pa.list_(_CHANGE))
    if job.options.states:
        keeping, states = job.baseline.keeping, found.states_or_nan(job.baseline.keeping.width)
        voltages = keeping.voltages(states)
        for name, values in zip(
            STATES, (voltages.real, voltages.imag, keeping.flows(states)), strict=True
        ):
            starts = values.shape[1] * np.arange(len(values) + 1, dtype=np.int32)
            columns[name] = pa.ListArray.from_arrays(starts, values.ravel())
    return pa.table(columns)


def is_complete(part: Any) -> bool:
    """Does it list its violations, as the parts of release 0.1 do not?"""
    return "violations" in part.column_names


def from_arrow(job: Job, part: Any) -> Outcomes:
    rows = records.blank_records(len(part))
    for name, words in _NAMED_CODES.items():
        rows[name] = _codes(part[name], words)
    for name in _numbers(job):
        if is_complete(part) or name not in _AMOUNTS:
            rows[name] = part[name].to_numpy()
    lists = [np.empty(0, dtype=records.VIOLATION)]
    for name, intact in reversed(_LISTS.items()):
        if name in part.column_names:
            lists.append(_violations(part[name].combine_chunks(), intact))
    violations = np.concatenate(lists, dtype=records.VIOLATION)
    keeping, states = job.baseline.keeping, None
    if job.options.states and (states := keeping.blank(len(part))) is not None:
        voltages = keeping.voltages(states)
        for name, values in zip(
            STATES, (voltages.real, voltages.imag, keeping.flows(states)), strict=True
        ):
            values[:] = part[name].combine_chunks().flatten().to_numpy().reshape(values.shape)
    return Outcomes(rows, violations[np.argsort(violations["entry"], kind="stable")], states)


def _numbers(job: Job) -> tuple[str, ...]:
    return _NUMBERS + _AC_NUMBERS * job.ac + _AMOUNTS + _SCENARIO_NUMBERS * job.has_ac_scenarios


def _lists(ragged: Ragged) -> Any:
    return pa.ListArray.from_arrays(ragged.starts.astype(np.int32), ragged.rows.astype(np.int32))


def _words(codes: Any, words: Any) -> Any:
    return pa.array(words).take(pa.array(codes, mask=codes < 0))


def _codes(column: Any, words: Any) -> Any:
    return pc.index_in(column, pa.array(words)).fill_null(-1).to_numpy()


def _violation_lists(job: Job, violations: Records, count: int) -> Any:
    fields = {"kind": _words(violations["kind"], LIMITS)}
    fields |= {name: pa.array(violations[ours].copy()) for name, ours in _VIOLATION_NUMBERS.items()}
    places = whereabouts(job.case, violations["kind"], violations["row"])
    fields |= {name: pa.array(np.ascontiguousarray(column)) for name, column in places.items()}
    starts = np.searchsorted(violations["entry"], np.arange(count + 1)).astype(np.int32)
    items = pa.StructArray.from_arrays(list(fields.values()), list(fields))
    return pa.ListArray.from_arrays(starts, items)


def _violations(lists: Any, intact: bool) -> Records:
    items = lists.flatten()
    violations = np.zeros(len(items), dtype=records.VIOLATION)
    violations["entry"], violations["intact"] = lists.value_parent_indices().to_numpy(), intact
    violations["kind"] = _codes(items.field("kind"), LIMITS)
    for name, ours in _VIOLATION_NUMBERS.items():
        violations[ours] = items.field(name).to_numpy()
    return violations
