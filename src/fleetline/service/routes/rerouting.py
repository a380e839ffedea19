"""Give a line's trips their new stops and running times.

A trip keeps its times at the stops that it still serves, except after a diversion. So an extension
makes it start earlier or end later, and a diversion delays the rest of it.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial
from itertools import pairwise, takewhile

import numpy as np

from fleetline.errors import InputError
from fleetline.model import geometry
from fleetline.model.arrays import Floats, Ints
from fleetline.model.change import Change
from fleetline.model.directions import is_loop
from fleetline.model.network import Pattern
from fleetline.model.notes import Note, note
from fleetline.model.places import Places
from fleetline.model.routes import NewSegment, StopPair
from fleetline.model.scenario import Scenario
from fleetline.model.text import counted
from fleetline.model.timetable import Calls
from fleetline.service.routes.splices import Splice, Station, Stops, route_change
from fleetline.service.routes.streets import HOURS, Streets, streets_of
from fleetline.service.series import mean_calls
from fleetline.service.vehicles.deadheads import DETOUR

# Vehicles at a stop clearly head one way if they are within 60 degrees of it on average.
_CLEARLY_FACING = 0.5
# Over the usual spacing of stops a bus stays on one street, so only the rest has a detour.
_ONE_STREET_M = 400


class RunningTimes:
    """Times a line's new segments, and gathers them in `segments`."""

    def __init__(self, places: Places, scenario: Scenario, mode: str) -> None:
        self.places, self._scenario, self._mode = places, scenario, mode
        self.segments: dict[StopPair, NewSegment] = {}

    @cached_property
    def streets(self) -> Streets:
        """These take time to lay out, and a cut needs none."""
        return streets_of(self._scenario, self._mode)

    def of(
        self, stops: Sequence[int], hour: int, like: Calls, *, are_given: bool = False
    ) -> tuple[Floats, Floats]:
        """Return the seconds and the km from each stop to the next. Away from known streets, a
        vehicle keeps the speed of a trip that it is `like`."""
        places = self.places
        paths = [self.streets.path(places, *ends) for ends in pairwise(stops)]
        straight_m = np.array([path.straight_m for path in paths])
        estimated_m = straight_m + (DETOUR - 1) * np.maximum(straight_m - _ONE_STREET_M, 0)
        seconds = np.array([path.street_s[hour] for path in paths])
        seconds += np.where(estimated_m == 0, 0, estimated_m * self._pace(like))
        km = (np.array([path.street_m for path in paths]) + np.nan_to_num(estimated_m)) / 1_000
        for i, (start, end) in enumerate(pairwise(stops)):
            if np.isnan(seconds[i]) and not are_given:
                raise InputError(
                    f"no line runs from {places.name[start]} to {places.name[end]}, and with no "
                    "coordinates the time cannot be estimated. Give minutes."
                )
            estimated_km = 0.0 if are_given else float(estimated_m[i]) / 1_000
            segment = NewSegment(paths[i].way, float(km[i]), estimated_km)
            self.segments[places.id[start], places.id[end]] = segment
        return seconds, km

    def _pace(self, calls: Calls) -> float:
        """Return a trip's seconds for a metre, or NaN if its length is unknown."""
        points = self.places.points[calls.stops]
        metres = 1_000 * calls.km[1:].sum() or geometry.metres(points[:-1], points[1:]).sum()
        return float((calls.arrival_s[1:] - calls.departure_s[:-1]).sum() / (metres or np.nan))

    def keep_only(self, routes: Iterable[Ints]) -> None:
        """Forget the segments that are on none of some routes, since a later change replaced
        them."""
        ids = self.places.id
        run = {(ids[a], ids[b]) for stops in routes for a, b in pairwise(stops.tolist())}
        self.segments = {ends: segment for ends, segment in self.segments.items() if ends in run}

    def notes(self, lines: Mapping[str, str]) -> Iterator[Note]:
        """Say how much of the new segments is timed by estimate."""
        if estimated_km := sum(segment.estimated_km for segment in self.segments.values()):
            km = sum(segment.km for segment in self.segments.values())
            yield note(
                "running-times-estimated",
                lines=lines,
                km=km,
                estimated_km=estimated_km,
                detour=DETOUR,
                straight_m=_ONE_STREET_M,
            )


