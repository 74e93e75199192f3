"""Deal items into batches of lanes, and batches out to threads."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from kuramoto_plugin.contingency.kernels.batch import Items
from kuramoto_plugin.contingency.kernels.lanes import LANES
from kuramoto_plugin.core.arrays import Floats, Indices, sums

# With more branches than this in one outage, factoring afresh beats a low-rank update.
_MOST_BRANCHES = 8
_SHARES_PER_THREAD = 8


def branches_per_lane(items: Items) -> int:
    return min(int(np.diff(items.branch_starts).max(initial=1)), _MOST_BRANCHES)


def into_batches(items: Items, difficulty: Floats) -> Indices:
    """A batch takes as long as its slowest lane, so like goes with like, and the hardest first.

    ``difficulty`` is a guess for each branch. The last batch is padded with −1.
    """
    count = len(items.scenarios)
    owners = np.repeat(np.arange(count), np.diff(items.branch_starts))
    order = np.argsort(-sums(owners, difficulty[items.branches], count))
    if len(items.changes) > 1:
        order = order[np.argsort(items.scenarios[order], kind="stable")]
    return np.concatenate([order, np.full(-count % LANES, -1)]).reshape(-1, LANES)


def in_threads(work: Callable[[Iterator[Indices]], None], batches: Indices, threads: int) -> None:
    """Call ``work`` on each thread, with an iterator that hands out runs of batches to them all."""
    threads = min(threads, len(batches))
    if threads < 2:
        work(iter([batches]))
        return
    step = -(-len(batches) // (threads * _SHARES_PER_THREAD))
    shares = iter([batches[start : start + step] for start in range(0, len(batches), step)])
    with ThreadPoolExecutor(threads - 1) as pool:
        others = [pool.submit(work, shares) for _ in range(threads - 1)]
        work(shares)
        for other in others:
            other.result()
