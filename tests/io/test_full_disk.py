"""A limit on the size of files stands in for a full disk: either makes a write fail halfway."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.feeds import EVERY_20, timetable, write_feed
from tests.support.studies import run, write

pytestmark = pytest.mark.skipif(os.name == "nt", reason="Windows has no limit on a file's size")

LIMIT = """
import resource
def limit(size):
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))
"""
# Each format fails at its start, at its end, and in between.
WRITERS = """
import sys
from pathlib import Path
import numpy as np, polars as pl
from fleetline.errors import InputError
from fleetline.io.folders.folder import Destination
from fleetline.io.omx import write_omx
from fleetline.io.plain_files import write_csv, write_json, write_zip
from fleetline.report.workbook import write_workbook

values = np.random.default_rng(0).random((600, 600))
frame = pl.DataFrame(values[:, :3])
parts = [(name, slice(i, i + 200), values[:, :200]) for i in (0, 200, 400) for name in "ab"]
write = {
    "csv": lambda path: write_csv(frame, path),
    "json": lambda path: write_json(frame.rows(), path),
    "zip": lambda path: write_zip({"stops.txt": frame.write_csv().encode()}, path),
    "xlsx": lambda path: write_workbook({"legs": frame}, path),
    "omx": lambda path: write_omx(list(map(str, range(600))), parts, path),
}[sys.argv[1]]
write(whole := Path("whole"))
size = whole.stat().st_size
for room in (0, 100, 3000, size // 3, size // 2, size - 1):
    limit(room)
    try:
        with Destination(Path("out"), ["file"]).staged() as stage:
            write(stage / "file")
    except InputError as error:
        print(error)
"""
MESSAGE = "there is no room on the disk"


def python(program, *words):
    Path("temporary").mkdir(exist_ok=True)
    return subprocess.run(
        [sys.executable, "-c", LIMIT + program, *words],
        capture_output=True,
        text=True,
        check=False,
        env=os.environ | {"TMPDIR": str(Path("temporary").resolve())},
    )


def contents():
    return {path: path.is_file() and path.read_bytes() for path in Path("out").rglob("*")}


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["csv", "json", "zip", "xlsx", "omx"])
def test_every_format_fails_with_the_one_message_and_leaves_nothing(kind):
    done = python(WRITERS, kind)
    assert (done.returncode, done.stderr, done.stdout.count(MESSAGE)) == (0, "", 6)
    assert not [*contents(), *Path("temporary").iterdir()]


def test_ctrl_c_while_skims_are_written_is_no_crash():
    done = python("""
import signal
from pathlib import Path
import numpy as np
from fleetline.io import omx

signal.signal(signal.SIGINT, signal.default_int_handler)
write = omx._DeferredErrorFile.write
omx._DeferredErrorFile.write = lambda *args: signal.raise_signal(signal.SIGINT) or write(*args)
try:
    omx.write_omx(["a"], [("m", slice(1), np.ones((1, 1)))], Path("skims.omx"))
except KeyboardInterrupt:
    print(signal.getsignal(signal.SIGINT) is signal.default_int_handler)
""")
    assert (done.returncode, done.stderr, done.stdout) == (0, "", "True\n")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "again", "room"),
    [
        (["evaluate", "."], ["--set", "fleet.limit=9"], 100_000),  # All but the report fit.
        pytest.param(
            ["sweep", ".", "--vary", "fleet.limit=8"],
            ["--vary", "fleet.limit=9"],
            1000,
            marks=pytest.mark.slow,
        ),
        (["init", "feed.zip"], ["--force", "--set", "fleet.limit=9"], 500),
    ],
)
def test_a_command_says_so_once_and_leaves_earlier_files_as_they_were(words, again, room):
    write()
    write_feed(**timetable(*EVERY_20))
    assert run(*words, "--out", "out").exit_code == 0
    before = contents()
    program = f"limit({room}); from fleetline.cli import main; main()"
    done = python(program, *words, *again, "--out", "out", "--quiet")
    assert (done.returncode, MESSAGE in done.stderr) == (2, True), done.stderr
    assert (len(done.stderr.splitlines()), contents()) == (1, before)
