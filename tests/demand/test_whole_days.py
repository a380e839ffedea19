"""Demand that is given for whole days."""

import pytest

import fleetline
from fleetline.demand.estimation import totals
from tests.support.feeds import every, service
from tests.support.studies import kinds, noted, problems, study, trips

# R leaves A twice an hour from 06:00 to 22:00, which is 32 times. S leaves A for E four times an
# hour from 07:00 to 09:00, which is 8 times. T leaves E for X hourly from 06:00 to 22:00.
TRIPS = [
    *every(30, "ABC", first=360, last=1290),
    *every(15, "AE", first=420, last=525, route="S"),
    *every(60, "EX", first=360, last=1260, route="T"),
]
# The four hours from 18:00 are in no period.
PERIODS = [{"name": "peak", "start": 6, "end": 9}, {"name": "base", "start": 9, "end": 18}]
PAIRS = "origin,destination,trips\n"


def day(demand, settings=None, runs=TRIPS, **tables):
    given = {"periods": PERIODS, "demand.days": 10} | (settings or {})
    return service(*runs, settings=given, tables={"demand": demand, **tables})


def by_period(loaded):
    return [period.demand.trips for period in loaded.periods.values()]


def accounted(loaded):
    left = loaded.left_out
    return sum(by_period(loaded)) + left.outside_period + left.same_place + left.unknown_place


@pytest.mark.slow
def test_a_pair_follows_the_departures_from_its_origin():
    loaded = day(PAIRS + "A,C,400\n", {"demand.scale": 2})
    assert by_period(loaded) == pytest.approx([80 * 14 / 40, 80 * 18 / 40])
    assert loaded.left_out.outside_period == pytest.approx(80 * 8 / 40)
    hourly = {(0, "A", "C"): 4, (1, "A", "C"): 12, (2, "A", "C"): 12}
    assert trips(loaded.periods["peak"]) == hourly
    assert len(noted(fleetline.evaluate(loaded), "spread-by-service")) == 1


@pytest.mark.slow
def test_a_pair_goes_only_while_its_destination_is_served():
    loaded = day(PAIRS + "A,E,400\n")
    assert by_period(loaded) == pytest.approx([40, 0])
    assert fleetline.evaluate(loaded).summary["unreachable"] == 0


@pytest.mark.slow
def test_slices_with_the_same_service_share_their_trips():
    assert len(day(PAIRS + "A,C,400\n").periods["base"].demand.hours_by_trips) == 1


def test_a_single_period_gets_the_same_part_as_in_a_day():
    alone = day(PAIRS + "A,C,400\n", {"periods": None, "period.start": 6})
    assert (alone.demand.trips, alone.demand.left_out.outside_period) == pytest.approx((14, 26))


@pytest.mark.slow
def test_trips_past_midnight_are_part_of_the_day_and_count_once():
    night = [{"name": "day", "start": 0, "end": 12}, {"name": "late", "start": 12, "end": 24}]
    runs = every(60, "ABC", first=360, last=1500)  # Two of the 20 leave at 24:00 and 25:00.
    assert by_period(day(PAIRS + "A,C,200\n", {"periods": night}, runs)) == pytest.approx([8, 12])
    assert day(PAIRS + "A,C,200\n", None, runs).left_out.outside_period == pytest.approx(8)


@pytest.mark.slow
def test_a_zone_follows_its_stops():
    connectors = "zone,stop,minutes\nnorth,B,1\nsouth,C,1\n"
    loaded = day(PAIRS + "north,south,320\n", connectors=connectors)
    assert by_period(loaded) == pytest.approx([6, 18])


