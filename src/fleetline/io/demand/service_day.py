"""When the service runs over a whole day, and so when the riders of a day's total travel.

Riders are spread in proportion to the departures that they could take. Every period divides by
the same day's departures, so the periods' parts and what is left outside them add up to one.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl

from fleetline.io.gtfs.reading.service import FeedService
from fleetline.io.gtfs.reading.stop_departures import stop_departures
from fleetline.model.arrays import Bools, Floats, Ints, runs_from, sum_by
from fleetline.model.clock import DAY_S
from fleetline.model.departures import Departures
from fleetline.model.network import Network
from fleetline.model.plan import stand_in_plan
from fleetline.model.settings import Period, Settings


@dataclass(frozen=True, eq=False)
class ServiceDay:
    """A day's service, by the ids of its stops and lines.

    A `band` is an hour of a feed's clock, or a period of a day that is given as tables.
    """

    departures: pl.DataFrame  # stop, line, band, time in minutes, and count
    arrivals: pl.DataFrame  # stop and band, wherever a vehicle is on its way to set down there
    names: Mapping[str, str]  # of the lines, by id

    @classmethod
    def of_feed(cls, service: FeedService, span_s: tuple[int, int]) -> Self:
        """Take all that runs in a study's span, and the date's own trips at other times of day."""
        timetable = service.timetable
        rides = stop_departures(timetable)
        is_other_time = (rides.departure_s - span_s[0]) % DAY_S >= span_s[1] - span_s[0]
        kept = rides.within(*span_s) | (service.is_of_the_date[rides.trip] & is_other_time)
        hour = (rides.departure_s // 3_600).astype(np.int64)
        stops = pl.Series(timetable.places.id)
        boarded = kept & rides.pickup
        departures = {
            "stop": stops.gather(rides.from_stop[boarded]),
            "line": pl.Series(timetable.lines).gather(timetable.trips.line[rides.trip[boarded]]),
            "band": hour[boarded],
            "time": rides.departure_s[boarded] / 60,
            "count": np.ones(boarded.sum()),
        }
        left = kept & rides.drop_off
        first_hour = hour[np.searchsorted(rides.trip, rides.trip[left])]
        hours = hour[left] - first_hour + 1
        arrivals = {
            "stop": stops.gather(np.repeat(rides.to_stop[left], hours)),
            "band": runs_from(first_hour, hours),
        }
        names = service.routes.group_by("line").agg(pl.col("name").str.join(" / "))
        return cls(pl.DataFrame(departures), pl.DataFrame(arrivals).unique(), dict(names.rows()))

    @classmethod
    def of_tables(cls, periods: Sequence[tuple[Network, Settings]]) -> Self:
        """Take the departures that each period's headways give."""
        departures, arrivals = [], []
        for number, (network, settings) in enumerate(periods):
            segments = network.segments
            per_hour = Departures(network, settings.period).boarded(
                stand_in_plan(network, settings), None
            )
            stops = pl.Series(network.places.id)
            band = pl.lit(number, pl.Int64)
            edges_min = np.array(settings.period.edges_min)
            slices = pl.DataFrame({"time": edges_min[:-1], "hours": np.diff(edges_min) / 60})
            rates = {
                "stop": stops.gather(segments.from_stop),
                "line": pl.Series([line.id for line in network.lines]).gather(segments.line),
                "per_hour": per_hour * segments.pickup,
            }
            by_slice = pl.DataFrame(rates).join(slices, how="cross")
            count = pl.col("per_hour") * pl.col("hours")
            departures.append(by_slice.select("stop", "line", "time", band=band, count=count))
            reached = stops.gather(segments.to_stop[segments.drop_off & (per_hour > 0)])
            arrivals.append(pl.DataFrame({"stop": reached}).with_columns(band=band))
        names = {line.id: line.name for network, _ in periods for line in network.lines}
        return cls(pl.concat(departures), pl.concat(arrivals), names)


