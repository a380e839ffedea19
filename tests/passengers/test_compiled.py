"""Stored machine code is used only while its sources stand, and no private hook is essential."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

FILES = {
    "__init__.py": "",
    "parts/__init__.py": "",
    "parts/constants.py": "SCALE = 2\n",
    "parts/steps.py": """
from fleetline.passengers.jit.compiled import inlined
from .constants import SCALE

@inlined
def step(x):
    return x * SCALE + 1
""",
    "tuples.py": "import collections\nPair = collections.namedtuple('Pair', 'a b')\n",
    "unrelated.py": "NAME = 1\n",
    "kernel.py": """
from fleetline.passengers.jit.compiled import compiled
from toy.parts import steps

@compiled
def kernel(pair):
    return steps.step(pair.a)
""",
}
PROGRAM = """
import toy.unrelated
from toy.kernel import kernel
from toy.tuples import Pair
print(kernel(Pair(10, 100)), "stored" if kernel.stats.cache_hits else "compiled")
"""


@pytest.fixture(autouse=True)
def _package(_in_own_folder, monkeypatch):
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    for name, source in FILES.items():
        Path("toy", name).parent.mkdir(exist_ok=True)
        Path("toy", name).write_text(source)


def answer(first=""):
    words = [sys.executable, "-B", "-c", first + PROGRAM]
    return subprocess.run(words, stdout=subprocess.PIPE, text=True, check=True).stdout.strip()


def edit(name, old, new):
    Path("toy", name).write_text(FILES[name].replace(old, new))


def test_a_kernel_is_compiled_again_only_when_what_it_is_built_from_changes():
    assert answer() == "21 compiled"
    edit("unrelated.py", "1", "2")
    assert answer() == "21 stored"
    edit("parts/steps.py", "+ 1", "+ 2")
    assert answer() == "22 compiled"
    edit("parts/constants.py", "2", "3")
    assert answer() == "32 compiled"
    assert len(list(Path("toy").rglob("*.nbc"))) == 1
    edit("tuples.py", "a b", "b a")
    assert answer() == "302 compiled"


@pytest.mark.skipif(os.name == "nt", reason="Windows has no limit on a file's size")
def test_code_that_finds_no_room_on_disk_runs_and_leaves_no_old_code_in_its_place():
    assert answer() == "21 compiled"
    edit("parts/constants.py", "2", "3")
    room_for_the_index = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000))"
    assert answer(room_for_the_index) == "31 compiled"
    assert answer() == "31 compiled"


def test_of_two_processes_that_need_a_kernel_one_compiles_it_and_the_other_waits():
    with ThreadPoolExecutor(2) as pool:
        assert sorted(pool.map(answer, ["", ""])) == ["21 compiled", "21 stored"]


# Numba needs its own hooks, so they are hidden only while Fleetline looks for them.
HIDING = """
import numba.core.{module} as module
owner = eval("module.{name}".rpartition(".")[0])
attribute = "{name}".rpartition(".")[2]
hook = vars(owner)[attribute]
delattr(owner, attribute)
import toy.kernel
from fleetline.passengers.jit.compiled import awaits_storing, on_compiling
with on_compiling(print):
    print(awaits_storing(toy.kernel.kernel))
setattr(owner, attribute, hook)
"""


@pytest.mark.parametrize(
    ("module", "name", "can_store"),
    [
        ("caching", "CompileResultCacheImpl", False),
        ("caching", "Cache._index_key", False),
        ("cpu", "CPUTargetOptions", True),
        ("event", "install_listener", True),
    ],
)
def test_a_kernel_gives_the_same_answer_without_a_private_hook(module, name, can_store):
    hiding = HIDING.format(module=module, name=name)
    assert answer(hiding).splitlines() == [str(can_store), "21 compiled"]
    assert any(Path("toy").rglob("*.nbc")) == can_store


def test_the_demo_gives_the_same_figures_without_any_private_hook():
    program = """
import fleetline
from fleetline.examples import TWENTE
result = fleetline.evaluate(fleetline.load(TWENTE), simulate=True)
print(result.summary["perceived_minutes"], result.segments.write_csv(), result.lines.write_csv())
"""
    no_hooks = """
import pkgutil
resolve = pkgutil.resolve_name
pkgutil.resolve_name = lambda name: resolve(name + "_gone")
from fleetline.passengers.jit import compiled
pkgutil.resolve_name = resolve
assert not (compiled._HAS_CACHE_HOOKS or compiled._HAS_EVENTS)
"""
    plain, usual = (
        subprocess.check_output([sys.executable, "-c", first + program], text=True)
        for first in (no_hooks, "")
    )
    assert plain == usual


# Windows denies a new file in a read-only folder, though `os.access` allows it.
WINDOWS = """
import os, sys
refusals = []
def refuse(event, arguments):
    if event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR):
        path = os.path.abspath(str(arguments[0]))
        if {refused}:
            refusals.append(path)
            assert len(refusals) < 4, "A folder is tried again and again."
            raise PermissionError(13, "Access is denied", path)
    assert not event.startswith("tempfile."), "On Windows this would all but hang."
from numba.core import caching
import fleetline.passengers.jit.cache
caching.AppDirs.user_cache_dir = os.path.abspath("user")
sys.addaudithook(refuse)
"""


@pytest.mark.parametrize(
    ("refused", "folders", "second_run"),
    [
        ("'__pycache__' in path", {"user"}, "21 stored"),
        # A short name would fit beside the source, but those of the cache would not.
        ("len(os.path.relpath(path)) > 60 + 20 * ('toy' not in path)", {"user"}, "21 stored"),
        ("True", set(), "21 compiled"),
    ],
)
def test_a_folder_that_takes_no_code_is_tried_once_and_passed_over(refused, folders, second_run):
    windows = WINDOWS.format(refused=refused)
    assert [answer(windows), answer(windows)] == ["21 compiled", second_run]
    assert {path.parts[0] for path in Path().rglob("*.nbc")} == folders


def test_the_folder_that_the_user_names_comes_first(monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(Path("named").resolve()))
    assert answer() == "21 compiled"
    assert [path.parts[0] for path in Path().rglob("*.nbc")] == ["named"]
