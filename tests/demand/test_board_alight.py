"""GTFS-ride's board_alight.txt and rider_trip.txt: blanks, and trips off the timetable."""

import pytest

from tests.support.feeds import clock, every, service
from tests.support.studies import noted, study, trips

HEADER = (
    "trip_id,stop_id,stop_sequence,record_use,schedule_relationship,boardings,alightings,"
    "service_date,service_departure_time\n"
)
BLANK = ",", ",", ","


def run(start, counts, *, relationship=0, use=0, day=4, name=None, stops="ABC"):
    """The rows of one trip. A number is so many riders from end to end."""
    counts = (f"{counts},0", "0,0", f"0,{counts}") if isinstance(counts, int) else counts
    relationships = relationship if isinstance(relationship, list) else [relationship] * len(stops)
    return "".join(
        f"{name or f'RABC{start}week'},{stop},{i},{use},{relationships[i]},{counts[i]},"
        f"2025030{day},{clock(start + 5 * i)}\n"
        for i, stop in enumerate(stops)
    )


def counted(*rows, settings=None):
    """Buses leave A for C at 08:00, 08:20 and 08:40 in the period."""
    return service(*every(20, "ABC"), settings=settings, tables={"demand": HEADER + "".join(rows)})


@pytest.mark.slow
def test_a_trip_with_blank_counts_is_expanded_to_and_one_with_zeros_is_empty():
    assert trips(counted(run(480, 30), run(500, BLANK), run(520, 10))) == {(0, "A", "C"): 60}
    assert trips(counted(run(480, 30), run(500, 0), run(520, 10))) == {(0, "A", "C"): 40}


@pytest.mark.slow
def test_a_blank_day_does_not_lower_a_trips_mean():
    assert counted(run(480, 30), run(480, BLANK, day=5)).demand.trips == pytest.approx(90)


def test_blank_trips_take_the_others_mean_without_a_feed_too():
    scenario = study(demand=HEADER + run(480, 30) + run(500, BLANK) + run(520, 10))
    assert trips(scenario) == {(0, "A", "C"): 60}


@pytest.mark.slow
def test_a_blank_stop_takes_the_mean_of_like_trips_unless_the_trip_balances():
    whole = run(480, ("10,0", "6,0", "0,16")), run(500, ("10,0", "2,0", "0,12"))
    failed = counted(*whole, run(520, ("10,0", ",", "0,14")))
    assert trips(failed) == {(0, "A", "C"): 30, (0, "B", "C"): 12}
    balanced = counted(*whole, run(520, ("10,0", ",", "0,10")))
    assert trips(balanced) == {(0, "A", "C"): 30, (0, "B", "C"): 8}


@pytest.mark.slow
def test_blanks_are_zeros_in_a_file_that_writes_none():
    rows = run(480, ("10,", "6,", ",15")), run(500, ("10,", ",", ",9")), run(520, ("4,", ",", ",3"))
    assert counted(*rows).demand.trips == pytest.approx(30)


@pytest.mark.many_cases
@pytest.mark.parametrize(
    "cancelled",
    [
        run(500, BLANK, relationship=1, use=1),
        run(500, 0, relationship=2),
        "RABC500week,,,1,1,,,20250304,\n",
    ],
)
def test_a_cancelled_trip_has_no_riders_and_stands_for_no_other(cancelled):
    scenario = counted(run(480, 30), cancelled)
    assert scenario.demand.trips == pytest.approx(60)
    assert noted(scenario, "counts-expanded", seen=1, ran=2)


@pytest.mark.slow
def test_cancelled_and_added_trips_weigh_by_the_days_on_which_they_ran():
    usual = [run(start, 30, day=day) for start in (480, 520) for day in (4, 5)]
    changed = run(500, BLANK, relationship=2, use=1), run(503, 50, relationship=6, name="spare")
    assert counted(*usual, *changed).demand.trips == pytest.approx((110 + 90) / 2)
    each = counted(*usual, *changed, settings={"demand.dates": ["2025-03-04", "2025-03-05"]})
    assert trips(each) == {(0, "A", "C"): 110, (1, "A", "C"): 90}


@pytest.mark.slow
def test_an_added_trip_keeps_its_riders_and_stands_for_no_other():
    relief = run(490, ("70,0", "0,70"), relationship=5, name="relief", stops="BC")
    saturday = run(490, 99, relationship=5, name="match", day=8)
    scenario = counted(run(480, 10), relief, saturday)
    assert trips(scenario) == {(0, "A", "C"): 30, (0, "B", "C"): 70}
    assert scenario.demand.left_out.other_dates == 99


def test_riders_at_an_added_stop_use_the_scheduled_stops_around_it():
    counts = "10,0", ",", "5,4", "0,11"
    scenario = counted(run(480, counts, relationship=[0, 4, 8, 0], stops="ABXC"))
    assert trips(scenario) == {(0, "A", "C"): 45}


def test_each_row_of_rider_trip_is_one_journey():
    rows = "rider_id,boarding_stop_id,alighting_stop_id,service_date,boarding_time,fare_paid\n"
    rows += "a,A,C,20250304,08:00:00,2\nb,A,C,20250304,08:30:00,2\nc,B,C,20250304,09:15:00,2\n"
    assert trips(study(demand=rows)) == {(0, "A", "C"): 2}
