"""A cluster that fails. Each test starts a scheduler and workers of its own, on loopback."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import polars as pl
import pytest
from distributed import Client

import fleetline
from fleetline.api import workers as cluster_module
from tests.support.studies import write

pytestmark = [pytest.mark.slow, pytest.mark.skipif(os.name == "nt", reason="uses POSIX signals")]

VARY = {"fleet.vehicles": range(2, 22)}
LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


class Cluster:
    def __init__(self):
        self.processes = []
        self.scheduler = self._dask("scheduler", "--port", "0", "--scheduler-file", "dask.json")
        file = Path("dask.json")
        while not (file.exists() and file.read_text().endswith("}")):
            assert self.scheduler.poll() is None
            time.sleep(0.05)
        self.address = json.loads(file.read_text())["address"]

    def add_worker(self, version=fleetline.__version__):
        first = f"import fleetline; fleetline.__version__ = {version!r}"
        worker = self._dask("worker", self.address, "--no-nanny", "--nthreads", "1", first=first)
        with Client(self.address) as client:
            client.wait_for_workers(len(self.processes) - 1, timeout=120)
        return worker

    def sweep(self, after_three=lambda: None):
        """The message with which the sweep ends."""

        def progress(message):
            if message.startswith("Sweeping: 3 of"):
                after_three()

        with pytest.raises(fleetline.InputError) as caught:
            fleetline.sweep(write(), VARY, out="out", scheduler=self.address, progress=progress)
        return str(caught.value)

    def _dask(self, *words, first="pass"):
        program = f"{first}; from dask.__main__ import main; main()"
        self.processes.append(subprocess.Popen([sys.executable, "-c", program, *words, *LOOPBACK]))
        return self.processes[-1]


@pytest.fixture
def cluster(_in_own_folder, monkeypatch):
    monkeypatch.setattr(cluster_module, "_RESTART_S", 1)
    started = Cluster()
    yield started
    for process in started.processes:
        process.kill()
        process.wait()


def assert_written_as_far_as_it_came(message):
    rows = pl.read_csv("out/sweep.csv")
    done = len(rows.filter(status="planned"))
    assert 3 <= done == len(list(Path("out/runs").iterdir())) < len(rows) == 20
    assert "of 20 combinations that were done" in message
    assert rows["reason"][-1].startswith("Not planned.")
    assert Path("out/sweep.html").exists()


@pytest.mark.parametrize("how", ["SIGKILL", "SIGTERM", "SIGSTOP"])
def test_a_sweep_whose_scheduler_dies_says_so_and_writes_what_it_has(cluster, monkeypatch, how):
    monkeypatch.setattr(cluster_module, "_ANSWER_S", 10)
    monkeypatch.setattr(cluster_module, "_RESTART_S", 30)  # Told to end, it ends its workers first.
    cluster.add_worker()
    message = cluster.sweep(lambda: cluster.scheduler.send_signal(getattr(signal, how)))
    assert message.startswith(f"The Dask scheduler at {cluster.address} stopped answering.")
    assert_written_as_far_as_it_came(message)


def test_a_sweep_whose_last_worker_dies_says_so_and_can_be_resumed(cluster):
    message = cluster.sweep(cluster.add_worker().kill)
    assert message.startswith(f"The last worker at {cluster.address} is gone")
    assert_written_as_far_as_it_came(message)
    done = fleetline.sweep(write(), VARY, out="out")
    assert (done.reused >= 3, set(done.rows["status"])) == (True, {"planned"})


def test_a_worker_of_another_version_is_refused_before_anything_is_planned(cluster):
    cluster.add_worker("0.0.9")
    assert f"has Fleetline 0.0.9. Install Fleetline {fleetline.__version__}" in cluster.sweep()
    assert not Path("out").exists()


def test_a_worker_of_another_version_that_joins_later_is_refused_too(cluster):
    first = cluster.add_worker()

    def take_over():
        cluster.add_worker("0.0.9")
        first.kill()  # Else Dask may give it all that is left, and never ask the newcomer.

    message = cluster.sweep(take_over)
    assert "has Fleetline 0.0.9" in message
    assert_written_as_far_as_it_came(message)
