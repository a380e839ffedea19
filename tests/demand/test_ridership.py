"""GTFS-ride's ridership.txt: its days, its times and its levels of detail."""

import pytest

import fleetline
from tests.support.feeds import CALENDAR, FREQUENCIES, every, service, trip
from tests.support.studies import flows, noted, study, trips

# Sixteen buses each way from 06:00 to 11:00, of which three run in the period.
BOTH_WAYS = *every(20, "ABC", way=0), *every(20, "CBA", way=1)
TITLES = {
    "on": "total_boardings",
    "off": "total_alightings",
    "first": "ridership_start_date",
    "last": "ridership_end_date",
    "start": "ridership_start_time",
    "end": "ridership_end_time",
    **{key: f"{key}_id" for key in ("route", "direction", "trip", "stop", "service")},
}
TUESDAY = {"first": 20250304, "last": 20250304, "route": "R"}
HOUR = {"start": "08:00:00", "end": "09:00:00"}
WEEK = {"first": 20250303, "last": 20250309}
SEASONS = (
    CALENDAR
    + "week,1,1,1,1,1,0,0,20250101,20251231\nschool,1,1,1,1,1,0,0,20250101,20251231\n"
    + "feb,1,1,1,1,1,0,0,20250224,20250228\nmar,1,1,1,1,1,0,0,20250303,20250307\n"
    + "friday,0,0,0,0,1,0,0,20250101,20251231\n"
)


def table(*rows):
    rows = [TUESDAY | row for row in rows]
    keys = list(dict.fromkeys(key for row in rows for key in row))
    lines = [[TITLES.get(key, key) for key in keys], *([r.get(k, "") for k in keys] for r in rows)]
    return "".join(",".join(map(str, line)) + "\n" for line in lines)


def read(*rows, runs=BOTH_WAYS, settings=None, **files):
    return service(*runs, settings=settings, tables={"demand": table(*rows)}, **files)


def ride(riders, stops="AC", **keys):
    """The two rows of riders from one stop to another, in direction 0."""
    keys = {"direction": 0} | keys
    return [
        {"on": riders, "off": 0, "stop": stops[0]} | keys,
        {"on": 0, "off": riders, "stop": stops[1]} | keys,
    ]


def test_totals_by_stop_give_the_loads():
    rows = *ride(150, **WEEK, **HOUR), *ride(50, "CB", direction=1, **WEEK, **HOUR)
    assert trips(read(*rows)) == {(0, "A", "C"): 30, (0, "C", "B"): 10}


def test_riders_keep_to_the_direction_of_their_total():
    scenario = read({"on": 0, "direction": 0, **HOUR}, {"on": 60, "direction": 1, **HOUR})
    loads = flows(fleetline.evaluate(scenario))
    assert scenario.demand.trips == pytest.approx(60)
    assert (loads["R A B"], loads["R B C"], loads["R C B"]) == pytest.approx((0, 0, 30))


@pytest.mark.slow
@pytest.mark.parametrize("title", ["avg_boardings", "average_boardings"])
def test_an_average_is_not_divided_and_weighs_by_its_days(title):
    rows = {title: 10, **WEEK, **HOUR}, {title: 70, "first": 20250311, "last": 20250311, **HOUR}
    assert read(*rows).demand.trips == pytest.approx((5 * 10 + 70) / 6)


@pytest.mark.slow
def test_totals_by_trip_ride_when_their_trips_run_and_stand_for_the_others():
    rows = [
        {"on": riders, "trip": f"RABC{start}week", "route": "", **WEEK}
        for start, riders in ((420, 500), (480, 50), (500, 150), (520, ""))
    ]
    scenario = read(*rows)
    assert scenario.demand.trips == pytest.approx(10 + 30 + 20)
    assert scenario.demand.left_out.outside_period == pytest.approx(100)


