"""Every departure of a feed on every date, read from its files alone."""

import csv
import datetime as dt
import io
import zipfile
from collections import defaultdict
from itertools import pairwise
from typing import NamedTuple

DAY_S = 86_400


class Run(NamedTuple):
    date: dt.date  # its service day
    trip: str
    route: str
    block: str
    stops: tuple
    start_s: int  # since a midnight long ago
    end_s: int


def table(path, role):
    with zipfile.ZipFile(path) as feed:
        if f"{role}.txt" not in feed.namelist():
            return []
        return list(csv.DictReader(io.StringIO(feed.read(f"{role}.txt").decode("utf-8-sig"))))


def seconds(clock):
    hours, minutes, rest = map(int, clock.split(":"))
    return 3_600 * hours + 60 * minutes + rest


def midnight_s(date):
    return date.toordinal() * DAY_S


def service_dates(path):
    def date(text):
        return dt.date(int(text[:4]), int(text[4:6]), int(text[6:]))

    dates = defaultdict(set)
    for row in table(path, "calendar"):
        days = range(date(row["start_date"]).toordinal(), date(row["end_date"]).toordinal() + 1)
        every = map(dt.date.fromordinal, days)
        dates[row["service_id"]] |= {day for day in every if row[f"{day:%A}".lower()] == "1"}
    for row in table(path, "calendar_dates"):
        own = dates[row["service_id"]]
        (own.add if row["exception_type"] == "1" else own.discard)(date(row["date"]))
    return dates


def all_runs(path):
    dates, calls = service_dates(path), defaultdict(list)
    for row in sorted(table(path, "stop_times"), key=lambda row: int(row["stop_sequence"])):
        calls[row["trip_id"]].append(row)
    return [
        Run(
            date,
            trip["trip_id"],
            trip["route_id"],
            trip.get("block_id", ""),
            tuple(row["stop_id"] for row in rows),
            midnight_s(date) + seconds(rows[0]["departure_time"]),
            midnight_s(date) + seconds(rows[-1]["arrival_time"]),
        )
        for trip in table(path, "trips")
        for rows in [calls[trip["trip_id"]]]
        for date in dates[trip["service_id"]]
    ]


def in_turn(runs):
    """Each two runs that follow each other under one block_id, on any dates."""
    blocks = defaultdict(list)
    for run in sorted(runs, key=lambda run: run.start_s):
        if run.block:
            blocks[run.block].append(run)
    return [pair for block in blocks.values() for pair in pairwise(block)]


def vehicle_hours(runs):
    """A vehicle with over an hour between two trips is at its depot."""
    gaps_s = (b.start_s - a.end_s for a, b in in_turn(runs))
    running_s = sum(run.end_s - run.start_s for run in runs)
    return (running_s + sum(gap_s for gap_s in gaps_s if gap_s <= 3_600)) / 3_600
