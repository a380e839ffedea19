"""When the service runs over a whole day, and so when the riders of a day's total travel.

Riders are spread in proportion to the departures that they could take. Every period divides by
the same day's departures, so the periods' parts and what is left outside them add up to one.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np
import polars as pl

from fleetline.demand.names import line_ids, lines_by_label
from fleetline.demand.places import Gazetteer
from fleetline.demand.records import ON_LINE, DaySpan
from fleetline.io.findings import Findings
from fleetline.io.gtfs.reading.service import FeedService
from fleetline.io.gtfs.reading.stop_departures import StopDepartures, stop_departures
from fleetline.io.scenario.network import indices
from fleetline.model.arrays import Bools, Floats, Ints, runs_from, sum_by
from fleetline.model.clock import DAY_MIN, DAY_S
from fleetline.model.departures import Departures
from fleetline.model.network import Network
from fleetline.model.plan import stand_in_plan
from fleetline.model.settings import Period, Settings
from fleetline.model.text import natural_order
from fleetline.model.timetable import Timetable
from fleetline.service.tuning import LONGEST_USUAL_GAP_S

# Riders who just miss a trip take the next if it leaves within this time, which is one band.
_NEXT_TRIP_S = 3_600
# A function that gives the parts of some records that fall in a period, by [row, slice].
RowParts = Callable[[pl.DataFrame], Floats]


class _Course(NamedTuple):
    """One of a line's stop sequences over the day."""

    line: str
    number: int
    first_call: Mapping[int, int]  # at each station
    last_call: Mapping[int, int]

    def joins(self, start: int, end: int) -> bool:
        return self.first_call.get(start, math.inf) < self.last_call.get(end, -1)


