"""The package as a user gets it: a wheel, with no extras, outside the checkout."""

import json
import os
import subprocess
import sys
import venv
from pathlib import Path

import pytest

from tests.support.paths import ROOT

pytestmark = [pytest.mark.slow, pytest.mark.skipif(os.name == "nt", reason="uses POSIX paths")]


def call(*words, **options):
    return subprocess.run(words, capture_output=True, text=True, check=False, **options)


def test_the_wheel_runs_the_demo_and_caches_its_kernels_though_its_folder_is_read_only(tmp_path):
    subprocess.run([sys.executable, "-m", "build", "--wheel", "--outdir", "dist", ROOT], check=True)
    venv.create("env", with_pip=True)
    subprocess.run(
        ["env/bin/pip", "install", "--quiet", "--no-compile", *Path("dist").iterdir()], check=True
    )
    # Root may write anywhere, but nobody can make a folder where a file has its name.
    for module in Path("env/lib").glob("*/site-packages/fleetline/**/__init__.py"):
        (module.parent / "__pycache__").touch()
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= {"XDG_CACHE_HOME": str(tmp_path / "cache"), "HOME": str(tmp_path)}

    first, second = (
        call("env/bin/fleetline", "demo", "--json", "--gtfs", "--xlsx", env=environment)
        for _ in range(2)
    )
    assert json.loads(first.stdout)["vehicles"] == 16, first.stderr
    assert first.stdout == second.stdout
    assert ("Compiling" in first.stderr, "Compiling" in second.stderr) == (True, False)

    skims = call("env/bin/fleetline", "demo", "--skims", env=environment)
    assert (skims.returncode, "pip install" in skims.stderr) == (2, True)
