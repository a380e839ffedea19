import os
import signal
import time
from pathlib import Path

import polars as pl
import pytest
from distributed import Client, LocalCluster

import fleetline
from fleetline.api import workers
from fleetline.api.starting import copy_example
from tests.support.studies import run, run_json, start, write

pytestmark = pytest.mark.slow

BUSY = "origin,destination,trips\nA,C,190\n"


def test_every_combination_is_a_row_and_a_bad_one_has_its_reason():
    rows = fleetline.sweep(
        write(demand=BUSY), {"fleet.vehicles": [0, 5], "fleet.limit": [20, 30, -1]}, out="out"
    ).rows
    assert rows["status"].to_list() == [
        "infeasible",
        "infeasible",
        "failed",
        "planned",
        "planned",
        "failed",
    ]
    assert rows["unserved"][3:5].to_list() == pytest.approx([90, 40])
    assert "minimum service needs 1" in rows["reason"][0]
    assert "fleet.limit is -1" in rows["reason"][2]
    assert pl.read_csv("out/sweep.csv").equals(rows)


def test_only_what_is_missing_damaged_or_changed_is_planned_again():
    def again(*fleets):
        return fleetline.sweep("scenario.toml", {"fleet.vehicles": fleets}, out="out")

    write(demand=BUSY)
    first = again(2, 3, 4)
    Path("out", first.rows["saved"][0]).write_text('{"format"')
    Path("scenario.toml").write_text("# A comment.\n" + Path("scenario.toml").read_text())
    second = again(2, 3, 4, 5)
    assert second.reused == 2
    assert second.rows.head(3).equals(first.rows)

    write(demand=BUSY.replace("190", "191"))
    third = again(2)
    assert (third.reused, third.rows["trips"][0]) == (0, 191)


def test_values_may_be_text_or_lists_and_an_unknown_key_is_an_error():
    varied = ("--vary", "fleet.headways_min=[10,20],[15]", "--vary", "planning.method=alternate")
    assert [row["fleet.headways_min"] for row in run_json("sweep", write(), *varied)["rows"]] == [
        "[10, 20]",
        "[15]",
    ]
    done = run("sweep", write(), "--vary", "fleet.size=1,2")
    assert (done.exit_code, "fleet.size is not a setting" in done.stderr) == (2, True)


class Fatal:
    """Ends the process that unpacks it."""

    def __reduce__(self):
        return os._exit, (1,)


def test_a_local_worker_that_dies_costs_one_row():
    scenario = fleetline.load(write())
    records = dict(workers.on_this_machine(enumerate([Fatal(), scenario, scenario]), 3, 0))
    assert [records[i]["status"] for i in range(3)] == ["failed", "planned", "planned"]


VARY = {"fleet.vehicles": list(range(12, 32))}


def comparable(rows):
    return rows.drop("saved").write_csv()


@pytest.fixture(scope="module")
def local_rows(tmp_path_factory):
    folder = tmp_path_factory.mktemp("local")
    return comparable(fleetline.sweep(copy_example(folder), VARY, out=folder / "out").rows)


@pytest.fixture
def cluster(tmp_path, monkeypatch):
    """Two worker processes on loopback, in a folder from which no input can be seen."""
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path / "elsewhere")
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as started:
        monkeypatch.chdir(tmp_path)
        yield started


@pytest.mark.parametrize("kill_a_worker", [False, True])
def test_a_cluster_gives_the_rows_of_a_local_run(cluster, local_rows, kill_a_worker):
    with Client(cluster) as client:
        pids = list(client.run(os.getpid).values())

    def progress(message):
        if kill_a_worker and message.startswith("Sweeping: 5 of"):
            os.kill(pids.pop(), signal.SIGKILL)

    scenario = copy_example(Path("study"))
    done = fleetline.sweep(
        scenario, VARY, out="out", scheduler=cluster.scheduler_address, progress=progress
    )
    assert comparable(done.rows) == local_rows
    assert len(pids) == 2 - kill_a_worker


@pytest.mark.parametrize("on_cluster", [False, True])
def test_a_sweep_that_is_killed_resumes(request, local_rows, on_cluster):
    address = request.getfixturevalue("cluster").scheduler_address if on_cluster else None
    scenario, values = copy_example(Path("study")), ",".join(map(str, VARY["fleet.vehicles"]))
    words = ["sweep", scenario, "--vary", f"fleet.vehicles={values}", "--out", "out", "--quiet"]
    process = start(*words, *(["--scheduler", address] if address else []), start_new_session=True)
    while len(list(Path("out/runs").glob("*.json"))) < 3 and process.poll() is None:
        time.sleep(0.01)
    os.killpg(process.pid, signal.SIGKILL)
    process.wait()

    done = fleetline.sweep(scenario, VARY, out="out", scheduler=address)
    assert 3 <= done.reused < len(done.rows)
    assert comparable(done.rows) == local_rows
