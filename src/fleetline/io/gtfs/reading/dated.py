"""List a feed's departures on any of its dates, so that one date can be compared with another."""

import datetime as dt
from collections.abc import Mapping
from functools import cached_property

import polars as pl

from fleetline.io.gtfs.reading.calendar import Calendar
from fleetline.io.gtfs.reading.calls import seconds
from fleetline.io.gtfs.reading.feed import Feed
from fleetline.io.gtfs.reading.runs import departures
from fleetline.model.clock import DAY_S
from fleetline.model.source import Departure, Likeness


class DatedDepartures(Calendar):
    """A calendar that identifies each date's departures by route, stops and times, not by trip_id.

    Many feeds give Friday, or the next season, the same trips under other ids.
    """

    def __init__(self, feed: Feed) -> None:
        super().__init__(feed)
        self._feed = feed
        self._services: dict[dt.date, frozenset[str]] = {}
        self._departures: dict[frozenset[str], dict[Likeness, Departure]] = {}

    def services_on(self, date: dt.date) -> frozenset[str]:
        if date not in self._services:
            self._services[date] = super().services_on(date)
        return self._services[date]

    def departures_on(self, date: dt.date) -> Mapping[Likeness, Departure]:
        services = self.services_on(date)
        if services not in self._departures:
            rows = self._all.filter(pl.col("service_id").is_in(list(services))).select(
                "digest", pl.int_range(pl.len()).over("digest"), *Departure._fields
            )
            self._departures[services] = {row[:2]: Departure(*row[2:]) for row in rows.rows()}
        return self._departures[services]

    @cached_property
    def _all(self) -> pl.DataFrame:
        """A row for each departure of every service."""
        trips, times = self._feed.table("trips"), self._feed.table("stop_times")
        clocks = seconds(times, "arrival_time"), seconds(times, "departure_time")
        calls = pl.DataFrame([times.raw("trip_id"), times.raw("stop_id"), *clocks])
        leaves, arrives = pl.col("departure_time"), pl.col("arrival_time")
        spans = calls.group_by("trip_id").agg(
            calls=pl.struct(pl.exclude("trip_id")).hash().sum(),
            first_s=leaves.fill_null(arrives).min(),
            last_s=arrives.fill_null(leaves).max(),
        )
        columns = ("trip_id", "route_id", "service_id", "block_id")
        repeats = departures(self._feed.table("frequencies")).select("trip_id", "start_s")
        start_s = pl.coalesce("start_s", "first_s")
        # A clock that wraps at midnight would make a trip last all day.
        lasts_s = pl.col("last_s") - pl.col("first_s")
        lasts_s = pl.when(lasts_s.is_between(0.75 * DAY_S, DAY_S)).then(0).otherwise(lasts_s)
        return (
            pl.DataFrame([trips.raw(column) for column in columns])
            .unique("trip_id", keep="first")
            .join(spans.drop_nulls(), "trip_id")
            .join(repeats, "trip_id", "left")
            .with_columns(
                by_frequency=pl.col("start_s").is_not_null(),
                start_s=start_s,
                end_s=start_s + lasts_s,
                digest=pl.struct("route_id", "calls", "start_s").hash(),
            )
            .sort("trip_id", "start_s")
        )
