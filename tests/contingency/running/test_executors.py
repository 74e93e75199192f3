import multiprocessing
import os
import signal
import socket
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pyarrow.parquet as pq
import pytest
from distributed import Client, LocalCluster

import kuramoto_plugin as kp
from kuramoto_plugin.cli import main
from kuramoto_plugin.contingency.engines import compiled
from kuramoto_plugin.contingency.running import executors


@pytest.fixture(scope="module")
def expected():
    return kp.contingencies("case118", "N-2")


@pytest.fixture(scope="module")
def client(expected):
    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def assert_same(table, expected):
    for column in ("index", "verdict", "certified", "max_angle", "critical_edge", "severity"):
        np.testing.assert_array_equal(getattr(table, column), getattr(expected, column))


def test_dask_equals_in_process_and_factors_once_on_each_worker(client, expected):
    def count_engines():
        from kuramoto_plugin.contingency.engines.compiled import CompiledEngine as Engine

        if hasattr(Engine, "built"):
            return len(Engine.built)
        Engine.built, build = [], Engine.__init__
        Engine.__init__ = lambda *given: Engine.built.append(1) or build(*given)
        return 0

    def drop_replicas(done, total):
        """As Dask does by itself, every two seconds, on workers that are idle."""
        while any(client.processing().values()):
            time.sleep(0.01)
        client.amm.run_once()

    client.run(count_engines)
    table = kp.contingencies("case118", "N-2", executor=client, progress=drop_replicas)
    assert_same(table, expected)
    assert max(client.run(count_engines).values()) == 1


def test_dask_takes_ac_and_scenarios(client, tmp_path):
    path = tmp_path / "profiles.csv"
    path.write_text("load scale\n" + "\n".join(map(str, np.linspace(0.8, 1.2, 30))))
    for options in ({"ac": True}, {"scenarios": path}, {"ac": True, "scenarios": path}):
        remote = kp.contingencies("case39", executor=client, **options)
        assert remote.to_dict() == kp.contingencies("case39", **options).to_dict()


def test_the_command_line_takes_a_scheduler(client, capsys):
    command = ["contingencies", "case118", "--csv"]
    local = main(command), capsys.readouterr().out
    assert (
        main([*command, "--scheduler", client.scheduler.address]),
        capsys.readouterr().out,
    ) == local


def test_a_killed_worker_loses_nothing(client, expected, tmp_path):
    victims = list(client.run(os.getpid).values())[:1]

    def kill(done, total):
        if victims:
            assert done < total
            os.kill(victims.pop(), signal.SIGKILL)

    kp.study("case118", "N-2", executor=client, output=tmp_path, progress=kill)
    stored = pq.read_table(tmp_path)
    np.testing.assert_array_equal(stored["index"], expected.index)
    np.testing.assert_array_equal(stored["max_angle"], expected.max_angle)


def test_an_unreachable_scheduler_is_bad_input():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with (
            pytest.raises(kp.InputError, match=f"cannot reach a Dask scheduler at {address}"),
            executors.dask_client(address, timeout=0.3),
        ):
            pass


def test_processes_equal_in_process_and_a_dead_pool_keeps_finished_chunks(expected, tmp_path):
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert_same(kp.contingencies("case118", "N-2", executor=pool), expected)

        def kill(done, total):
            pool.submit(os._exit, 1).exception()

        with pytest.raises(kp.SolveError, match="executor failed: BrokenProcessPool"):
            kp.study("case118", "N-2", executor=pool, output=tmp_path, progress=kill)
    assert 0 < kp.study("case118", "N-2", output=tmp_path).resumed < len(expected)


@pytest.mark.parametrize("shares_our_disk", [True, False])
def test_threads_share_one_factorization(expected, monkeypatch, shares_our_disk):
    class Pool(ThreadPoolExecutor):
        def submit(self, function, ticket, *arguments):
            if not (shares_our_disk or isinstance(ticket.source, bytes)):
                ticket = ticket._replace(source=ticket.source.with_name("elsewhere"))
            return super().submit(function, ticket, *arguments)

    built, build = [], compiled.CompiledEngine
    monkeypatch.setattr(compiled, "CompiledEngine", lambda *given: built.append(1) or build(*given))
    monkeypatch.setattr(executors, "_jobs", {})
    with Pool(2) as pool:
        assert_same(kp.contingencies("case118", "N-2", executor=pool), expected)
    assert len(built) == 1