@pytest.mark.slow
@pytest.mark.parametrize(
    "demand",
    [
        PAIRS + "A,C,400\nA,E,70\nB,B,30\nQ,C,200\nD,A,300\n",
        "origin,destination,trips,time\nA,C,400,7:00\nQ,C,300,8:00\nQ,C,100,9:00\nB,C,200,20:00\n",
        ",A,B,C\nA,0,100,400\nB,0,0,500\nC,0,0,0\n",
        "stop,entries,exits\nA,600,0\nB,300,100\nC,0,500\nE,0,300\nQ,100,0\n",
        "stop,entries,exits,time\nA,600,0,7:00\nC,0,600,7:00\nA,400,0,20:00\n",
        "line,stop,boardings,alightings\nR,A,700,0\nR,C,0,700\nS,A,300,0\nS,E,0,300\n",
    ],
)
def test_every_rider_is_in_one_period_or_is_left_out(demand):
    loaded = day(demand, {"demand.unknown": "skip"})
    assert accounted(loaded) == pytest.approx(100)
    said = kinds(fleetline.evaluate(loaded).summary)
    assert said.count("unknown-places-skipped") + said.count("unknown-lines-skipped") == (
        "Q" in demand
    )


@pytest.mark.slow
def test_a_line_that_runs_only_in_the_peak_keeps_its_riders():
    back = every(30, "EA", first=360, last=1290, route="T")
    to_e = every(60, "XE", first=360, last=1260, route="T")  # So E is served all day.
    loaded = day("line,boardings\nR,320\nS,500\nT,0\n", None, [*TRIPS[:40], *back, *to_e])
    result = fleetline.evaluate(loaded)
    peak = dict(result.periods["peak"].lines.select("line", "boardings").iter_rows())
    assert (peak["R"], peak["S"]) == pytest.approx((6, 50), rel=0.02)
    assert result.summary["unreachable"] == pytest.approx(0, abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("shares", [None, ([0.1] * 3, [0.05] * 9)])
def test_trips_from_totals_are_estimated_once(monkeypatch, shares):
    calls = []
    pairs = totals.ridden_pairs
    monkeypatch.setattr(totals, "ridden_pairs", lambda *given: calls.append(1) or pairs(*given))
    periods = PERIODS
    if shares:
        periods = [p | {"set": {"demand.shares": s}} for p, s in zip(PERIODS, shares, strict=True)]
    loaded = day("stop,boardings,alightings\nB,320,0\nC,0,320\n", {"periods": periods})
    assert by_period(loaded) == pytest.approx([9.6, 14.4] if shares else [6, 18])
    assert (len(calls), accounted(loaded)) == (1, pytest.approx(32))


def test_transfers_in_totals_of_boardings_are_not_taken_for_trips_outside_the_periods():
    rows = "stop,boardings,alightings,time\nA,100,0,7:00\nE,100,0,7:00\nX,0,200,7:00\n"
    rows += "B,100,0,9:00\nC,0,100,9:00\n"
    periods = [{"name": "early", "start": 6, "end": 7}, PERIODS[0] | {"start": 7}, PERIODS[1]]
    assert day(rows, {"periods": periods}).left_out.outside_period == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    "demand",
    [PAIRS + "A,C,450\n", "stop,entries,exits\nA,450,0\nC,0,450\n", "line,boardings\n1,450\n"],
)
def test_a_day_of_tables_follows_its_periods_departures(demand):
    """The line leaves 18 times in the peak, and 27 times after it."""
    periods = [PERIODS[0], PERIODS[1] | {"set": {"network.lines": "base.csv"}}]
    base = "line,headway_min,round_trip_min\n1,20,60\n"
    loaded = study({"periods": periods, "demand.days": 10}, demand=demand, base=base)
    assert by_period(loaded) == pytest.approx([18, 27], rel=0.01)
    assert [len(period.demand.hours_by_trips) for period in loaded.periods.values()] == [1, 1]
    same = study({"periods": PERIODS, "demand.days": 10}, demand=demand)
    assert by_period(same) == pytest.approx([45 / 4, 45 * 3 / 4], rel=0.01)


