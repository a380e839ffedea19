"""Work out, date by date, which published trips a day's timetable takes away or gives to another
vehicle. On another date they may have other ids, and other trips beside them in their blocks."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from fleetline.io.gtfs.writing.block_ids import BlockIds
from fleetline.io.gtfs.writing.dates import services_around
from fleetline.io.gtfs.writing.edited_feed import EditedFeed
from fleetline.model.service import Service
from fleetline.model.source import Departure, Run, Source
from fleetline.model.timetable import NEW


class _Kept(NamedTuple):
    run: Run
    trip: int  # of the service
    block_id: str | None  # as published


class Handover:
    def __init__(self, service: Service, source: Source, dates: Sequence[dt.date]) -> None:
        self._service, self._source = service, source
        self._groups = defaultdict(list)  # of dates with the same trips
        for date in dates:
            self._groups[services_around(source, date)].append(date)
        self._run_of = {
            (run.feed, run.day, each.trip_id, each.start_s if each.by_frequency else None): run
            for run, each, _ in source.departures_around(source.date)
        }
        trips = service.timetable.trips
        staying = np.isin(trips.block, trips.block[service.is_changed]) & (trips.published != NEW)
        rows = {int(trips.published[i]): int(i) for i in np.flatnonzero(staying)}
        kept = source.runs.filter("original", pl.col("trip").is_in(list(rows)))
        self._kept = [
            _Kept(run, rows[trip], block_id)
            for run, trip, block_id in zip(
                self._runs(kept), kept["trip"], kept["block_id"], strict=True
            )
            if block_id or service.reblocked[rows[trip]]
        ]
        # The trip that the portions of a train share runs for as long as any of them does.
        is_replaced = pl.col("trips").list.eval(pl.element().is_in(service.replaced.tolist()))
        # A duplicate that stayed behind in the old block would read as a relief vehicle.
        is_reblocked = pl.col("trip").is_in(trips.published[service.reblocked].tolist())
        replaced = is_replaced.list.all() | (is_reblocked & ~pl.col("original"))
        self._replaced = list(self._runs(source.runs.filter(replaced)))

    def _runs(self, rows: pl.DataFrame) -> Iterator[Run]:
        start_s = pl.when("by_frequency").then("start_s")
        keys = rows.select("feed", "day", "trip_id", start_s).iter_rows()
        return (self._run_of[key] for key in keys)

    def _on(self, date: dt.date, run: Run) -> Departure | None:
        calendar = self._source.feeds[run.feed].calendar
        return calendar.departures_on(date + dt.timedelta(run.day)).get(run.which)

    def clashing_vehicles(self, blocks: BlockIds) -> set[int]:
        """Return the vehicles whose block_id, on some date, also has a trip that the study does not
        see, at the time of one that they gain. It may be of an excluded route, or of Fridays."""
        timetable = self._service.timetable
        trips = timetable.trips
        own = {*self._replaced, *(kept.run for kept in self._kept)}
        clashing = set()
        for date, *_ in self._groups.values():
            others_s = defaultdict(list)
            for run, each, day_s in self._source.departures_around(date):
                if not each.by_frequency and run not in own:
                    times_s = day_s + each.start_s, day_s + each.end_s
                    others_s[run.feed, each.block_id].append(times_s)
            moved = [
                k.trip
                for k in self._kept
                if (t := self._on(date, k.run)) and t.block_id != k.block_id
            ]
            for trip in (*np.flatnonzero(self._service.is_changed).tolist(), *moved):
                vehicle, start_s = int(trips.block[trip]), trips.start_s[trip]
                for from_s, until_s in others_s.get(blocks.operators_id(vehicle), ()):
                    if from_s < timetable.end_s[trip] and start_s < until_s:
                        clashing.add(vehicle)
        return clashing

    def make(self, edits: Sequence[EditedFeed], blocks: BlockIds) -> None:
        """Tell each feed what to take out of it, and what to put in another block."""
        reblocked, vehicles = self._service.reblocked, self._service.timetable.trips.block
        for dates in self._groups.values():
            shifted = {day: [d + dt.timedelta(day) for d in dates] for day in range(-2, 2)}
            for run in self._replaced:
                if twin := self._on(dates[0], run):
                    edits[run.feed].withdraw(twin, shifted[run.day])
            for run, trip, name in self._kept:
                if reblocked[trip] or blocks.is_renamed(vehicles[trip]):
                    name = blocks.name(trip, run.feed, run.day)
                twin = self._on(dates[0], run)
                if twin and name and (reblocked[trip] or twin.block_id != name):
                    edits[run.feed].reblock(twin, shifted[run.day], name)
