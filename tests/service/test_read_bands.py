"""Bands are read from any trips, and written wherever a result has a timetable."""

from itertools import accumulate

import openpyxl
import polars as pl
import pytest

import fleetline
from fleetline.planning.counting import blocks
from fleetline.service.scheduler import Scheduler
from tests.support.browser import browsing, needs_browser
from tests.support.feeds import STOPS, both_ways, every, service, trip
from tests.support.studies import study


def bands(*trips, settings=None):
    found = fleetline.evaluate(service(*trips, settings=settings)).bands
    assert set(found["service"]) == {"today"}
    return found.drop("line", "service").rows()


def with_gaps(*gaps, first=480):
    return [trip("ABC", start) for start in accumulate(gaps, initial=first)]


@pytest.mark.many_cases
@pytest.mark.parametrize(
    ("gaps", "expected"),
    [
        ([15] * 4 + [60] * 3, [("08:00", "09:00", 15, 5), ("10:00", "12:00", 60, 3)]),
        ([60] * 3 + [15] * 4, [("08:00", "10:00", 60, 3), ("11:00", "12:00", 15, 5)]),
        ([15] * 4 + [40] + [60] * 2, [("08:00", "09:00", 15, 5), ("09:40", "11:40", 60, 3)]),
        ([30] * 4 + [45], [("08:00", "10:00", 30, 5), ("10:45", "10:45", None, 1)]),
        ([30, 30, 200, 30, 30], [("08:00", "09:00", 30, 3), ("12:20", "13:20", 30, 3)]),
        ([7, 8] * 4 + [7], [("08:00", "09:07", 7.5, 10)]),
        ([37, 38] * 2, [("08:00", "10:30", 37.5, 5)]),
        ([21] * 5, [("08:00", "09:45", 21, 6)]),
        ([60, 57, 60, 58], [("08:00", "11:55", 60, 5)]),
        ([5] * 12 + [6] * 10, [("08:00", "09:00", 5, 13), ("09:06", "10:00", 6, 10)]),
        ([10, 20] * 3, [("08:00", "09:30", None, 7)]),
        ([4, 4, 7] * 3, [("08:00", "08:45", None, 10)]),
        ([45, 51], [("08:00", "09:36", None, 3)]),
        ([240, 240], [("08:00", "16:00", None, 3)]),
    ],
)
def test_gaps_are_read_as_worked_out_by_hand(gaps, expected):
    assert [band[1:] for band in bands(*with_gaps(*gaps))] == expected


def test_branches_count_together_where_they_share_the_way():
    """Trips from Y reach A at :15 and :45, between those that start there."""
    trips = *every(30, "ABC", first=480, last=600), *every(30, "YABC", first=490, last=580)
    assert bands(*trips) == [(0, "08:00", "10:00", 15, 9)]


def test_gaps_are_measured_where_the_timetable_is_even():
    """Each trip reaches B on the quarter hour, however long it takes to get there."""
    trips = [trip("ABC", 495 + 15 * i - m, step=[m, 5]) for i, m in enumerate([5, 12, 4, 11, 5])]
    assert bands(*trips) == [(0, "08:10", "09:10", 15, 5)]


def test_every_trip_in_service_is_in_one_band():
    main = every(20, "ABC", first=480, last=540, way=0)
    others = trip("CD", 500, way=0), trip("CBA", 505, way=1), trip("ABC", 490, way=0, ride=False)
    assert bands(*main, *others) == [
        (0, "08:00", "09:00", 20, 4),
        (0, "08:20", "08:20", None, 1),
        (1, "08:25", "08:25", None, 1),
    ]


@pytest.mark.many_cases
@pytest.mark.parametrize("start", [6, 13, 21])
def test_the_periods_do_not_matter(start):
    trips = *every(15, "ABC", first=360, last=1245), *every(60, "ABC", first=1305, last=1425)
    assert bands(*trips, settings={"period": {"start": start, "end": start + 1}}) == [
        (0, "06:00", "20:45", 15, 60),
        (0, "21:45", "23:45", 60, 3),
    ]


def shortened():
    """Line R runs every 20 minutes from 05:00 and hourly after 10:00. It is to end at 09:00."""
    trips = *every(20, "ABC", first=300, last=600), *every(60, "ABC", first=660, last=780)
    changes = [{"line": "R", "last": "09:00"}]
    return fleetline.evaluate(service(*trips, settings={"changes": changes}))


def test_a_results_bands_are_written_after_todays():
    result = shortened()
    result.write("out", xlsx=True)
    expected = [
        ("R", 0, "05:00", "10:00", 20, 16, "today"),
        ("R", 0, "11:00", "13:00", 60, 3, "today"),
        ("R", 0, "05:00", "09:00", 20, 13, "changed"),
    ]
    assert result.bands.rows() == pl.read_csv("out/bands.csv").rows() == expected
    sheet = openpyxl.load_workbook("out/results.xlsx")["bands"]
    assert [row[:7] for row in sheet.values][1:] == expected


@pytest.mark.slow
@needs_browser
def test_a_lines_page_has_todays_bands_beside_the_results():
    shortened().write("out")
    with browsing() as visit:
        rows = visit("out/report.html").locator("#line-page [data-part=bands] tr").all()
        assert [row.locator("th, td").all_inner_texts() for row in rows] == [
            ["Direction", "Today", "Changed"],
            [
                "Ash to Cedar",
                "05:00 to 10:00, every 20 minutes",
                "05:00 to 09:00, every 20 minutes",
            ],
            ["", "11:00 to 13:00, every 60 minutes", ""],
        ]


def test_tables_have_bands_only_once_their_trips_are_timed(tmp_path):
    result = fleetline.evaluate(study(lines="line,headway_min\n1,10\n", stops=STOPS))
    result.write("out")
    assert result.bands.is_empty()
    assert not (tmp_path / "out" / "bands.csv").exists()
    result.write("out", gtfs=True)
    assert set(pl.read_csv("out/bands.csv")["headway_min"]) == {10}


@pytest.mark.slow
def test_a_service_is_made_once_and_writing_schedules_nothing(monkeypatch):
    made = []
    make = blocks.make_service
    monkeypatch.setattr(blocks, "make_service", lambda *given: made.append(1) or make(*given))
    plan = pl.DataFrame({"line": ["R"], "headway_min": [10]})
    result = fleetline.evaluate(service(*both_ways(20, "ABC")), plan, simulate=True)
    assert result.bands["service"].unique(maintain_order=True).to_list() == ["today", "plan"]
    assert len(made) == 1  # Today's was made before, to be followed.
    monkeypatch.delattr(Scheduler, "__init__")
    result.write("out", gtfs=True)
