"""The spread of loads, measured on synthetic counts whose spread is known."""

import numpy as np
import pytest

import fleetline
from tests.support.feeds import DATE, every, service
from tests.support.studies import noted, problems, study

NETWORK = {
    "lines": "line,headway_min\n1,10\n2,10\n3,10\n",
    "line_stops": "line,pattern,stop,minutes\n"
    + "".join(
        f"{line},{way},{stop},{5 * bool(i)}\n"
        for line in "123"
        for way in ("ABC", "CBA")
        for i, stop in enumerate(way)
    ),
}
TITLES = "date,line,trip_id,stop,time,boardings,alightings\n"
SETTINGS = {"period.end": "10:00", "observed.trips": "trips.csv"}


def counts(line, loads, hour=8, stops="ABC"):
    """Everyone rides from end to end. Each trip is on a day of its own."""
    return "".join(
        f"{np.datetime64('2025-01-01') + day},{line},{line}{stops}{hour},"
        f"{stop},{hour}:{10 + i},{on},{off}\n"
        for day, load in enumerate(loads)
        for i, (stop, on, off) in enumerate(zip(stops, (load, 0, 0), (0, 0, load), strict=True))
    )


def drawn(load_cv, mean=30, trips=400, seed=0):
    loads = np.random.default_rng(seed).gamma(load_cv**-2, load_cv**2, trips)
    return mean * (1 + (loads - loads.mean()) * load_cv / loads.std(ddof=1))


def measured(*rows, settings=None, **tables):
    scenario = study(SETTINGS | (settings or {}), **NETWORK | tables, trips=TITLES + "".join(rows))
    return [line.load_cv for line in scenario.network.lines], scenario


def test_each_line_gets_its_own_spread_and_one_with_no_counts_that_of_all():
    spreads, scenario = measured(counts(1, drawn(0.2)), counts(2, drawn(0.5)))
    assert spreads == pytest.approx([0.2, 0.5, np.sqrt((0.2**2 + 0.5**2) / 2)], abs=0.01)
    assert noted(scenario, "spread-measured", trips=800, counted_lines=2)
    assert not noted(fleetline.evaluate(scenario), "spread-assumed")


def test_a_change_that_overrides_a_measured_spread_is_called_assumed():
    changes = [{"line": "2", "load_cv": 0.6}]
    _, scenario = measured(counts(1, drawn(0.2)), settings={"changes": changes})
    result = fleetline.evaluate(scenario)
    assert noted(result, "spread-assumed", lines=("2",), load_cvs=(0.6,), measured=("1", "3"))
    assert result.summary["spread"] == "partly measured"


def test_neither_the_peaks_rise_nor_the_quiet_direction_is_spread():
    busy = counts(1, drawn(0.3, 40)), counts(1, drawn(0.3, 32, seed=1), hour=9)
    quiet = counts(1, drawn(0.6, 10).clip(0), stops="CBA")
    outside = counts(1, drawn(0.6, 90).clip(0), hour=17)
    assert measured(*busy, quiet, outside)[0][0] == pytest.approx(0.3, abs=1e-3)


def test_a_line_with_few_trips_is_drawn_toward_the_others():
    (_, few, _), _ = measured(counts(1, drawn(0.4)), counts(2, [30, 30, 30]))
    assert few == pytest.approx(0.4 * np.sqrt(10 / 12), abs=0.005)


@pytest.mark.parametrize("wild", [300, 99_999])
def test_a_wild_count_does_not_decide_it(wild):
    spreads, scenario = measured(counts(1, [*drawn(0.3, trips=20), wild]))
    assert spreads[0] == pytest.approx(0.3, abs=1e-3)
    assert noted(scenario, "spread-measured", outliers=1)


def test_a_trip_that_has_lost_its_first_row_does_not_pass_for_an_empty_one():
    _, *rest = counts(1, [30], hour=9).splitlines(keepends=True)
    spreads, scenario = measured(
        counts(1, drawn(0.3, trips=20)), *(r.replace(",9:", ",8:") for r in rest)
    )
    assert spreads[0] == pytest.approx(0.3, abs=1e-3)
    assert noted(scenario, "spread-measured", incomplete=1)


def test_the_lines_table_comes_before_the_counts_and_those_before_the_fleets_value():
    lines = "line,headway_min,load_cv\n1,10,0\n2,10,\n3,10,0.7\n"
    rows = counts(1, drawn(0.2)), counts(2, drawn(0.2))
    spreads, scenario = measured(*rows, settings={"fleet.load_cv": 0.35}, lines=lines)
    assert spreads == pytest.approx([0, 0.2, 0.7], abs=1e-3)
    assert noted(
        fleetline.evaluate(scenario),
        "spread-assumed",
        lines=("3",),
        load_cvs=(0.7,),
        measured=("2",),
    )


def test_the_counted_band_is_the_tenth_and_ninetieth_percentile():
    _, scenario = measured(counts(1, range(10, 21)))
    band = scenario.measured_spread.band
    assert band[:, 0, 0].tolist() == [11, 19]
    assert np.isfinite(band).sum() == 2 * 2  # The other slices and patterns were not counted.


def test_counts_that_fit_no_line_are_refused_and_too_few_are_named():
    strange = TITLES + counts(9, [10, 20])
    assert "none of its trips in the period fits" in problems(SETTINGS, **NETWORK, trips=strange)
    spreads, scenario = measured(counts(1, [10]))
    assert spreads == [0, 0, 0]
    assert noted(scenario, "spread-not-measurable")


@pytest.mark.slow
@pytest.mark.parametrize(("asked", "expected"), [(0, 0), (0.35, 0.5)])
def test_demand_that_is_counts_by_trip_is_measured_if_a_spread_is_asked_for(asked, expected):
    """Three trips carry 10, 20 and 30, with no row for the stop between and no line or time."""
    trips = every(20, "ABC", first=482, last=522)
    ids = [row.split(",")[2] for row, _ in trips]
    rows = "".join(
        f"{DATE},{name},1,A,{load},0\n{DATE},{name},3,C,0,{load}\n"
        for name, load in zip(ids, (10, 20, 30), strict=True)
    )
    tables = {
        "demand": "service_date,trip_id,stop_sequence,stop_id,boardings,alightings\n" + rows,
        "observed": "line,boardings\nR,66\n",
    }
    settings = {"fleet.load_cv": asked, "observed.file": "observed.csv"}
    scenario = service(*trips, settings=settings, tables=tables)
    assert scenario.network.lines[0].load_cv == expected
    fleetline.calibrate(scenario, out="fitted")
    assert fleetline.load("fitted").network.lines[0].load_cv == expected
