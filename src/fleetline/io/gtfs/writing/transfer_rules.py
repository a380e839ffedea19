"""Carry the rules of transfers.txt that name a trip, such as timed transfers, over to new trips.

A rule for one trip holds for each of its copies. A rule between two trips holds for a copy of
either, with any trip of the other's pattern that it meets at least as closely as they did. A link,
which says whether passengers may stay aboard, holds where one vehicle runs the two in turn.
"""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from itertools import product

import numpy as np
import polars as pl

from fleetline.io.gtfs.writing.edited_feed import ENDS, IN_SEAT, LINKED, EditedFeed
from fleetline.io.gtfs.writing.files import Row, code, key
from fleetline.model.arrays import Floats
from fleetline.model.service import Service
from fleetline.model.source import Source
from fleetline.model.timetable import Timetable

_STOPS = ("from_stop_id", "to_stop_id")
_KEY = (*ENDS, *_STOPS, "from_route_id", "to_route_id")


class ScheduledTrips:
    """Finds the service's trips by the published trips that they are or copy."""

    def __init__(
        self,
        edit: EditedFeed,
        feed: int,
        service: Service,
        source: Source,
        names: Mapping[int, Sequence[str]],
        dates: Sequence[dt.date],
    ) -> None:
        self._edit = edit
        self._planned = service.timetable
        self._today = source.timetable
        self._names = names
        self._template = service.template
        self.replaced = set(service.replaced.tolist())
        self._parts: dict[int, list[str]] = defaultdict(list)
        self.published: dict[str, tuple[int, int]] = {}  # by id, its ride and its part in that
        # A trip_id may run on two service days. It stands for the run that is nearer the periods.
        away_s = (pl.min("at_s").over("trip") - sum(service.span_s) / 2).abs()
        runs = source.parts.filter(feed=feed).sort(away_s, maintain_order=True)
        days = {day: [date + dt.timedelta(day) for date in dates] for day in set(runs["day"])}
        self._dates: dict[str, list[dt.date]] = {}  # by id, its service days
        for trip, name, day in runs.select("trip", "trip_id", "day").rows():
            self._dates.setdefault(name, days[day])
            self.published.setdefault(name, (trip, len(self._parts[trip])))
            self._parts[trip].append(name)
        self._times_s = cache(self._find_times_s)
        self._copies, self._by_pattern = defaultdict(list), defaultdict(list)
        for trip, template in enumerate(self._template.tolist()):
            if template in self._parts:
                self._copies[template].append(trip)
                self._by_pattern[self._pattern(template)].append(trip)

    def names(self, trip: int, like: str) -> list[str]:
        """Return the trip_ids of the part of `trip` that matches the published trip_id `like`."""
        part = self.published[like][1]
        if trip in self._names:
            return [name for name in self._names[trip][part : part + 1] if name]
        return [
            name
            for published in self._parts[self._template[trip]][part : part + 1]
            for name in self.kept_names(published)
        ]

    def kept_names(self, published: str) -> list[str]:
        """Return the ids under which a published trip_id runs on the timetable's dates."""
        return self._edit.names_of(published, self._dates[published])

    def is_new(self, trip: int) -> bool:
        return trip in self._names

    def kept_parts(self, trip: int) -> list[str]:
        """Return the published trip_ids of a trip that stays. A new trip has none."""
        return [] if self.is_new(trip) else self._parts[self._template[trip]]

    def is_between_rides(self, first: str, second: str) -> bool:
        """Whether one published trip_id ends a ride, and the other starts one."""
        if first not in self.published or second not in self.published:
            return False
        ride, part = self.published[first]
        return part + 1 == len(self._parts[ride]) and self.published[second][1] == 0

    def are_parted(self, first: str, second: str) -> bool:
        """Whether two published trip_ids both stay, and one vehicle runs them in turn today but not
        in the service."""
        rides = [self.published[name][0] for name in (first, second)]
        kept = [trip for ride in rides for trip in self._copies[ride] if not self.is_new(trip)]
        if len(kept) != 2 or self._today.next_in_block[rides[0]] != rides[1]:
            return False
        return bool(self._planned.next_in_block[kept[0]] != kept[1])

    def in_turn(self, first: str, second: str) -> Iterator[tuple[int, int]]:
        """Yield each trip that is or copies one published trip_id, with its vehicle's next trip, if
        that has the pattern of another."""
        wanted = self._pattern(self.published[second][0])
        for trip in self.copies(first):
            following = int(self._planned.next_in_block[trip])
            template = self._template[following]
            if following >= 0 and template in self._parts and self._pattern(template) == wanted:
                yield trip, following

    def copies(self, name: str) -> list[int]:
        """Return each trip that is or copies a published trip_id."""
        return self._copies[self.published[name][0]]

    def meeting(self, rule: Row) -> Iterator[tuple[int, ...]]:
        """Yield the pairs of trips that connect with no longer a wait than the rule's two did."""
        first, second = (self.published[key(rule[end])][0] for end in ENDS)
        stops = key(rule.get("from_stop_id", "")), key(rule.get("to_stop_id", ""))
        arrived_s = self._at_s(self._today, first, stops[0], arriving=True)
        published_wait_s = self._at_s(self._today, second, stops[1], arriving=False) - arrived_s
        arriving = np.array(self._by_pattern[self._pattern(first)], np.int64)
        leaving = np.array(self._by_pattern[self._pattern(second)], np.int64)
        arrive_s = self._times_s(self._pattern(first), stops[0], True)
        leave_s = self._times_s(self._pattern(second), stops[1], False)
        waits_s = leave_s - arrive_s[:, None]
        meets = (min(published_wait_s, 0) <= waits_s) & (waits_s <= published_wait_s)
        meets &= (self._template[arriving] == first)[:, None] | (self._template[leaving] == second)
        for i, j in zip(*np.nonzero(meets), strict=True):
            yield int(arriving[i]), int(leaving[j])

    def _find_times_s(self, pattern: tuple[int, bytes], stop: str, arriving: bool) -> Floats:
        """Return when each scheduled trip of a pattern arrives at a stop, or leaves it."""
        trips = self._by_pattern[pattern]
        return np.array([self._at_s(self._planned, trip, stop, arriving) for trip in trips])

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