@pytest.mark.slow
def test_totals_by_trip_and_stop_give_the_loads():
    rows = [*ride(9, "AB", trip="RABC480week"), *ride(4, "BC", trip="RABC500week")]
    rows += ride(0, trip="RABC520week")
    loads = flows(fleetline.evaluate(read(*rows)))
    assert (loads["R A B"], loads["R B C"]) == pytest.approx((9, 4), abs=0.01)


@pytest.mark.slow
def test_the_total_of_a_repeated_trip_is_that_of_all_its_departures():
    windows = FREQUENCIES + "t,06:00:00,12:00:00,600\n"
    scenario = read({"on": 360, "trip": "t"}, runs=[trip("ABC", 360, id="t")], frequencies=windows)
    assert scenario.demand.trips == pytest.approx(60)


@pytest.mark.many_cases
@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ([(100, "feb"), (200, "mar")], 30),  # one after the other
        ([(100, "week"), (200, "school")], 30),  # side by side
        ([(100, "week"), (200, "friday")], 10),
        ([(300, ""), (100, "week"), (200, "school")], 30),
    ],
)
def test_services_add_up_only_on_the_days_that_they_share(rows, expected):
    span = {"first": 20250224, "last": 20250309, **HOUR}
    rows = [{"on": riders, "service": name, **span} for riders, name in rows]
    assert read(*rows, calendar=SEASONS).demand.trips == pytest.approx(expected)


def test_counts_older_than_the_feed_go_by_the_days_of_the_week():
    row = {"on": 100, "service": "week", "first": 20240304, "last": 20240317, **HOUR}
    assert read(row).demand.trips == pytest.approx(10)


@pytest.mark.slow
def test_a_service_whose_days_are_unknown_is_refused():
    with pytest.raises(fleetline.InputError, match="row 2, column service_id: 'x' is in no"):
        read({"on": 100, "service": "x", **WEEK})


@pytest.mark.slow
@pytest.mark.parametrize(("last", "riders"), [(20250305, 320), (20250306, 640)])
def test_a_span_that_ends_in_the_small_hours_does_not_count_its_last_date(last, riders):
    row = {"on": riders, "last": last, "start": "03:00:00", "end": "03:00:00"}
    assert read(row).demand.trips == pytest.approx(60)


def test_a_band_over_midnight_is_one_night():
    row = {"on": 40, "last": 20250305, "start": "23:00:00", "end": "01:00:00"}
    night = {"period.start": "24:00", "period.end": "25:00"}
    runs = every(20, "ABC", first=1380, last=1500)
    assert read(row, runs=runs, settings=night).demand.trips == pytest.approx(20)


@pytest.mark.many_cases
@pytest.mark.parametrize(
    "total",
    [
        {"on": 30, **HOUR},
        {"on": 30, "direction": 0, **HOUR},
        {"on": 500},
        {"on": 30, "route": "", "stop": "A", **HOUR},
    ],
)
def test_a_total_beside_its_parts_gives_way_to_them(total):
    assert trips(read(total, *ride(30, "BC", **HOUR))) == {(0, "B", "C"): 30}


def test_parts_that_fall_short_give_way_to_their_total():
    assert read({"on": 50, **HOUR}, *ride(30, **HOUR)).demand.trips == pytest.approx(50)


@pytest.mark.slow
def test_a_band_or_a_span_is_not_added_to_those_within_it():
    earlier = {"on": 10, "start": "07:00:00", "end": "07:59:59"}
    both = {"on": 50, "start": "07:00:00", "end": "09:00:00"}
    assert read(both, earlier, {"on": 40, **HOUR}).demand.trips == pytest.approx(40)
    assert read({"on": 200, **WEEK, **HOUR}, {"on": 70, **HOUR}).demand.trips == pytest.approx(40)


@pytest.mark.slow
def test_each_direction_may_have_a_level_of_its_own():
    scenario = read(*ride(30, **HOUR), {"on": 160, "direction": 1})
    assert scenario.demand.trips == pytest.approx(30 + 30)


