"""Waits under a timetable, worked out by hand."""

import pytest

from fleetline.service.published_trips import PublishedTrips
from fleetline.service.vehicles.trip_table import shifted_copies
from fleetline.service.wait_times import PassingTimes, WaitTimes
from fleetline.service.waits import LineRide, Wait
from tests.support.feeds import every, service


@pytest.mark.many_cases
@pytest.mark.parametrize(("later_min", "transfer_min"), [(5, 3), (10, 8), (1, 19), (2, 0)])
def test_each_wait_follows_the_line_that_moves(later_min, transfer_min):
    scenario = service(*every(20, "ABC"), *every(20, "BCD", route="S", first=365, last=665))
    published = PublishedTrips(scenario.published.timetable)
    r, s = map(published.timetable.lines.index, "RS")
    a, b, c, d = map(published.timetable.places.index.get, "ABCD")
    waits = [
        Wait(100, (LineRide(r, b, c), LineRide(s, b, c))),
        Wait(10, (LineRide(s, b, d),), feeder=LineRide(r, a, b), transfer_s=120),
        Wait(1, (LineRide(s, b, d),), feeder=LineRide(r, c, a)),  # No trip of R goes this way.
    ]

    def trips_of(line):
        return published.trips[published.rows_of_line[line]]

    waited = WaitTimes(waits, (8 * 3_600, 9 * 3_600), PassingTimes(published), trips_of, {s})
    moved = shifted_copies(trips_of(s), 60 * later_min)
    # R leaves B at 08:05, 08:25 and 08:45, and S so much later. A longer gap straddles each end.
    gaps = [later_min] * 3 + [20 - later_min] * 4
    at_random_min = sum(gap**2 for gap in gaps) / (2 * sum(gaps))
    expected = 100 * at_random_min + 10 * transfer_min + 1 * 30
    assert waited.minutes({s: moved}) == pytest.approx(expected)
