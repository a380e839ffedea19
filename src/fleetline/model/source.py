"""The feeds that a network came from, as the data that an export edits."""

import datetime as dt
from collections.abc import Callable, Mapping, Sequence, Set
from dataclasses import dataclass

import polars as pl

from fleetline.model.timetable import Timetable


@dataclass(frozen=True, eq=False)
class SourceFeed:
    files: Mapping[str, bytes]
    encodings: Mapping[str, str]  # of the text files
    # Each departure of frequencies.txt: trip_id, start_s, headway_s, its row's index in the trip's.
    repeats: pl.DataFrame
    stop_ids: Mapping[str, str]  # a stop's id in the feed, for its id in the network
    ahead_s: int  # its clock against the scenario's
    services_on: Callable[[dt.date], Set[str]]
    route_services: Mapping[str, Set[str]]  # by the routes' ids in the network
    days: Sequence[dt.date]  # that its calendars cover


@dataclass(frozen=True, eq=False)
class Source:
    """Its timetable runs from before the scenario's periods to the end of the day's service."""

    date: dt.date
    timetable: Timetable
    # The feeds' own departures: feed, trip_id, service_id, day, start_s, by_frequency, at_s on the
    # scenario's clock, their own line and calls, and the trip that they are, are in, or repeat.
    runs: pl.DataFrame
    feeds: tuple[SourceFeed, ...]
