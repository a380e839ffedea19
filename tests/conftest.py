import pytest
from hypothesis import HealthCheck, settings

from fleetline.cli import collect_garbage_seldom
from tests.support.paths import SHARED

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("seeded")
collect_garbage_seldom()


@pytest.hookimpl(tryfirst=True)  # before `-m` chooses among the tests
def pytest_collection_modifyitems(items):
    """Keep the first case of a test with `many_cases` quick, and make the others slow."""
    begun = set()
    for item in items:
        if item.get_closest_marker("many_cases"):
            if item.function in begun:
                item.add_marker(pytest.mark.slow)
            begun.add(item.function)


def pytest_runtest_setup(item):
    if item.get_closest_marker("shared") and not SHARED.is_dir():
        pytest.skip("the folder ../shared, with other people's data, is not beside this clone")


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
