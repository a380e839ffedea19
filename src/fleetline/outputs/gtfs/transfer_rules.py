"""Rules of transfers.txt that name a trip, such as timed transfers, carried over to new trips.

A rule for one trip holds for each of its copies. A rule between two trips holds for a copy of
either, with the trip of the other's pattern that it meets as closely as they did.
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
    """`names` are those of the copies' parts. Returns how many rules between two trips are lost."""
    transfers = edit["transfers"]
    numbers = sorted({n for end in ENDS for own in transfers.numbers(end).values() for n in own})
    rules = [
        row
        for row in map(transfers.row, numbers)
        if key(row.get("transfer_type", "")) not in LINKED
    ]
    if not rules or not len(schedule.replaced) + len(names):
        return 0
    running, lost = _Running(edit, feed, schedule, source, names), 0
    added: dict[tuple[tuple[str, str], ...], Row] = {}
    for rule in rules:
        ends = {end: key(rule[end]) for end in ENDS if key(rule.get(end, ""))}
        if not all(trip in running.published for trip in ends.values()):
            continue
        found = list(running.meeting(rule) if len(ends) == 2 else running.copies(*ends.values()))
        is_replaced = any(running.published[trip][0] in running.replaced for trip in ends.values())
        lost += len(ends) == 2 and is_replaced and not found and running.goes_on(ends.values())
        for trips in found:
            ids = (
                running.names(trip, like) for trip, like in zip(trips, ends.values(), strict=True)
            )
            for pair in product(*ids) if any(trip in names for trip in trips) else ():
                row = rule | dict(zip(ends, pair, strict=True))
                added.setdefault(tuple((c, row.get(c, "")) for c in _KEY), row)
    transfers.added += added.values()
    return lost


class _Running:
    """The schedule's trips, by the published ones that they are like."""

    def __init__(
        self,
        edit: EditedFeed,
        feed: int,
        schedule: Schedule,
        source: Source,
        names: Mapping[int, Sequence[str]],
    ) -> None:
        self._edit, self._now, self._today, self._names = (
            edit,
            schedule.timetable,
            source.timetable,
            names,
        )
        self._model, self.replaced = schedule.model, set(schedule.replaced.tolist())
        self._parts: dict[int, list[str]] = defaultdict(list)
        self.published: dict[str, tuple[int, int]] = {}  # by id, its ride and its part in that
        runs = source.runs.filter("original", feed=feed)
        for trip, name in (
            runs.sort(runs["day"].abs(), maintain_order=True).select("trip", "trip_id").rows()
        ):
            self.published.setdefault(name, (trip, len(self._parts[trip])))
            self._parts[trip].append(name)
        self._times_s = cache(self._find_times_s)
        self._copies, self._alike = defaultdict(list), defaultdict(list)
        for trip, model in enumerate(self._model.tolist()):
            if model in self._parts:
                self._copies[model].append(trip)
                self._alike[self._pattern(model)].append(trip)

    def names(self, trip: int, like: str) -> list[str]:
        """Of a trip's part that is like a published one."""
        part = self.published[like][1]
        if trip in self._names:
            return list(self._names[trip][part : part + 1])
        return [
            n
            for own in self._parts[self._model[trip]][part : part + 1]
            for n in self._edit.names_of(own)
        ]

    def copies(self, name: str) -> Iterator[tuple[int, ...]]:
        return ((trip,) for trip in self._copies[self.published[name][0]])

    def goes_on(self, names: Iterable[str]) -> bool:
        """Whether each of some published trips still runs, itself or as a copy."""
        return all(self._copies[self.published[name][0]] for name in names)

    def meeting(self, rule: Row) -> Iterator[tuple[int, ...]]:
        """Pairs of trips that meet as the rule's two do."""
        first, second = (self.published[key(rule[end])][0] for end in ENDS)
        stops = key(rule.get("from_stop_id", "")), key(rule.get("to_stop_id", ""))
        was_s = self._at_s(self._today, second, stops[1], False) - self._at_s(
            self._today, first, stops[0], True
        )
        arriving, leaving = (
            np.array(self._alike[self._pattern(t)], np.int64) for t in (first, second)
        )
        arrive_s = self._times_s(self._pattern(first), stops[0], True)
        leave_s = self._times_s(self._pattern(second), stops[1], False)
        waits_s = leave_s - arrive_s[:, None]
        meets = (min(was_s, 0) <= waits_s) & (waits_s <= was_s)
        meets &= (self._model[arriving] == first)[:, None] | (self._model[leaving] == second)
        for i, j in zip(*np.nonzero(meets), strict=True):
            yield int(arriving[i]), int(leaving[j])

    def _find_times_s(self, pattern: tuple[int, bytes], stop: str, arriving: bool) -> Floats:
        return np.array(
            [self._at_s(self._now, trip, stop, arriving) for trip in self._alike[pattern]]
        )

    def _pattern(self, published: int) -> tuple[int, bytes]:
        trips = self._today.trips
        return int(trips.line[published]), self._today.calls[trips.calls[published]].stops.tobytes()

    def _at_s(self, timetable: Timetable, trip: int, stop: str, arriving: bool) -> float:
        """When a trip is at a stop or station of the feed; failing that, at its end or start."""
        calls, places = timetable.calls[timetable.trips.calls[trip]], timetable.places
        there = [
            call
            for call, place in enumerate(calls.stops.tolist())
            if stop
            in (
                self._edit.feed.stop_ids.get(own)
                for own in (places.id[place], places.station[place])
            )
        ]
        after_s = (
            calls.arrival_s[(there or [-1])[-1]]
            if arriving
            else calls.departure_s[(there or [0])[0]]
        )
        return float(timetable.trips.start_s[trip] + after_s)
