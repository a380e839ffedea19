"""The GTFS feeds that a network came from: their files, for an export to edit, and their shapes."""

import datetime as dt
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np
import polars as pl

from fleetline.model.arrays import Floats
from fleetline.model.notes import Note
from fleetline.model.places import Places
from fleetline.model.routes import NewSegment, StopPair
from fleetline.model.timetable import Timetable

# Says which departure one is, whatever its trip_id: a digest of its route, stops and times, and its
# number among the departures of a date that have that digest.
Likeness: TypeAlias = tuple[int, int]


class Departure(NamedTuple):
    """One run of a trip, in the feed's own ids and on the clock of its service day."""

    trip_id: str
    route_id: str
    block_id: str | None
    start_s: float
    end_s: float
    by_frequency: bool


class Run(NamedTuple):
    """Names a departure in a way that is the same on all dates that have it."""

    feed: int
    day: int  # its service day, counted from the date
    which: Likeness


class FeedCalendar(Protocol):
    """What a feed runs on each of its dates, on all its routes."""

    def services_on(self, date: dt.date) -> frozenset[str]: ...

    def departures_on(self, date: dt.date) -> Mapping[Likeness, Departure]: ...

    def dates_of(self, service: str) -> Iterator[dt.date]: ...

    def span(self) -> tuple[dt.date, dt.date] | None: ...


@dataclass(frozen=True, eq=False)
class SourceFeed:
    """One feed's files, with what an export must know of its ids, its clock and its calendar."""

    files: Mapping[str, bytes]
    encodings: Mapping[str, str]  # of the text files
    # A row for each departure that frequencies.txt gives: trip_id, start_s, headway_s, and which
    # of the trip's rows in that file it comes from.
    repeats: pl.DataFrame
    stop_ids: Mapping[str, str]  # from a stop's id in the network to its id in the feed
    day_starts_s: Mapping[int, int]  # of the service days around the date, on the scenario's clock
    calendar: FeedCalendar


@dataclass(frozen=True, eq=False)
class Source:
    """All of a scenario's feeds, and how their trips map to the timetable that was read from them.

    The timetable runs from before the scenario's periods to the end of the day's service.
    """

    date: dt.date
    timetable: Timetable
    # A row for each departure in the feeds. It has the feed, trip_id, service_id, day, start_s and
    # by_frequency; at_s, which is the start on the scenario's clock; the departure's own line and
    # calls; and the trip of the timetable that it is, is a part of, or duplicates. Where a train
    # splits or joins, a departure is part of several `trips`, and `trip` is the first of them.
    runs: pl.DataFrame
    feeds: tuple[SourceFeed, ...]

    def departures_around(self, date: dt.date) -> Iterator[tuple[Run, Departure, int]]:
        """Yield all that the feeds run on a date and on the service days around it. The last value
        is when the departure's service day starts, on the date's clock."""
        for number, feed in enumerate(self.feeds):
            for day, day_s in feed.day_starts_s.items():
                for which, each in feed.calendar.departures_on(date + dt.timedelta(day)).items():
                    yield Run(number, day, which), each, day_s

    @property
    def parts(self) -> pl.DataFrame:
        """The `runs` that make up each `trip` of the timetable, in order of time."""
        return self.runs.filter("original").with_columns(trip="trips").explode("trip")


@dataclass(frozen=True, eq=False)
class Drawing:
    """The colours of lines and the shapes of segments, where a feed gives them."""

    colours: Mapping[str, str] = field(default_factory=dict)  # "#rrggbb" by line id
    # Each segment's shape as rows of latitude and longitude, by the numbers of its two stops.
    ways: Mapping[tuple[int, int], Floats] = field(default_factory=dict)
    notes: tuple[Note, ...] = ()

    def with_new(self, segments: Mapping[StopPair, NewSegment], places: Places) -> "Drawing":
        """Return a copy that also has the ways of the segments that changes add."""
        index = places.index
        new = {
            (index[start], index[end]): segment.way
            for (start, end), segment in segments.items()
            if start in index and end in index and np.isfinite(segment.way).all()
        }
        return replace(self, ways={**new, **self.ways})
