"""Runs that are killed, and runs side by side."""

import itertools
import multiprocessing
import os
import shutil
import signal
import sys
from pathlib import Path

import pytest

from fleetline.io.folders.folder import Destination, prepare

pytestmark = pytest.mark.skipif(os.name == "nt", reason="forks, and sends SIGKILL")

OUT = Path("out")
OLD = dict.fromkeys(("main.json", "table.txt", "edited.txt", "extra.zip"), "old")
NEW = dict.fromkeys(("main.json", "table.txt", "edited.txt", "other.zip"), "new")


def write(files):
    with Destination(OUT, list(files)).staged() as stage:
        for name, text in files.items():
            (stage / name).write_text(text)


def contents():
    """Of all but the ledger, so that a hidden folder that is left shows."""
    paths = (path for path in OUT.iterdir() if path.name != ".fleetline.json")
    return {path.name: path.is_file() and path.read_text() for path in paths}


def forked(work):
    process = multiprocessing.get_context("fork").Process(target=work)
    process.start()
    return process


def killed(work, when):
    """Run `work` in a process that is killed before the first change on disk for which `when`."""

    def hook(event, arguments):
        changes = event in ("os.rename", "os.remove", "os.mkdir", "os.rmdir") or (
            event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
        )
        if changes and when(event, arguments):
            os.kill(os.getpid(), signal.SIGKILL)

    process = forked(lambda: (sys.addaudithook(hook), work()))
    process.join()
    assert process.exitcode in (0, -signal.SIGKILL)
    return process.exitcode != 0


def at_step(step):
    count = itertools.count()
    return lambda *_: next(count) == step


def as_the_main_file_arrives(event, arguments):
    return event == "os.rename" and Path(arguments[1]) == OUT / "main.json"


def start_afresh():
    shutil.rmtree(OUT, ignore_errors=True)
    write(OLD)
    (OUT / "edited.txt").write_text("mine")
    return contents(), NEW | {"edited.edited.txt": "mine"}


@pytest.mark.slow
def test_after_a_kill_at_any_step_the_next_run_finds_the_old_set_or_the_new():
    seen = []
    for step in itertools.count():
        sets = start_afresh()
        if not killed(lambda: write(NEW), at_step(step)):
            break
        if (OUT / "main.json").exists():  # Even before the repair, it is beside a whole set.
            assert {n: text for n, text in contents().items() if n[0] != "."} in sets
        prepare(OUT)
        seen.append(sets.index(contents()))
        write(NEW)  # The ledger went with its set.
        assert contents() == sets[1]
    assert seen == sorted(seen)
    assert (seen.count(0) > 10, seen[-1]) == (True, 1)


@pytest.mark.slow
def test_a_repair_that_is_killed_at_any_step_is_repaired():
    for step in itertools.count():
        old, _ = start_afresh()
        assert killed(lambda: write(NEW), as_the_main_file_arrives)
        was_killed = killed(lambda: prepare(OUT), at_step(step))
        prepare(OUT)
        assert contents() == old
        if not was_killed:
            break
    assert step > 10


def test_what_the_user_edits_between_a_kill_and_its_repair_stays():
    old, _ = start_afresh()
    assert killed(lambda: write(NEW), as_the_main_file_arrives)
    (OUT / "table.txt").write_text("later")
    prepare(OUT)
    assert contents() == old | {"table.txt": "later", "table.earlier.txt": "old"}


def test_a_live_runs_stage_is_left_alone():
    with Destination(OUT, ["main.json"]).staged() as stage:
        (stage / "main.json").write_text("slow")
        assert not killed(lambda: write(NEW), lambda *_: False)
        write(OLD)
    assert contents() == {"main.json": "slow"}


def test_runs_side_by_side_leave_one_whole_set():
    sets = [dict.fromkeys((*OLD, f"{n}.zip"), str(n)) for n in range(4)]
    processes = [forked(lambda files=files: [write(files) for _ in range(15)]) for files in sets]
    for process in processes:
        process.join()
    assert [process.exitcode for process in processes] == [0] * 4
    assert contents() in sets


def first_release_stage(files, *, long_ago):
    stage = OUT / ".fleetline-0123456789ab"
    (stage / "new").mkdir(parents=True)
    for name, text in files.items():
        (stage / name).write_text(text)
    for path in OUT.rglob("*") if long_ago else ():
        os.utime(path, (1e9, 1e9))
    return stage


@pytest.mark.parametrize("long_ago", [False, True])
def test_a_hidden_folder_of_the_first_release_goes_once_it_cannot_be_a_live_runs(long_ago):
    stage = first_release_stage({"new/summary.json": "half"}, long_ago=long_ago)
    prepare(OUT)
    assert contents() == ({} if long_ago else {stage.name: False})


@pytest.mark.parametrize("since", [{}, {"lines.csv": "later"}])
def test_a_swap_that_the_first_release_began_is_finished_unless_there_is_something_newer(since):
    first_release_stage({"old-0": "old", "new/lines.csv": "new"}, long_ago=True)
    for name, text in since.items():
        (OUT / name).write_text(text)
    prepare(OUT)
    assert contents() == {"lines.csv": "new"} | since
