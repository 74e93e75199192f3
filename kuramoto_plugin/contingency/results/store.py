"""A study on disk: a directory of Parquet files, one for each chunk, and a manifest."""

import hashlib
import json
import logging
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from kuramoto_plugin.cases import branch_shunts, emergency_voltage_limits, static_units
from kuramoto_plugin.contingency.results import corrections, parts
from kuramoto_plugin.contingency.rule.records import Outcomes
from kuramoto_plugin.contingency.running.job import Job
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.files.atomic import atomic_write
from kuramoto_plugin.files.lock import LOCK_NAME, locked

FORMAT_VERSION = 1
# Rises whenever stored entries are corrected. Releases 0.1 and 0.2 stored no such number.
_RULE = 3
# Two engines may differ by this much, in radians, on the same entry.
_SAME_ANGLE = 2e-3

# Parquet readers pass over names that start with an underscore or a dot.
_MANIFEST = "_study.json"
_UNFINISHED = (".part-*.parquet", "._study.*.json")


class Store:
    """A part appears whole or not at all, so whichever are there need not be computed again."""

    def __init__(self, path: Path, job: Job, chunk_size: int) -> None:
        """``chunk_size`` gives way to that of a study that is there."""
        self._path, self._job, self.chunk_size = path, job, chunk_size
        self._stamp = {"format_version": FORMAT_VERSION, "fingerprint": job.fingerprint()}
        self._stamp["rule"], self._has_told = _RULE, False
        # These are not in the fingerprint, or a study that is older than they are would not resume.
        self._digests = {
            "branch_shunts": _digest(branch_shunts(job.case).view(np.float64)),
            "limits_and_units": _digest(
                *emergency_voltage_limits(job.case),
                static_units(job.case),
                job.solution.system.generators.capacity,
            ),
        }

    @contextmanager
    def opened(self) -> Iterator["Store"]:
        """Begin or resume the study, and keep other processes out meanwhile."""
        with ExitStack() as stack:
            try:
                if not self._resume():
                    self._make_directory()
                if self._is_writable():
                    stack.enter_context(locked(self._path))
                    for unfinished in self._unfinished():
                        unfinished.unlink(missing_ok=True)
                if not self._resume():  # another process may have begun one before the lock
                    self._begin()
            except OSError as error:
                raise InputError(f"cannot write {self._path}: {error.strerror}") from error
            yield self

    def has(self, chunk: range) -> bool:
        return self._part(chunk.start).exists()

    def write(self, chunk: range, found: Outcomes) -> None:
        part = parts.to_arrow(self._job, np.arange(chunk.start, chunk.stop), found)
        part = part.replace_schema_metadata({key: str(value) for key, value in self._stamp.items()})
        with atomic_write(self._part(chunk.start)) as temporary, temporary.open("wb") as file:
            pq.write_table(
                part,
                file,
                compression="zstd",
                write_page_checksum=True,
                use_dictionary=not self._job.options.states,
            )

    def read(self, chunk: range, threads: int) -> Outcomes:
        path = self._part(chunk.start)
        try:
            with pq.ParquetFile(path, page_checksum_verification=True) as file:
                part = file.read(use_threads=False)
            stamp = (part.schema.metadata or {}).get(b"fingerprint", b"").decode()
            is_ours = stamp == self._stamp["fingerprint"]
            if not (is_ours and np.array_equal(part["index"], np.arange(chunk.start, chunk.stop))):
                raise InputError("it is no part of this study")
            found = parts.from_arrow(self._job, part)
        except (OSError, ValueError, KeyError, pa.ArrowException) as error:
            cause = " ".join(str(error).split())
            raise InputError(f"{path}: {cause}; remove it to have it computed again") from None
        if part.schema.metadata.get(b"rule") == str(_RULE).encode():
            return found
        return self._corrected(chunk, found, parts.is_complete(part), threads)

    def _corrected(self, chunk: range, old: Outcomes, is_complete: bool, threads: int) -> Outcomes:
        """Bring a part that an earlier release stored up to date."""
        job, index = self._job, np.arange(chunk.start, chunk.stop)
        entries = np.flatnonzero(corrections.stale_entries(job, index, old.rows, is_complete))
        found = old.replaced(entries, job.solve(index[entries], threads)) if len(entries) else old
        before, after = old.rows["max_angle"], found.rows["max_angle"]
        if not (self._has_told or np.allclose(before, after, atol=_SAME_ANGLE, equal_nan=True)):
            self._has_told = True
            logging.getLogger("kuramoto_plugin").warning(
                f"{self._path}: {corrections.TO_SOME_ENTRIES}"
            )
        if self._is_writable():
            self.write(chunk, found)
        return found

    def _is_writable(self) -> bool:
        return os.access(self._path, os.W_OK)

    def _part(self, start: int) -> Path:
        return self._path / f"part-{start:0{len(str(len(self._job)))}d}.parquet"

    def _unfinished(self) -> list[Path]:
        return [path for pattern in _UNFINISHED for path in self._path.glob(pattern)]

    def _resume(self) -> bool:
        """Is this study there already? Any other is refused."""
        path = self._path / _MANIFEST
        if not path.exists():
            return False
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
        self._check_is_ours(fingerprint, manifest)
        self.chunk_size = chunk_size
        return True

    def _check_is_ours(self, fingerprint: str, manifest: dict[str, Any]) -> None:
        is_same = fingerprint == self._stamp["fingerprint"] and all(
            manifest.get(name, digest) == digest for name, digest in self._digests.items()
        )
        is_old = "rule" not in manifest
        if not is_same:
            reasons = corrections.to_the_inputs(self._job) if is_old else ()
            raise InputError(
                f"{self._path} holds another study: its case, outages, scenarios or options differ"
                f"{''.join(f', or {reason}' for reason in reasons)}; choose another output"
            )
        if is_old and (corrected := "; ".join(corrections.to_every_entry(self._job))):
            raise InputError(
                f"{self._path} cannot resume, since an earlier release stored it and its entries "
                f"have been corrected: {corrected}. It is left as it is; choose another output"
            )

    def _make_directory(self) -> None:
        path = self._path
        ours = {*self._unfinished(), path / LOCK_NAME, path / _MANIFEST}
        if path.exists() and not (path.is_dir() and set(path.iterdir()) <= ours):
            raise InputError(f"{path} exists and holds no study; choose another output")
        path.mkdir(exist_ok=True)

    def _begin(self) -> None:
        job, options = self._job, self._job.options
        facts: dict[str, object] = {"count": len(job), "chunk_size": self.chunk_size}
        facts |= {"gamma": options.gamma, "ac": options.ac} | options.extras()
        facts |= self._digests | ({"skipped": job.skipped} if job.skipped else {})
        if monitor := options.watched:
            facts["interfaces"] = [interface.name for interface in monitor.interfaces]
        if options.states:
            keeping = job.baseline.keeping
            facts |= {
                "bus_rows": keeping.bus_rows.tolist(),
                "branch_rows": keeping.branch_rows.tolist(),
            }
        with atomic_write(self._path / _MANIFEST) as temporary:
            temporary.write_text(json.dumps(self._stamp | facts, indent=2) + "\n")


def _digest(*arrays: NDArray[Any]) -> str:
    return hashlib.sha256(b"".join(array.astype("<f8").tobytes() for array in arrays)).hexdigest()
