"""``kuramoto compile``."""

from concurrent.futures import ThreadPoolExecutor

from kuramoto_plugin.cli.output import ALL_WELL, say
from kuramoto_plugin.contingency.running.executors import check_threads
from kuramoto_plugin.core.compiling import cache_root, rehearse
from kuramoto_plugin.core.errors import InputError

# The longest first.
_REHEARSALS = {
    "outages in AC": "kuramoto_plugin.contingency.engines.rehearsal:ac",
    "the lossless screen": "kuramoto_plugin.contingency.engines.rehearsal:lossless",
    "the AC limit": "kuramoto_plugin.grid.curve.rehearsal:curve",
    "the simulator": "simulator.dynamics.rehearsal:oscillators",
}


def compile_kernels() -> int:
    """Compile every kernel now, so that no later job on this kind of processor waits for it."""
    if (root := cache_root()) is None:
        raise InputError("no cache can be written; set NUMBA_CACHE_DIR to a folder that can")

    def run(purpose: str) -> None:
        process = rehearse(_REHEARSALS[purpose])
        complaints = process.communicate()[1].strip().splitlines()
        if process.returncode:
            cause = complaints[-1] if complaints else f"status {process.returncode}"
            raise InputError(f"the kernels for {purpose} could not be stored: {cause}")
        say(f"Ready: {purpose}.")

    with ThreadPoolExecutor(check_threads(None, in_process=True)) as pool:
        list(pool.map(run, _REHEARSALS))
    say(f"The kernels are in {root}.")
    return ALL_WELL
