"""Carry the rules of transfers.txt that name a trip, such as timed transfers, over to new trips.

A rule for one trip holds for each of its copies. A rule between two trips holds for a copy of
either, with any trip of the other's pattern that it meets at least as closely as they did.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from itertools import product

import numpy as np

from fleetline.model.arrays import Floats
from fleetline.model.schedule import Schedule
from fleetline.model.source import Source
from fleetline.model.timetable import Timetable
from fleetline.outputs.gtfs.edited_feed import ENDS, LINKED, EditedFeed
from fleetline.outputs.gtfs.files import Row, key

_KEY = (*ENDS, "from_stop_id", "to_stop_id", "from_route_id", "to_route_id")


def carry_over_rules(
    edit: EditedFeed,
    feed: int,
    schedule: Schedule,
    source: Source,
    names: Mapping[int, Sequence[str]],
) -> int:
    """Add a feed's rules for its new trips, and return how many between two trips are lost.

    `names` has the trip_ids of each new trip's parts.
    """
    transfers = edit["transfers"]
    numbers = sorted({n for end in ENDS for rows in transfers.numbers(end).values() for n in rows})
    rules = [
        row
        for row in map(transfers.row, numbers)
        if key(row.get("transfer_type", "")) not in LINKED
    ]
    if not rules or not len(schedule.replaced) + len(names):
        return 0
    scheduled = _ScheduledTrips(edit, feed, schedule, source, names)
    lost = 0
    added: dict[tuple[tuple[str, str], ...], Row] = {}
    for rule in rules:
        ends = {end: key(rule[end]) for end in ENDS if key(rule.get(end, ""))}
        if not all(trip in scheduled.published for trip in ends.values()):
            continue
        found = list(
            scheduled.meeting(rule) if len(ends) == 2 else scheduled.copies(*ends.values())
        )
        is_replaced = any(
            scheduled.published[trip][0] in scheduled.replaced for trip in ends.values()
        )
        if len(ends) == 2 and is_replaced and not found and scheduled.still_run(ends.values()):
            lost += 1
        for trips in found:
            if not any(trip in names for trip in trips):
                continue
            ids = (
                scheduled.names(trip, like) for trip, like in zip(trips, ends.values(), strict=True)
            )
            for pair in product(*ids):
                row = rule | dict(zip(ends, pair, strict=True))
                added.setdefault(tuple((c, row.get(c, "")) for c in _KEY), row)
    transfers.added += added.values()
    return lost


class _ScheduledTrips:
    """Finds the schedule's trips by the published trips that they are or copy."""

    def __init__(
        self,
        edit: EditedFeed,
        feed: int,
        schedule: Schedule,
        source: Source,
        names: Mapping[int, Sequence[str]],
    ) -> None:
        self._edit = edit
        self._planned = schedule.timetable
        self._today = source.timetable
        self._names = names
        self._model = schedule.template
        self.replaced = set(schedule.replaced.tolist())
        self._parts: dict[int, list[str]] = defaultdict(list)
        self.published: dict[str, tuple[int, int]] = {}  # by id, its ride and its part in that
        runs = source.runs.filter("original", feed=feed)
        for trip, name in (
            runs.sort(runs["day"].abs(), maintain_order=True).select("trip", "trip_id").rows()
        ):
            self.published.setdefault(name, (trip, len(self._parts[trip])))
            self._parts[trip].append(name)
        self._times_s = cache(self._find_times_s)
        self._copies, self._by_pattern = defaultdict(list), defaultdict(list)
        for trip, model in enumerate(self._model.tolist()):
            if model in self._parts:
                self._copies[model].append(trip)
                self._by_pattern[self._pattern(model)].append(trip)

    def names(self, trip: int, like: str) -> list[str]:
        """Return the trip_ids of the part of `trip` that matches the published trip_id `like`."""
        part = self.published[like][1]
        if trip in self._names:
            return list(self._names[trip][part : part + 1])
        return [
            name
            for published in self._parts[self._model[trip]][part : part + 1]
            for name in self._edit.names_of(published)
        ]

    def copies(self, name: str) -> Iterator[tuple[int, ...]]:
        """Yield each trip that is or copies a published trip_id, as a tuple of one."""
        return ((trip,) for trip in self._copies[self.published[name][0]])

    def still_run(self, names: Iterable[str]) -> bool:
        """Whether each of some published trips still runs, itself or as a copy."""
        return all(self._copies[self.published[name][0]] for name in names)

    def meeting(self, rule: Row) -> Iterator[tuple[int, ...]]:
        """Yield the pairs of trips that connect with no longer a wait than the rule's two did."""
        first, second = (self.published[key(rule[end])][0] for end in ENDS)
        stops = key(rule.get("from_stop_id", "")), key(rule.get("to_stop_id", ""))
        arrived_s = self._at_s(self._today, first, stops[0], arriving=True)
        published_wait_s = self._at_s(self._today, second, stops[1], arriving=False) - arrived_s
        arriving, leaving = (
            np.array(self._by_pattern[self._pattern(t)], np.int64) for t in (first, second)
        )
        arrive_s = self._times_s(self._pattern(first), stops[0], True)
        leave_s = self._times_s(self._pattern(second), stops[1], False)
        waits_s = leave_s - arrive_s[:, None]
        meets = (min(published_wait_s, 0) <= waits_s) & (waits_s <= published_wait_s)
        meets &= (self._model[arriving] == first)[:, None] | (self._model[leaving] == second)
        for i, j in zip(*np.nonzero(meets), strict=True):
            yield int(arriving[i]), int(leaving[j])

    def _find_times_s(self, pattern: tuple[int, bytes], stop: str, arriving: bool) -> Floats:
        """Return when each scheduled trip of a pattern arrives at a stop, or leaves it."""
        return np.array(
            [self._at_s(self._planned, trip, stop, arriving) for trip in self._by_pattern[pattern]]
        )

    def _pattern(self, published: int) -> tuple[int, bytes]:
        """Return a published trip's line and stops, as a key."""
        trips = self._today.trips
        return int(trips.line[published]), self._today.calls[trips.calls[published]].stops.tobytes()

    def _at_s(self, timetable: Timetable, trip: int, stop: str, arriving: bool) -> float:
        """Return a trip's last arrival at a stop or station of the feed, or its first departure.

        If it does not call there, the trip's end or start is taken.
        """
        calls = timetable.calls[timetable.trips.calls[trip]]
        places = timetable.places
        feed_id = self._edit.feed.stop_ids.get
        there = [
            call
            for call, place in enumerate(calls.stops.tolist())
            if stop in (feed_id(places.id[place]), feed_id(places.station[place]))
        ]
        if arriving:
            after_s = calls.arrival_s[there[-1] if there else -1]
        else:
            after_s = calls.departure_s[there[0] if there else 0]
        return float(timetable.trips.start_s[trip] + after_s)
