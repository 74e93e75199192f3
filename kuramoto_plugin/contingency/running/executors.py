"""Run the chunks of a job here, on a ``concurrent.futures`` executor, or on a Dask cluster."""

import hashlib
import logging
import math
import os
import pickle
import sys
import tempfile
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError, Executor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple, Protocol, TypeVar

from kuramoto_plugin.core.checks import check_count
from kuramoto_plugin.core.errors import InputError, SolveError

# Chunks in flight for each worker thread: enough that none waits, and few enough for flat memory.
_AHEAD = 3
_ASSUMED_WORKERS = 16
_JOBS_KEPT = 2
_CONTAINER_LIMITS = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"

Solved = TypeVar("Solved", covariant=True)


class Job(Protocol[Solved]):
    """Work that can be pickled, and solved a chunk at a time."""

    def solve(self, chunk: range, threads: int, /) -> Solved: ...


_jobs: dict[str, Job[Any]] = {}
_loading = threading.Lock()


class _Ticket(NamedTuple):
    """Where a worker finds a job, unless it has kept it from an earlier chunk."""

    digest: str
    source: Path | bytes | None

    @classmethod
    def holding(cls, payload: bytes) -> "_Ticket":
        return cls(hashlib.sha256(payload).hexdigest(), payload)


def check_executor(executor: Any) -> None:
    if not (executor is None or isinstance(executor, Executor) or _is_dask(executor)):
        raise InputError(
            "executor must be a concurrent.futures.Executor or a dask.distributed.Client, "
            f"not {executor!r:.60}"
        )


def check_threads(threads: int | None, in_process: bool) -> int:
    """The number of threads. By default it is one a processor, or 1 on an executor's workers."""
    if threads is not None:
        return check_count("threads", threads, least=1)
    if not in_process:
        return 1
    usable = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else ()
    return len(usable) or os.cpu_count() or 1


def usable_memory() -> float:
    """The bytes that the machine has, or its container; infinite where that is not known."""
    sizes = [math.inf]
    with suppress(AttributeError, ValueError, OSError):
        sizes.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path in _CONTAINER_LIMITS:
        with suppress(ValueError, OSError):
            sizes.append(int(Path(path).read_text()))
    return min(size for size in sizes if size > 0)


def solve_chunks(
    job: Job[Solved], chunks: Sequence[range], executor: Any, threads: int
) -> Generator[Solved, None, None]:
    """The records of each chunk, in order. Closing the generator cancels what is still to come."""
    if executor is None or not chunks:
        yield from (job.solve(chunk, threads) for chunk in chunks)
        return
    try:
        yield from (_on_dask if _is_dask(executor) else _on_executor)(
            job, chunks, executor, threads
        )
    except (Exception, CancelledError) as error:
        cause = " ".join(str(error).split())
        raise SolveError(f"the executor failed: {type(error).__name__}: {cause}") from error


@contextmanager
def dask_client(address: str, timeout: float = 10.0) -> Iterator[Any]:
    try:
        from distributed import Client
        from distributed.utils import silence_logging_cmgr
    except ImportError:
        raise InputError("a scheduler needs Dask: install kuramoto-plugin[dask]") from None
    try:
        client = Client(address, timeout=timeout, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    # Dask logs pages of tracebacks for a lost scheduler, which reaches the caller as one error.
    with silence_logging_cmgr(logging.CRITICAL), client:
        yield client


def _is_dask(executor: Any) -> bool:
    return "distributed" in sys.modules and isinstance(executor, sys.modules["distributed"].Client)


def _in_order(
    chunks: Sequence[range], submit: Callable[[range], Any], workers: Callable[[], int]
) -> Iterator[tuple[range, Any]]:
    waiting, running = deque(chunks), deque[tuple[range, Any]]()
    try:
        while waiting or running:
            for _ in range(min(len(waiting), _AHEAD * workers() - len(running))):
                running.append((waiting[0], submit(waiting.popleft())))
            yield running[0][0], running[0][1].result()
            running.popleft()
    finally:
        for _, future in running:
            with suppress(Exception):  # the executor may be gone, which is then the real error
                future.cancel()


def _on_dask(
    job: Job[Solved], chunks: Sequence[range], client: Any, threads: int
) -> Iterator[Solved]:
    import dask

    # Scattered data dies with its workers. The result of a task is made again. Dask drops it from
    # an idle worker, so it is a ticket and not the job, whose factors would go with it.
    with dask.config.set({"distributed.admin.large-graph-warning-threshold": "100 GB"}):
        shared = client.submit(_Ticket.holding, pickle.dumps(job), pure=False)
    for _, rows in _in_order(
        chunks,
        lambda chunk: client.submit(_solve, shared, chunk, threads, pure=False),
        lambda: max(1, sum(client.nthreads().values())),
    ):
        yield rows


def _on_executor(
    job: Job[Solved], chunks: Sequence[range], executor: Executor, threads: int
) -> Iterator[Solved]:
    """Executors cannot address a worker, but most share our disk."""
    payload = pickle.dumps(job)
    sent_along = _Ticket.holding(payload)
    ticket = sent_along._replace(source=None)
    with ExitStack() as stack:
        with suppress(OSError):
            path = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "job.pickle"
            path.write_bytes(payload)
            ticket = ticket._replace(source=path)
        for chunk, rows in _in_order(
            chunks,
            lambda chunk: executor.submit(_solve, ticket, chunk, threads),
            lambda: getattr(executor, "_max_workers", _ASSUMED_WORKERS),
        ):
            if rows is None:
                rows = executor.submit(_solve, sent_along, chunk, threads).result()
            yield rows


def _solve(ticket: _Ticket, chunk: range, threads: int) -> Any:
    """Runs on a worker. ``None`` asks for the job to be sent along."""
    with _loading:
        job = _jobs.pop(ticket.digest, None)
        if job is None and (job := _load(ticket)) is None:
            return None
        _jobs[ticket.digest] = job
        if len(_jobs) > _JOBS_KEPT:
            del _jobs[next(iter(_jobs))]
    return job.solve(chunk, threads)


def _load(ticket: _Ticket) -> Job[Any] | None:
    try:
        payload = ticket.source.read_bytes() if isinstance(ticket.source, Path) else ticket.source
    except OSError:
        return None
    # On another machine, the path could hold anything.
    is_ours = payload and hashlib.sha256(payload).hexdigest() == ticket.digest
    return pickle.loads(payload) if payload and is_ours else None
