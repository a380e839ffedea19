"""Find the runs that a feed lists twice, and tell them from relief vehicles that double a trip."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import polars as pl

from fleetline.io.findings import Findings
from fleetline.model.arrays import Ints
from fleetline.model.notes import note
from fleetline.model.places import Places
from fleetline.model.timetable import Calls


class _Run(NamedTuple):
    departure: int  # the same for runs with the same stations and times
    feed: int
    day: int
    block_id: str | None
    service_id: str
    route_id: str
    line_name: str
    platforms: int  # the same for runs with the very same stops

    @property
    def block(self) -> Hashable:
        return self.feed, self.day, self.block_id

    @property
    def listing(self) -> Hashable:
        """The route's timetable under one service id."""
        return self.feed, self.day, self.service_id, self.route_id


def mark_duplicates(
    runs: pl.DataFrame, call_lists: Sequence[Calls], places: Places, findings: Findings
) -> pl.DataFrame:
    """Mark each run as `original` unless it repeats an earlier one, whose `row` it then shares."""
    seen: dict[object, int] = {}
    alike = []
    for i, calls in enumerate(call_lists):
        stations = places.station_number[calls.stops].tobytes()
        key = stations, calls.departure_s.tobytes(), not calls.in_service
        alike.append(seen.setdefault(key, i))
    platforms = [seen.setdefault(calls.stops.tobytes(), i) for i, calls in enumerate(call_lists)]
    described = runs.with_row_index("departure").with_columns(
        alike=pl.Series(alike, dtype=pl.Int64).gather(runs["calls"]),
        platforms=pl.Series(platforms, dtype=pl.Int64).gather(runs["calls"]),
        # A row of frequencies.txt is run by many vehicles, so its block_id identifies none of them.
        block_id=pl.when(~pl.col("by_frequency")).then("block_id"),
    )
    first = _originals(described.with_columns(pl.first("departure").over("alike", "at_s")))
    is_original = first == np.arange(len(runs))
    runs = runs.with_columns(original=is_original, row=(is_original.cumsum() - 1)[first])
    named = runs.with_columns(like=runs["trip_id"].gather(first))
    if len(copies := named.filter(~pl.col("original"), "in_period")):
        findings.warn(
            note(
                "feed-repeats-trips",
                lines=dict(copies.select("line", "line_name").iter_rows()),
                trips=len(copies),
                example=copies["trip_id"][0],
                original=copies["like"][0],
            )
        )
    return runs


def _originals(described: pl.DataFrame) -> Ints:
    """Return the index of the run that each run repeats, or else its own."""
    first = np.arange(len(described))
    doubled = np.flatnonzero(described["departure"].is_duplicated()).tolist()
    if not doubled:
        return first
    runs = [_Run(*row) for row in described.select(_Run._fields).iter_rows()]
    departures: dict[Hashable, set[int]] = defaultdict(set)
    for run in runs:
        departures[run.block].add(run.departure)
        departures[run.listing].add(run.departure)

    @cache
    def mostly_agree(one: Hashable, other: Hashable) -> bool:
        both = departures[one], departures[other]
        return 2 * len(set.intersection(*both)) > max(map(len, both))

    def are_two_vehicles(one: _Run, other: _Run) -> bool:
        """Whether two runs with the same stations and times are separate vehicles, and not copies.

        A relief vehicle has its own block_id, but so does a copy whose blocks were renamed. The
        copy is recognised because it repeats most of a block, or most of a route's timetable.
        """
        if one.platforms != other.platforms and one.line_name != other.line_name:
            # Two lines may leave a station together, but not on every one of their trips.
            return departures[one.listing] != departures[other.listing]
        if not (one.block_id and other.block_id) or (one.feed, one.day) != (other.feed, other.day):
            return False
        if one.listing != other.listing and mostly_agree(one.listing, other.listing):
            return False
        return not mostly_agree(one.block, other.block)

    kept: dict[int, list[int]] = defaultdict(list)
    for i in doubled:
        earlier = kept[runs[i].departure]
        first[i] = next((j for j in earlier if not are_two_vehicles(runs[j], runs[i])), i)
        if first[i] == i:
            earlier.append(i)
    return first
