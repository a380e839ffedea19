"""What a scheduler would check of an exported feed, from its files alone."""

import csv
import io
import json
import re
import zipfile
from collections import defaultdict
from itertools import pairwise
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np
import polars as pl
import pytest

from tests.support.validation import runs

EXPORT = "out/gtfs.zip"


def raw(role, feed=EXPORT):
    with zipfile.ZipFile(feed) as archive:
        return archive.read(f"{role}.txt")


def rows(role, **wanted):
    found = csv.DictReader(io.StringIO(raw(role).decode()))
    return [row for row in found if wanted.items() <= row.items()]


def new_trips():
    return [row for row in rows("trips") if row["trip_id"].startswith("plan-")]


class Trip(NamedTuple):
    route: str
    way: str
    stops: tuple
    times: np.ndarray  # in minutes
    block: str | None
    is_new: bool


def trips_of(path, date):
    found = [
        Trip(route, way, stops, start + np.array(times), block, bool(re.match(r"plan-\d", name)))
        for route, way, stops, times, starts, name, block in runs(path, date)
        for start in starts
    ]
    return sorted(found, key=lambda trip: trip.times[0])


def starts(trips, stops, first=-1, last=9_999):
    """When the trips with these stops leave, from one minute until another."""
    return [t.times[0] for t in trips if t.stops == tuple(stops) and first <= t.times[0] < last]


def blocks_of(trips):
    """A trip with no block is one by itself, and so is each departure of frequencies.txt."""
    blocks = defaultdict(list)
    for number, trip in enumerate(trips):
        blocks[trip.block or number].append(trip)
    return blocks


def shortest_turn(trips):
    """The least minutes between two trips of a block with new ones; below 0 if it is in two
    places."""
    blocks = [block for block in blocks_of(trips).values() if any(trip.is_new for trip in block)]
    return min(
        (b.times[0] - a.times[-1] for block in blocks for a, b in pairwise(block)), default=99
    )


def vehicles_out(trips, minutes):
    """In the middle of each minute. A vehicle with over an hour between trips is at its depot."""
    out = np.zeros(len(minutes), int)
    for block in blocks_of(trips).values():
        spans = [(trip.times[0], trip.times[-1]) for trip in block]
        spans += [(a, b) for (_, a), (b, _) in pairwise(spans) if b - a <= 60 + 1e-6]
        out += np.any([(a <= minutes + 0.5) & (minutes + 0.5 < b) for a, b in spans], axis=0)
    return out


def by_segment(trips, key=lambda trip: trip.route):
    """The times of departures, with whether each is new."""
    found = defaultdict(set)
    for trip in trips:
        firsts = dict(reversed(list(zip(pairwise(trip.stops), trip.times, strict=False))))
        for segment, time in firsts.items():
            found[key(trip), *segment].add((round(time, 4), trip.is_new))
    return {segment: sorted(passes) for segment, passes in found.items()}


def usual_gaps(trips, start, end):
    """The median gap on each segment that three or more of some trips pass in a period."""
    passing = by_segment(trips, lambda trip: trip.way).values()
    within = ([time for time, _ in passes if start <= time < end] for passes in passing)
    return [median(np.diff(times)) for times in within if len(times) >= 3]


def smallest_gaps(trips):
    """By segment, between a new trip and any other."""
    return {
        tuple(segment): min(gaps)
        for (_, *segment), passes in by_segment(trips, lambda _: "").items()
        if (gaps := [b - a for (a, x), (b, y) in pairwise(passes) if x or y])
    }


def runs_what_it_reports(source, folder, date, *, has_sound_times=True):
    """Asserts that a result's feed has the headways, the spans, the vehicles and the hours of its
    tables. Returns the trips before and after. Stop times that run backward show no hours."""
    summary = json.loads(Path(folder, "summary.json").read_text())
    lines = pl.read_csv(Path(folder, "lines.csv"), schema_overrides={"line": pl.String})
    periods = {
        name: [_minutes(period["start"]), _minutes(period["end"])]
        for name, part in summary.get("periods", {"": summary}).items()
        for period in [part["settings"]["period"]]
    }
    listed = set(lines["line"])
    before, after = (
        [trip for trip in trips_of(feed, date) if trip.route in listed]
        for feed in (source, Path(folder, "gtfs.zip"))
    )
    for row in lines.iter_rows(named=True):
        was, now = ([t for t in trips if t.route == row["line"]] for trips in (before, after))
        _line_runs_as_reported(row, was, now, *periods[row.get("period", "")])
    minutes = np.concatenate([np.arange(*period) for period in periods.values()])
    is_blocked = all(
        t.block for t in before if t.times[0] < minutes[-1] and t.times[-1] > minutes[0]
    )
    for stated, trips in ((summary["today"], before), (summary, after)) * has_sound_times:
        out = vehicles_out(trips, minutes)
        running = vehicles_out([trip._replace(block=None) for trip in trips], minutes)
        assert stated["running_hours"] == pytest.approx(running.sum() / 60, rel=0.02)
        # Where the feed has no blocks, its trips only show a floor.
        assert out.max() <= stated["vehicles"]
        assert out.sum() / 60 <= 1.02 * stated["vehicle_hours"]
        if is_blocked:
            assert stated["vehicles"] == out.max()
            assert stated["vehicle_hours"] == pytest.approx(out.sum() / 60, rel=0.02)
    assert shortest_turn(after) >= min(shortest_turn([t._replace(is_new=True) for t in before]), 0)
    blocks = pl.read_csv(Path(folder, "blocks.csv"), infer_schema=False)
    vehicles = blocks.drop_nulls("block_id").group_by("block_id").agg(pl.n_unique("vehicle"))
    assert (vehicles["vehicle"] == 1).all()
    return before, after


def _minutes(clock):
    return 60 * int(clock[:2]) + int(clock[3:5])


def _line_runs_as_reported(row, was, now, start, end):
    headway = row["headway_min"]
    # A trip that sets out in an earlier period runs that period's headway all along the line.
    own = [trip for trip in now if trip.times[0] >= start] if row.get("period") else now
    stated = [(headway, start, end)] * (headway != row["today_headway_min"])
    if row["changes"]:  # Each band has its own headway, and the row has only their mean.
        bands = (change for change in json.loads(row["changes"]) if "headway_min" in change)
        stated = [(band["headway_min"], *map(_minutes, band["between"])) for band in bands]
    for every, *between in stated:
        if gaps := usual_gaps(own, *between):
            assert min(abs(gap - every) for gap in gaps) <= 0.04 * every + 0.25, row["line"]
    if was:
        for end_of_day in (0, -1):  # Trains may move a little.
            assert abs(was[end_of_day].times[0] - now[end_of_day].times[0]) <= 2, row["line"]
    assert {stop for t in was for stop in t.stops} == {stop for t in now for stop in t.stops}