def carry_over_rules(edit: EditedFeed, rules: Sequence[Row], scheduled: ScheduledTrips) -> int:
    """Add a feed's rules for its new trips, and return how many between two trips are lost."""
    lost = 0
    added: dict[tuple[tuple[str, str], ...], Row] = {}
    for rule in rules:
        ends = {end: key(rule[end]) for end in ENDS if key(rule.get(end, ""))}
        if _is_link(rule) or not all(trip in scheduled.published for trip in ends.values()):
            continue
        if len(ends) == 2:
            found = list(scheduled.meeting(rule))
        else:
            found = [(trip,) for trip in scheduled.copies(*ends.values())]
        is_replaced = any(scheduled.published[t][0] in scheduled.replaced for t in ends.values())
        still_run = all(map(scheduled.copies, ends.values()))  # themselves, or as copies
        if len(ends) == 2 and is_replaced and not found and still_run:
            lost += 1
        for trips in found:
            if not any(map(scheduled.is_new, trips)):
                continue
            for pair in product(*map(scheduled.names, trips, ends.values())):
                row = rule | dict(zip(ends, pair, strict=True))
                added.setdefault(tuple((c, row.get(c, "")) for c in _KEY), row)
    edit["transfers"].added += added.values()
    return lost


def carry_over_links(edit: EditedFeed, rules: Sequence[Row], scheduled: ScheduledTrips) -> int:
    """Link the trips that a vehicle runs in turn as today's are, and unlink those that it no longer
    does. Returns the number of trips on which passengers can no longer stay aboard, and takes
    relinked trips out of `edit.unlinked`."""
    links: dict[tuple[str, ...], Row] = {}
    outdated: set[tuple[str, str]] = set()
    seated_today, linked = set(), set()
    for rule in filter(_is_link, rules):
        first, second = ends = [key(rule.get(end, "")) for end in ENDS]
        if not scheduled.is_between_rides(first, second):
            continue
        if are_parted := scheduled.are_parted(first, second):
            outdated.update(product(scheduled.kept_names(first), scheduled.kept_names(second)))
        if code(rule, "transfer_type") == IN_SEAT:
            seated_today |= {
                t for t in scheduled.copies(first) if are_parted or scheduled.is_new(t)
            }
        for trips in scheduled.in_turn(first, second):
            if not (are_parted or any(map(scheduled.is_new, trips))):
                continue
            linked.add(trips[0])
            for trip, end in zip(trips, ENDS, strict=True):
                edit.unlinked -= {(name, end) for name in scheduled.kept_parts(trip)}
            for pair in product(*map(scheduled.names, trips, ends)):
                links.setdefault(pair, rule | dict(zip(ENDS, pair, strict=True)))
    still_true = [
        row
        for row in edit["transfers"].added
        if not (_is_link(row) and tuple(row.get(end) for end in ENDS) in outdated)
    ]
    edit["transfers"].added = [*still_true, *links.values()]
    return len(seated_today - linked)


def follow_shortened_trips(edit: EditedFeed) -> set[str]:
    """Mend the added rules that name a stop at which their new trip does not call. A link moves to
    where the trip now ends or starts. Any other rule is dropped, and its stop_id is returned."""
    stops: dict[str, list[str]] = defaultdict(list)
    for call in edit["stop_times"].added if edit["transfers"].added else ():
        stops[call["trip_id"]].append(call.get("stop_id", ""))

    @cache
    def with_station(stop: str) -> set[str]:
        stations = (row.get("parent_station", "") for row in edit["stops"].rows("stop_id", stop))
        return {stop, *map(key, stations)}

    kept, lost = [], set()
    for rule in edit["transfers"].added:
        missed = {
            column: served[at]
            for end, column, at in zip(ENDS, _STOPS, (-1, 0), strict=True)
            if (stop := key(rule.get(column, "")))
            and (served := stops.get(rule.get(end, "")))
            and not any(stop in with_station(key(each)) for each in served)
        }
        if _is_link(rule) or not missed:
            kept.append(rule | missed)
        else:
            lost |= {key(rule[column]) for column in missed}
    edit["transfers"].added = kept
    return lost


def _is_link(rule: Row) -> bool:
    return code(rule, "transfer_type") in LINKED
