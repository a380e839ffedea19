"""The package as a user gets it: a wheel or a git URL, with no extras, outside the checkout."""

import json
import os
import subprocess
import sys
import venv
from pathlib import Path

import pytest

from tests.support.browser import browsing, colours_on_map, needs_browser
from tests.support.paths import ROOT

pytestmark = [pytest.mark.slow, pytest.mark.skipif(os.name == "nt", reason="uses POSIX paths")]


def call(*words, **options):
    return subprocess.run(words, capture_output=True, text=True, check=False, **options)


def wheel():
    subprocess.run([sys.executable, "-m", "build", "--wheel", "--outdir", "dist", ROOT], check=True)
    return next(Path("dist").iterdir())


def git_url():
    if not (ROOT / ".git").exists():
        pytest.skip("this copy is no clone")
    return f"git+{ROOT.as_uri()}"


@needs_browser
@pytest.mark.parametrize("source", [wheel, git_url])
def test_an_install_plans_draws_and_serves_though_its_folder_is_read_only(source, tmp_path):
    venv.create("env", with_pip=True)
    subprocess.run(["env/bin/pip", "install", "--quiet", "--no-compile", source()], check=True)
    # Root may write anywhere, but nobody can make a folder where a file has its name.
    for module in Path("env/lib").glob("*/site-packages/fleetline/**/__init__.py"):
        (module.parent / "__pycache__").touch()
    environment = {
        name: value
        for name, value in os.environ.items()
        if name not in ("NUMBA_CACHE_DIR", "PYTHONPATH")
    }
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

    words = ["env/bin/fleetline", "serve", "results/demo", "--no-browser", "--quiet"]
    with subprocess.Popen(words, env=environment, stdout=subprocess.PIPE, text=True) as server:
        try:
            with browsing() as visit:
                live = visit(server.stdout.readline().strip())
                live.locator("#status", has_text="Settled").wait_for(timeout=120_000)
                for page in (live, visit("results/demo/report.html")):
                    page.locator("#map-views button", has_text="Lines").click()
                    assert len(colours_on_map(page) - {None}) > 1
        finally:
            server.kill()
