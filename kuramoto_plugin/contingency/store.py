"""A study on disk: a directory of Parquet files, one for each chunk, and a manifest."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from kuramoto_plugin.contingency import records
from kuramoto_plugin.contingency.job import Job
from kuramoto_plugin.contingency.outages import Ragged
from kuramoto_plugin.contingency.records import Records
from kuramoto_plugin.contingency.table import ContingencyTable
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.files.atomic import atomic_write

FORMAT_VERSION = 1

# Parquet readers pass over names that start with an underscore or a dot.
_MANIFEST = "_study.json"
_UNFINISHED = (".part-*.parquet", "._study.*.json")
_NAMED_CODES = {"verdict": [str(verdict) for verdict in records.VERDICTS], "limit": records.LIMITS}
_NUMBERS = (
    "certified",
    "max_angle",
    "critical_edge",
    "max_loading",
    "islanded",
    "lost_mw",
    "severity",
    "limit_row",
)
_AC_NUMBERS = ("converged", "min_voltage")


class Store:
    """A part appears whole or not at all, so whichever are there need not be computed again."""

    def __init__(self, path: Path, job: Job, chunk_size: int) -> None:
        self._path, self._job = path, job
        self._numbers = _NUMBERS + (_AC_NUMBERS if job.ac else ())
        self._stamp = {"format_version": FORMAT_VERSION, "fingerprint": job.fingerprint()}
        try:
            self.chunk_size = self._resume() or self._begin(chunk_size)
            for unfinished in self._unfinished():
                unfinished.unlink(missing_ok=True)
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from error

    def has(self, chunk: range) -> bool:
        return self._part(chunk.start).exists()

    def write(self, table: ContingencyTable) -> None:
        scenario, outages = self._job.split(table.index)
        columns: dict[str, Any] = {"index": table.index}
        if self._job.scenarios:
            labels = pa.array(self._job.scenarios.labels, pa.string())
            columns |= {"scenario": scenario, "scenario_label": labels.take(scenario)}
        columns |= {
            "label": pa.array(np.ascontiguousarray(outages.labels), pa.string()),
            "branches": _lists(outages.branches),
            "generators": _lists(outages.generators),
            "new_violation": table.new_violation,
        }
        for name, words in _NAMED_CODES.items():
            codes = table._records[name]
            columns[name] = pa.array(words).take(pa.array(codes, mask=codes < 0))
        columns |= {name: getattr(table, name) for name in self._numbers}
        metadata = {key: str(value) for key, value in self._stamp.items()}
        with atomic_write(self._part(table.index[0])) as temporary, temporary.open("wb") as file:
            pq.write_table(
                pa.table(columns, metadata=metadata),
                file,
                compression="zstd",
                write_page_checksum=True,
            )

    def read(self, chunk: range) -> Records:
        path, rows = self._part(chunk.start), records.blank_records(len(chunk))
        try:
            with pq.ParquetFile(path, page_checksum_verification=True) as file:
                part = file.read(["index", *_NAMED_CODES, *self._numbers], use_threads=False)
            stamp = (part.schema.metadata or {}).get(b"fingerprint", b"").decode()
            is_ours = stamp == self._stamp["fingerprint"]
            if not (is_ours and np.array_equal(part["index"], np.arange(chunk.start, chunk.stop))):
                raise InputError("it is no part of this study")
            for name, words in _NAMED_CODES.items():
                rows[name] = pc.index_in(part[name], pa.array(words)).fill_null(-1).to_numpy()
            for name in self._numbers:
                rows[name] = part[name].to_numpy()
        except (OSError, ValueError, KeyError, pa.ArrowException) as error:
            cause = " ".join(str(error).split())
            raise InputError(f"{path}: {cause}; remove it to have it computed again") from None
        return rows

    def _part(self, start: int) -> Path:
        return self._path / f"part-{start:0{len(str(len(self._job)))}d}.parquet"

    def _unfinished(self) -> list[Path]:
        return [path for pattern in _UNFINISHED for path in self._path.glob(pattern)]

    def _resume(self) -> int | None:
        """The chunk size of the study that is there, if one is."""
        path = self._path / _MANIFEST
        if not path.exists():
            return None
        try:
            manifest = json.loads(path.read_bytes())
            version = manifest["format_version"]
            if version == FORMAT_VERSION:
                fingerprint, chunk_size = manifest["fingerprint"], manifest["chunk_size"]
                if type(chunk_size) is not int or chunk_size < 1:
                    raise ValueError
        except (ValueError, KeyError, TypeError, RecursionError):
            raise InputError(f"{path} is damaged, or is not the manifest of a study") from None
        if version != FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {version!r:.20}; this release reads {FORMAT_VERSION}"
            )
        if fingerprint != self._stamp["fingerprint"]:
            raise InputError(
                f"{self._path} holds another study: its case, outages, scenarios or options "
                "differ; choose another output"
            )
        return chunk_size

    def _begin(self, chunk_size: int) -> int:
        path, job = self._path, self._job
        if path.exists() and not (path.is_dir() and set(path.iterdir()) <= {*self._unfinished()}):
            raise InputError(f"{path} exists and holds no study; choose another output")
        path.mkdir(exist_ok=True)
        facts = {"count": len(job), "chunk_size": chunk_size, "gamma": job.gamma, "ac": job.ac}
        with atomic_write(path / _MANIFEST) as temporary:
            temporary.write_text(json.dumps(self._stamp | facts, indent=2) + "\n")
        return chunk_size


def _lists(ragged: Ragged) -> Any:
    return pa.ListArray.from_arrays(ragged.starts.astype(np.int32), ragged.rows.astype(np.int32))