class DayProfile:
    """Finds the parts of a day's riders that fall in one period's slices.

    Its tables have a column for each interval, which is a band or the part of one in a slice.
    """

    def __init__(self, day: ServiceDay, period: Period) -> None:
        edges_min = np.array(period.edges_min)
        slices = np.searchsorted(edges_min, day.departures["time"].to_numpy(), "right") - 1
        departures = day.departures.with_columns(slice=slices)
        intervals = departures.select("band", "slice").unique().sort("band", "slice")
        intervals = intervals.with_row_index("interval")
        self._departures = departures.join(intervals, ["band", "slice"], maintain_order="left")
        self._arrivals = day.arrivals.join(intervals, "band").with_columns(count=1.0)
        self._in_slice = intervals["slice"].to_numpy()[:, None] == np.arange(len(edges_min) - 1)
        interval, count = self._departures.select("interval", "count")
        self._everywhere = sum_by(interval.to_numpy(), count.to_numpy(), len(intervals))
        # The names of the lines that run at some time of the day, by id.
        self.lines = {line: day.names[line] for line in departures["line"].unique()}

    def departures(self, **columns: Sequence[str]) -> Floats:
        """Count the departures by `[row, interval]`, for rows of a `stop`, a `line` or both."""
        keys = pl.DataFrame(columns, dict.fromkeys(columns, pl.String)).with_row_index("row")
        return self._summed(self._departures, keys, len(keys))

    def at_places(self, stops: Sequence[Collection[str]]) -> tuple[Floats, Bools]:
        """Count the departures from places that each have some stops, by `[place, interval]`, and
        tell when a vehicle goes to them."""
        rows = [(row, stop) for row, of_place in enumerate(stops) for stop in sorted(of_place)]
        keys = pl.DataFrame(rows, {"row": pl.Int64, "stop": pl.String}, orient="row")
        return (
            self._summed(self._departures, keys, len(stops)),
            self._summed(self._arrivals, keys, len(stops)) > 0,
        )

    def parts(self, departures: Floats, is_reached: Bools | None = None) -> Floats:
        """Return the part of each row's riders by `[row, slice]`, given the row's departures.

        A row with no departures follows the whole network's. Only the intervals in which its
        destination `is_reached` count, unless that leaves none.
        """
        weights = np.where(departures.any(axis=1, keepdims=True), departures, self._everywhere)
        if is_reached is not None:
            weights *= is_reached | ~(is_reached & (weights > 0)).any(axis=1, keepdims=True)
        by_slice = np.stack([weights[:, column].sum(axis=1) for column in self._in_slice.T], axis=1)
        parts: Floats = by_slice / weights.sum(axis=1, keepdims=True)
        return parts

    def _summed(self, events: pl.DataFrame, keys: pl.DataFrame, rows: int) -> Floats:
        found = keys.join(events, keys.drop("row").columns, maintain_order="left_right")
        intervals = len(self._everywhere)
        cell = found["row"].cast(pl.Int64).to_numpy() * intervals + found["interval"].to_numpy()
        return sum_by(cell, found["count"].to_numpy(), rows * intervals).reshape(rows, intervals)


def stops_of_places(network: Network) -> list[set[str]]:
    """Return the ids of each place's stops: a stop's own, or those that a zone connects to."""
    places, walks = network.places, network.walks
    stops = [set() if zone else {id_} for id_, zone in zip(places.id, places.is_zone, strict=True)]
    connects = places.is_zone[walks.start]
    for zone, stop in zip(walks.start[connects], walks.end[connects], strict=True):
        stops[zone].add(places.id[stop])
    return stops


def first_alike(parts: Floats, period: Period) -> Ints:
    """For each slice, return the first that has the same parts for its length.

    Such slices can share their trips, and are then assigned once.
    """
    rates = (parts * (60 / np.diff(period.edges_min))).round(12)
    seen: dict[bytes, int] = {}
    return np.array([seen.setdefault(column.tobytes(), i) for i, column in enumerate(rates.T)])