@dataclass(frozen=True, eq=False)
class ServiceDay:
    """A day's service, by the ids of its stops and lines.

    A `band` is an hour of a feed's clock, or a period of a day that is given as tables.
    """

    departures: pl.DataFrame  # stop, line, band, time in minutes, count; a feed's station, course
    arrivals: pl.DataFrame  # stop and band, wherever a vehicle is on its way to set down there
    names: Mapping[str, str]  # of the lines, by id
    # Only a feed has these: each stop's station, and each line's stop sequences.
    stations: Mapping[str, int] = field(default_factory=dict)
    courses: Mapping[str, Sequence[_Course]] = field(default_factory=dict)

    @classmethod
    def of_feed(cls, service: FeedService, periods_s: Sequence[tuple[int, int]]) -> Self:
        """Take all that runs in a study's span, and the date's own trips at other times of day."""
        timetable = service.timetable
        rides = stop_departures(timetable)
        courses, course_of_trip = _courses(timetable)
        course = course_of_trip[rides.trip]
        rides = rides._replace(departure_s=_setting_out_s(rides, course, periods_s))
        span_s = periods_s[0][0], periods_s[-1][1]
        is_other_time = (rides.departure_s - span_s[0]) % DAY_S >= span_s[1] - span_s[0]
        kept = rides.within(*span_s) | (service.is_of_the_date[rides.trip] & is_other_time)
        hour = (rides.departure_s // 3_600).astype(np.int64)
        station = timetable.places.station_number
        stops = pl.Series(timetable.places.id)
        boarded = kept & rides.pickup
        departures = {
            "stop": stops.gather(rides.from_stop[boarded]),
            "line": pl.Series(timetable.lines).gather(timetable.trips.line[rides.trip[boarded]]),
            "band": hour[boarded],
            "time": rides.departure_s[boarded] / 60,
            "count": np.ones(boarded.sum()),
            "station": station[rides.from_stop[boarded]],
            "course": course[boarded],
        }
        left = kept & rides.drop_off
        first_hour = hour[np.searchsorted(rides.trip, rides.trip[left])]
        first_hour = np.minimum(first_hour, hour[left])
        hours = hour[left] - first_hour + 1
        arrivals = {
            "stop": stops.gather(np.repeat(rides.to_stop[left], hours)),
            "band": runs_from(first_hour, hours),
        }
        names = service.routes.group_by("line").agg(pl.col("name").str.join(" / "))
        by_line = defaultdict(list)
        for each in courses:
            by_line[each.line].append(each)
        return cls(
            pl.DataFrame(departures),
            pl.DataFrame(arrivals).unique(),
            dict(names.rows()),
            dict(zip(timetable.places.id, station.tolist(), strict=True)),
            dict(by_line),
        )

    @classmethod
    def of_tables(cls, periods: Sequence[tuple[Network, Settings]]) -> Self:
        """Take the departures that each period's headways give."""
        departures, arrivals = [], []
        for number, (network, settings) in enumerate(periods):
            segments = network.segments
            plan = stand_in_plan(network, settings)
            per_hour = Departures(network, settings.period).boarded(plan, None)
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


def _courses(timetable: Timetable) -> tuple[list[_Course], Ints]:
    """Return the lines' courses, and the number of each trip's; -1 if nobody can ride it."""
    numbers = np.full(len(timetable.trips), -1)
    courses: dict[tuple[int, bytes], _Course] = {}
    for trip in np.flatnonzero(timetable.in_service).tolist():
        line, served = timetable.trips.line[trip], timetable.calls[timetable.trips.calls[trip]]
        stops = (served.in_service or served).stops
        if (key := (line, stops.tobytes())) not in courses:
            calls = [(s, i) for i, s in enumerate(timetable.places.station_number[stops].tolist())]
            line_id = timetable.lines[line]
            courses[key] = _Course(line_id, len(courses), dict(calls[::-1]), dict(calls))
        numbers[trip] = courses[key].number
    return list(courses.values()), numbers


def _setting_out_s(
    rides: StopDepartures, course: Ints, periods_s: Sequence[tuple[int, int]]
) -> Floats:
    """Return the time that decides which slice gets each departure's riders.

    It is usually the departure time. But if a departure is on a slice's edge and no other follows
    within `_NEXT_TRIP_S`, riders who set out in that slice would have no trip. So the last
    departure before such a gap is moved a millisecond earlier. An isolated trip on a period's edge
    is not moved, since the earlier period's network lacks its pattern.
    """
    call = np.arange(len(rides.trip)) - np.searchsorted(rides.trip, rides.trip)
    departures = pl.DataFrame({"course": course, "call": call, "at_s": rides.departure_s})
    at_s = pl.col("at_s")
    since_s, until_s = (
        (at_s.shift(step) - at_s).abs().over("course", "call").fill_null(math.inf)
        for step in (1, -1)
    )
    is_lone = at_s.is_in(np.ravel(periods_s).astype(float)) & (since_s > LONGEST_USUAL_GAP_S)
    is_earlier = (until_s > _NEXT_TRIP_S) & ~is_lone
    in_order = departures.with_row_index().sort("at_s", "index")
    moved = in_order.with_columns(at_s - 1e-3 * is_earlier).sort("index")
    return moved["at_s"].to_numpy()


class DayProfile:
    """Finds the parts of a day's riders that fall in one period's slices.

    Its tables have a column for each interval, which is a band or the part of one in a slice.
    """

    def __init__(self, day: ServiceDay, period: Period, counted: DaySpan) -> None:
        self._day = day
        edges_min = np.array(period.edges_min)
        is_counted = (pl.col("time") - counted.start_min) % DAY_MIN < counted.minutes
        departures = day.departures.filter(is_counted | ~is_counted.any())
        slices = np.searchsorted(edges_min, departures["time"].to_numpy(), "right") - 1
        departures = departures.with_columns(slice=slices)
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

    def of_rides(self, rides: Iterable[tuple[str, str, str]]) -> Floats:
        """Count the departures for rides of a line, an origin and a destination, by `[ride,
        interval]`: those of the line from the origin's station that go on to the destination's.

        A ride that no one trip makes, as through a loop's terminus, follows all of the line's
        departures from its origin, and failing those, from anywhere.
        """
        day = self._day
        numbers: dict[tuple[str, int, frozenset[int]], int] = {}
        rows = []
        for line, origin, destination in rides:
            start, end = day.stations.get(origin, -1), day.stations.get(destination, -1)
            courses = day.courses.get(line, ())
            taken = [course for course in courses if course.joins(start, end)] or courses
            key = line, start, frozenset(course.number for course in taken)
            rows.append(numbers.setdefault(key, len(numbers)))
        found = self.departures(line=[line for line, _, _ in numbers])
        if day.courses:
            keys = pl.DataFrame(
                [
                    (row, key[1], course)
                    for key, row in numbers.items()
                    for course in sorted(key[2])
                ],
                dict.fromkeys(("row", "station", "course"), pl.Int64),
                orient="row",
            )
            at_origin = self._summed(self._departures, keys, len(numbers))
            found = np.where(at_origin.any(axis=1, keepdims=True), at_origin, found)
        return found.take(np.array(rows, np.int64), axis=0)

    def at_places(self, stops: Sequence[Collection[str]]) -> tuple[Floats, Bools]:
        """Count the departures from places that each have some stops, by `[place, interval]`, and
        tell when a vehicle goes to them."""
        rows = [(row, stop) for row, of_place in enumerate(stops) for stop in sorted(of_place)]
        keys = pl.DataFrame(rows, {"row": pl.Int64, "stop": pl.String}, orient="row")
        departures = self._summed(self._departures, keys, len(stops))
        return departures, self._summed(self._arrivals, keys, len(stops)) > 0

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

    def parts_towards(
        self, departures: Floats, start: Ints, is_reached: Bools, end: Ints
    ) -> Floats:
        """Return `parts(departures[start], is_reached[end])`, without computing it for every row.

        Most destinations are served in the same intervals, so `parts` runs once for each distinct
        row of `is_reached`.
        """
        times, when = np.unique(is_reached, axis=0, return_inverse=True)
        by_time = np.stack([self.parts(departures, each[None, :]) for each in times])
        parts: Floats = by_time[when.ravel()[end], start]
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
    """For each slice, return the first slice whose column of `parts` has the same hourly rates.

    Such slices can share one table of trips, which is then assigned only once.
    """
    rates = (parts * (60 / np.diff(period.edges_min))).round(12)
    seen: dict[bytes, int] = {}
    return np.array([seen.setdefault(column.tobytes(), i) for i, column in enumerate(rates.T)])


def parts_by_place(profile: DayProfile, places: Gazetteer, rows: pl.DataFrame) -> Floats:
    """Spread each row by the departures from its origin, while its destination is served."""
    labels = natural_order({*rows["origin"], *rows["destination"]})
    found = places.find(labels)
    stops = stops_of_places(places.network)
    # A label that this period lacks may be the id of a stop in another.
    departures, is_reached = profile.at_places(
        [{s for p in found[name] for s in stops[p]} if name in found else {name} for name in labels]
    )
    index = {label: i for i, label in enumerate(labels)}
    origin, destination = (indices(rows[e], index).to_numpy() for e in ("origin", "destination"))
    leaving = departures[origin]
    # A stop's total is its own destination, and must not wait for a vehicle to arrive there.
    is_total = (origin == destination)[:, None]
    return profile.parts(leaving, is_reached[destination] | (is_total & (leaving > 0)))


def parts_by_line(profile: DayProfile, network: Network, title: str, rows: pl.DataFrame) -> Floats:
    """Spread each row by the departures of the line that its `origin` names.

    `title` is that of the file's column of lines.
    """
    numbers = lines_by_label(set(rows["origin"]), network, "", Findings(), title)
    ids = {label: network.lines[line].id for label, line in numbers.items()}
    lines = _day_ids(profile, network, rows["origin"].replace(ids))
    distinct, row = np.unique(lines, return_inverse=True)
    return profile.parts(profile.departures(line=distinct.tolist())).take(row, axis=0)


def _day_ids(profile: DayProfile, network: Network, routes: pl.Series) -> list[str]:
    """Return the id of each row's line.

    In `routes`, the period's own lines are ids already. Lines that run only at other times still
    have the file's labels, which are matched here.
    """
    running = {line.id for line in network.lines}
    others = {line: name for line, name in profile.lines.items() if line not in running}
    ids = line_ids(set(routes) - running, others)
    return [ids.get(label, label) for label in routes]


def _stop_ids(places: Gazetteer, labels: pl.Series) -> list[str]:
    """Return a stop id for each label. A count that is off the period's lines keeps the file's
    label, with its line's name appended."""
    known = places.network.places
    labels = labels.str.split(ON_LINE).list.first()
    found = places.find(set(labels) - known.index.keys())
    return [known.id[min(found[label])] if label in found else label for label in labels]


def parts_of_trips(profile: DayProfile, places: Gazetteer, rows: pl.DataFrame) -> Floats:
    """Spread each row over the slices. A row with a `line` follows that line's departures from its
    origin, and any other row follows all departures from its origin."""
    if "line" not in rows.columns:
        return parts_by_place(profile, places, rows)
    # A count on a line that this period lacks has the line's name in that of its stop.
    line = pl.coalesce("line", pl.col("origin").str.split(ON_LINE).list.get(1, null_on_oob=True))
    lines = rows.select(line).to_series()
    is_free = lines.is_null().to_numpy()
    line_of_row = _day_ids(profile, places.network, lines.drop_nulls())
    ends = (_stop_ids(places, rows[end].filter(~is_free)) for end in ("origin", "destination"))
    on_lines = profile.parts(profile.of_rides(zip(line_of_row, *ends, strict=True)))
    parts = np.empty((len(rows), on_lines.shape[1]))
    parts[~is_free] = on_lines
    parts[is_free] = parts_by_place(profile, places, rows.filter(is_free))
    return parts