@pytest.mark.slow
def test_a_stop_with_no_row_had_no_riders_and_a_blank_was_not_counted():
    wednesday = {"first": 20250305, "last": 20250305, **HOUR}
    rows = *ride(10, **HOUR), *ride(8, "BC", **HOUR), *ride(10, **wednesday)
    assert trips(read(*rows)) == {(0, "A", "C"): 10, (0, "B", "C"): 4}
    blank = {"stop": "B", "direction": 0, **wednesday}
    assert trips(read(*rows, blank)) == {(0, "A", "C"): 10, (0, "B", "C"): 8}


@pytest.mark.slow
def test_a_whole_days_riders_to_a_branch_take_the_trips_that_go_there():
    runs = *every(20, "ABC", way=0), trip("ABCD", 490, way=0)
    assert trips(read(*ride(12, "AD"), runs=runs)) == {(0, "A", "D"): 12}


def test_totals_by_stop_need_no_feed():
    rows = table(*ride(30, route="1", direction="", **HOUR))
    assert trips(study(demand=rows)) == {(0, "A", "C"): 30}


@pytest.mark.slow
def test_a_route_or_direction_that_does_not_run_is_refused_or_told():
    rows = *ride(30, **HOUR), *ride(5, route="Z", **HOUR), *ride(7, "CA", direction=1, **HOUR)
    runs = every(20, "ABC", way=0)
    with pytest.raises(fleetline.InputError, match=r"(?s)line R, direction 1.*A on line Z"):
        read(*rows, runs=runs)
    skipping = read(*rows, runs=runs, settings={"demand.unknown": "skip"})
    assert noted(skipping, "unknown-places-skipped", trips=12)


def test_boardings_where_one_direction_ends_ride_the_other():
    rows = *ride(30, **HOUR), *ride(5, "CB", direction=1, **HOUR)
    late = {"on": 7, "off": 0, "stop": "C", "direction": 0, **HOUR}
    assert trips(read(*rows, late)) == {(0, "A", "C"): 30, (0, "C", "B"): 12}


def test_a_stop_may_have_one_count_only_and_a_blank_is_told():
    rows = {"on": 30, "stop": "A"}, {"off": 0, "stop": "B"}, {"off": 30, "stop": "C"}
    scenario = read(*(row | HOUR | {"direction": 0} for row in rows))
    assert trips(scenario) == {(0, "A", "C"): 30}
    assert noted(scenario, "ridership-missing", counts=1)
    assert noted(scenario, "ridership-without-boardings", rows=1)


def test_a_period_may_have_none_of_the_counted_trips():
    scenario = read({"on": 9, "trip": "RABC360week"}, runs=[trip("ABC", 360), *every(20, "CBA")])
    assert (scenario.demand.trips, scenario.demand.left_out.outside_period) == (0, 9)


@pytest.mark.slow
def test_a_long_band_follows_the_service_within_its_hours():
    runs = every(60, "ABC", first=360, last=1320, way=0)  # Twelve of them leave in the band.
    rows = ride(120, start="06:00:00", end="18:00:00")
    assert trips(read(*rows, runs=runs)) == {(0, "A", "C"): 10}


@pytest.mark.slow
def test_a_direction_that_runs_only_at_other_times_is_no_fault():
    runs = *every(20, "ABC", way=0), trip("CBA", 1020, way=1)
    evening = {"start": "17:00:00", "end": "18:00:00"}
    for when in (evening, {}):
        scenario = read(*ride(30, **HOUR), *ride(7, "CA", direction=1, **when), runs=runs)
        assert scenario.demand.trips == pytest.approx(30)
        assert scenario.demand.left_out.outside_period == pytest.approx(7)


def test_a_trips_stops_may_go_by_an_alias():
    rows = table(*ride(9, ["first", "C"], trip="RABC480week"))
    tables = {"demand": rows, "aliases": "alias,stop\nfirst,A\n"}
    assert trips(service(*BOTH_WAYS, tables=tables)) == {(0, "A", "C"): 27}  # three such trips
