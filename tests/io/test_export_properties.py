"""For seeded feeds and any change or plan, the export is valid and is what the result reports."""

import pytest

import fleetline
from tests.support.exports import EXPORT
from tests.support.feeds import feed_study
from tests.support.seeded_feeds import seeded_study
from tests.support.studies import study
from tests.support.validation import errors

pytestmark = pytest.mark.slow

FIGURES = ("arrived", "unreachable", "stranded", "boardings", "refusals", "journey_minutes")


# The later seeds are those on which a closed junction, or a ring's links by night, once went wrong.
@pytest.mark.parametrize("seed", [*range(9), 23, 27, 29, 30, 32, 48])
def test_passengers_fare_in_the_exported_feed_as_the_result_says(seed):
    files, tables, settings, changes = seeded_study(seed)
    scenario = feed_study(settings | {"changes": changes}, tables, **files)
    solve = fleetline.plan if seed % 3 == 0 or not changes else fleetline.evaluate
    result = solve(scenario, simulate=True)
    result.write("out", gtfs=True)
    assert errors(EXPORT) <= errors("feed.zip")

    network = {"network.lines": None, "network.line_stops": None, "network.gtfs": EXPORT}
    found = fleetline.simulate(study(settings | network, **tables)).summary
    reported = result.summary["simulation"]
    assert {key: found[key] for key in FIGURES} == pytest.approx(
        {key: reported[key] for key in FIGURES}
    )