class Rerouting:
    """One change of one line's route. `trips` counts the line's trips by their stops."""

    def __init__(self, change: Change, times: RunningTimes, trips: Mapping[Stops, float]) -> None:
        self._change, self._times, self._places = change, times, times.places
        self._route = route_change(change, times.places, trips)
        self._splices = cache(self._route.splices)
        self._sides = cache(self._stops_of)
        rides = len(change.extend_to or ()) or len(change.via or ()) + 1
        if change.minutes and len(change.minutes) not in (1, rides):
            raise InputError(
                f"minutes has {counted(len(change.minutes), 'number')} for "
                f"{counted(rides, 'new segment')}. Give one for each, or their total."
            )

    def of_trip(self, calls: Calls, start_s: float) -> tuple[Calls, float] | None:
        """Return a trip's new calls and how much later it starts, or None if it no longer runs.
        A trip that does not change gets the same `calls` back."""
        stops = ridden_stops(calls)
        if (splices := self._splices(stops)) is None:
            return None
        first = int(calls.pickup.argmax())
        new, later_s = calls, 0.0
        for splice in reversed(splices):
            after, before = (None if at is None else first + at for at in splice[:2])
            hour = int((start_s + calls.departure_s[after or 0]) // 3_600) % len(HOURS)
            between = self._sides(stops, splice)
            new, later_s = self._spliced(
                new, calls, after, before, between, hour, splice.is_reversed
            )
        return new, later_s

    def of_pattern(self, pattern: Pattern, at_s: float) -> Pattern | None:
        """Do the same for a pattern that has no trips, at some time of day."""
        calls = mean_calls(pattern)
        if not (rerouted := self.of_trip(calls, at_s)):
            return None
        if (new := rerouted[0]) is calls:
            return pattern
        return replace(
            pattern,
            **{
                name: getattr(new, name)
                for name in ("stops", "minutes", "dwell_min", "pickup", "drop_off")
            },
            km=new.km[1:],
            loop=pattern.loop and is_loop(new.stops),
            coupled=(),
            timetabled=np.full(len(new) - 1, np.nan),
            published=None,
        )

    def _stops_of(self, stops: Stops, splice: Splice) -> list[int]:
        """Choose each station's stop on the side of the street that the trip passes."""
        ends = [[] if at is None else [(stops[at],)] for at in splice[:2]]
        stations = [*ends[0], *splice.stations, *ends[1]]
        points = self._places.points[[station[0] for station in stations]]
        chosen = []
        for i in range(len(ends[0]), len(ends[0]) + len(splice.stations)):
            if 0 < i < len(stations) - 1:
                chosen.append(self._side(stations[i], points[i + 1] - points[i - 1]))
            else:  # Vehicles arrive at a terminus, and leave it, by the same stop.
                chosen.append(stations[i][0])
        return chosen

    def _side(self, station: Station, heading: Floats) -> int:
        places = self._places
        facing = partial(self._times.streets.facing, places, heading=heading)
        named = max(station, key=facing)
        if facing(named) > -_CLEARLY_FACING or not self._route.both_ways:
            return named
        metres = geometry.metres(places.points, places.points[named])
        beside = takewhile(partial(places.together, named), np.argsort(metres).tolist())
        return next((stop for stop in beside if facing(stop) > _CLEARLY_FACING), named)

    def _spliced(
        self,
        calls: Calls,
        like: Calls,
        after: int | None,
        before: int | None,
        between: Sequence[int],
        hour: int,
        is_reversed: bool,
    ) -> tuple[Calls, float]:
        """Put some stops between two calls. Returns the calls, and how much later they start."""
        head = np.arange(0 if after is None else after + 1)
        tail = np.arange(len(calls) if before is None else before, len(calls))
        stops = np.concatenate((calls.stops[head], between, calls.stops[tail])).astype(np.int64)
        ridden = stops[max(len(head) - 1, 0) : len(head) + len(between) + 1].tolist()
        dwell_s = calls.departure_s - calls.arrival_s
        usual_s = (
            float(np.median(dwell_s[1:-1])) if len(calls) > 2 and not self._change.minutes else 0.0
        )
        new_s, new_km = np.zeros((2, 0))
        if len(ridden) > 1:
            new_s, new_km = self._running_s(ridden, hour, like, is_reversed)
        if not self._change.minutes and len(new_s):
            was_s = (
                calls.arrival_s[before] - calls.departure_s[after] if len(head) and len(tail) else 0
            )
            new_s = _on_whole_minutes(new_s, usual_s, float(was_s))

        running_s = calls.arrival_s[1:] - calls.departure_s[:-1]
        running_s = np.concatenate((running_s[head[:-1]], new_s, running_s[tail[:-1]]))
        dwell_s = np.concatenate((dwell_s[head], np.full(len(between), usual_s), dwell_s[tail]))
        dwell_s[[0, -1]] = 0
        departure_s = np.cumsum(np.append(0, running_s) + dwell_s).round(3)
        km = np.concatenate(([0], calls.km[head[1:]], new_km, calls.km[tail[1:]]))
        # Feeds often bar boarding at a last stop and alighting at a first, which may no longer be.
        is_open = np.zeros(len(stops), np.bool_)
        if after is None or before is None:
            is_open[len(between) if after is None else after] = True
        pickup, drop_off = (
            np.concatenate((rule[head], np.ones(len(between), np.bool_), rule[tail])) | is_open
            for rule in (calls.pickup, calls.drop_off)
        )
        later_s = calls.departure_s[before] - departure_s[len(between)] if after is None else 0
        new = Calls(stops, departure_s - dwell_s, departure_s, km, pickup, drop_off, calls.idle_s)
        return new, float(later_s)

    def _running_s(
        self, stops: Sequence[int], hour: int, like: Calls, is_reversed: bool
    ) -> tuple[Floats, Floats]:
        given = self._change.minutes or ()
        seconds, km = self._times.of(stops, hour, like, are_given=bool(given))
        if len(given) == len(seconds):
            return np.round(60 * np.array(given[::-1] if is_reversed else given)), km
        if given:
            weights = km if km.all() else np.ones(len(km))
            return np.diff(np.round(60 * given[0] * np.cumsum([0, *weights]) / weights.sum())), km
        return seconds, km


def ridden_stops(calls: Calls) -> Stops:
    return tuple((calls.in_service or calls).stops.tolist())


def _on_whole_minutes(running_s: Floats, dwell_s: float, was_s: float) -> Floats:
    """Round some segments' times, so that a trip still leaves each stop on a whole minute if it
    did. Together they take a minute at least, or whole minutes more or less than they `was`."""
    leaves_s = np.cumsum(running_s + dwell_s)
    total_s = leaves_s[-1] - dwell_s
    rounded_s = was_s + 60 * np.round((total_s - was_s) / 60)
    rounded_s = rounded_s if rounded_s > 0 else was_s % 60 or 60
    leaves_s = np.append(
        np.minimum(60 * np.round(leaves_s[:-1] / 60), rounded_s), rounded_s + dwell_s
    )
    times_s: Floats = np.maximum(np.diff(leaves_s, prepend=0) - dwell_s, 0)
    return times_s