def test_shares_and_times_are_divided_by_the_days_and_not_spread():
    assert study({"demand.days": 5, "demand.shares": [0.2]}).demand.trips == pytest.approx(1.7)
    timed = study({"demand.days": 5}, demand="origin,destination,trips,time\nA,C,50,8:00\n")
    assert (timed.demand.trips, bool(noted(timed, "spread-by-service"))) == (10, False)


@pytest.mark.slow
def test_dated_totals_are_single_days():
    dated = "origin,destination,trips,date\nA,C,30,2025-03-04\nA,C,50,2025-03-05\n"
    mean = day(dated, {"demand.days": 1, "demand.mean": True})
    assert by_period(mean) == pytest.approx([14, 18])
    assert "Set demand.days = 1" in problems({"demand.days": 2, "demand.shares": [1]}, demand=dated)


@pytest.mark.slow
def test_days_that_cannot_be_spread_are_refused_with_the_remedy():
    assert "Set demand.shares" in problems({"demand.days": 1})
    assert "Set demand.days if" in problems({"periods": PERIODS})
    mixed = [PERIODS[0] | {"set": {"demand.shares": [0.1] * 3}}, PERIODS[1]]
    assert "Only some periods" in problems({"periods": mixed, "demand.days": 1})
    dates = [PERIODS[0] | {"set": {"network.date": "2025-03-05"}}, PERIODS[1]]
    with pytest.raises(fleetline.InputError, match="different feeds, dates or routes"):
        day(PAIRS + "A,C,1\n", {"periods": dates})


@pytest.mark.many_cases
@pytest.mark.parametrize(
    "demand",
    [
        PAIRS + ",C,4\nA,C,x\n",
        "stop,entries\n,4\nA,x\n",
        "line,boardings\n,4\nR,x\n",
        PAIRS + "Q,C,4\n",
    ],
)
def test_faults_in_the_file_are_reported_by_row(demand):
    with pytest.raises(fleetline.InputError, match=r"demand\.csv, row 2"):
        day(demand)


@pytest.mark.many_cases
@pytest.mark.parametrize(
    ("ids", "names", "labels"),
    [
        (("R", "S"), ("1", "2"), ("1", "2")),
        (("R", "S"), ("1 Local", "2 Express"), ("Local", "Express")),
        (("01", "02"), ("Local", "Express"), ("1", "2")),
        (("M15", "M15+"), ("Local", "Select"), ("M15", "M15+")),
        (("M15+", "M15"), ("Select", "Local"), ("M15+", "M15")),
    ],
)
def test_counts_follow_their_own_line_however_it_is_named(ids, names, labels):
    """Of the first line's 32 riders, 6 are in the peak, 18 after it and 8 in the evening. The
    second line's 80 are all in the peak."""
    runs = [
        *every(30, "ABC", first=360, last=1290, route=ids[0]),
        *every(15, "AC", first=420, last=525, route=ids[1]),
    ]
    routes = "route_id,route_short_name,route_type\n{},{},3\n{},{},3\n"
    counts = "line,stop,boardings,alightings\n{0},A,320,0\n{0},C,0,320\n{1},A,800,0\n{1},C,0,800\n"
    loaded = service(
        *runs,
        settings={"periods": PERIODS, "demand.days": 10},
        tables={"demand": counts.format(*labels)},
        routes=routes.format(ids[0], names[0], ids[1], names[1]),
    )
    assert by_period(loaded) == pytest.approx([86, 18])
    assert loaded.left_out.outside_period == pytest.approx(8)


def test_counted_riders_to_a_branch_ride_only_while_it_is_served():
    # Both trips to the branch at D run in the peak. Of the 34 trips to C, 8 run then and 18 later.
    runs = [*TRIPS, *every(60, "ABCD", first=430, last=490)]
    counts = "line,stop,boardings,alightings\nR,Ash,460,0\nR,Cedar,0,340\nR,Dune,0,120\n"
    assert by_period(day(counts, runs=runs)) == pytest.approx([12 + 8, 18])
