"""Executors and a real Dask cluster on loopback give the serial result, bit for bit."""

import concurrent.futures
import json
import multiprocessing
import os
import signal
import socket
import sys
import time

import pytest

import markovgraph as mg
from markovgraph.cli import sampling
from tests.cli.commands import SMALL_ALLOY

distributed = pytest.importorskip("distributed")

ALLOY = mg.models.RandomAlloy(4, {"A": 1, "B": 4}, {"B": 2})
RUN = {"method": "kmc", "trajectories": 100_000, "steps": 400, "corrector": None, "rng": 3}


@pytest.fixture(scope="module")
def serial():
    return mg.estimate(ALLOY, workers=1, **RUN)


@pytest.fixture(scope="module")
def cluster(serial):
    """It starts after the serial run, so that its workers find the kernels compiled."""
    loopback = {"host": "127.0.0.1", "scheduler_port": 0, "worker_dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        silence_logs=50,
        **loopback,
    ) as cluster:
        yield cluster


def bits(result):
    return result.matrix.tobytes(), result.error.tobytes(), result.trajectories, result.warnings


def test_a_worker_killed_mid_run_changes_nothing(cluster, serial):
    def busy_worker():
        """Find a worker that is computing, once part of the run is done."""
        if any(
            prefix.state_counts["memory"] for prefix in cluster.scheduler.task_prefixes.values()
        ):
            return next(
                (w.address for w in list(cluster.scheduler.workers.values()) if w.processing), None
            )
        return None

    with distributed.Client(cluster) as client, concurrent.futures.ThreadPoolExecutor(1) as thread:
        process_ids = client.run(os.getpid)
        run = thread.submit(mg.estimate, ALLOY, executor=client, **RUN)
        while (victim := busy_worker()) is None:
            assert not run.done(), run.result()
            time.sleep(0.002)
        os.kill(process_ids[victim], signal.SIGKILL)
        assert not run.done()
        assert bits(run.result()) == bits(serial)
        client.wait_for_workers(2)
        assert process_ids[victim] not in client.run(os.getpid).values()


def test_the_command_uses_the_scheduler(command, cluster, tmp_path):
    words = [*SMALL_ALLOY, "--precision", 0.002, "--seed", 1]
    before = cluster.scheduler.n_tasks
    assert command.json(*words, "--scheduler", cluster.scheduler_address) == command.json(*words)
    assert cluster.scheduler.n_tasks > before
    (tmp_path / "scheduler.json").write_text(json.dumps({"address": cluster.scheduler_address}))
    words += ["--solutes", 2, 3, "--output"]
    command.text(*words, "here.csv")
    command.text(*words, "there.csv", "--scheduler", "scheduler.json")
    assert (tmp_path / "there.csv").read_bytes() == (tmp_path / "here.csv").read_bytes()


def test_a_pool_of_processes(serial):
    with concurrent.futures.ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert bits(mg.estimate(ALLOY, executor=pool, **RUN)) == bits(serial)


def test_a_scheduler_that_is_not_there(command, monkeypatch):
    monkeypatch.setattr(sampling, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        assert "Cannot reach a Dask scheduler" in command.refusal("alloy", "--scheduler", address)
        monkeypatch.setitem(sys.modules, "distributed", None)
        assert "needs Dask" in command.refusal("alloy", "--scheduler", address)
