"""A timetable: individual trips with their times, where a network has only headways."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Self

import numpy as np

from fleetline.model.arrays import Bools, Floats, Ints
from fleetline.model.places import NO_WALKS, Places, Transfer, Walks

NO_BLOCK = -1
NEW = -1  # in place of a published trip's number, for a trip that a plan made
# The fields of `Calls` that have a value for each stop.
BY_CALL = ("stops", "arrival_s", "departure_s", "km", "pickup", "drop_off")
# These say what transfers.txt says of staying aboard at the end of a trip.
UNLINKED, STAY_SEATED, MUST_ALIGHT = range(3)
# Passengers sit through no longer a dwell than this between two trips.
MAX_LINKED_DWELL_S = 3_600  # where transfers.txt says that they may stay
MAX_BLOCK_DWELL_S = 900  # where the trips only follow each other in a block


@dataclass(frozen=True, eq=False)
class Calls:
    """A trip's stops and its times at them. Trips that differ only in their start share one."""

    stops: Ints
    arrival_s: Floats  # counted from the start of the trip
    departure_s: Floats
    km: Floats  # from the previous stop
    pickup: Bools
    drop_off: Bools
    idle_s: float = 0.0  # spent standing between a feed's trips, where several are joined as one

    def __len__(self) -> int:
        return len(self.stops)

    @property
    def minutes(self) -> Floats:
        """The running time of each segment, including the dwell at its end."""
        return np.diff(np.append(self.departure_s[:-1], self.arrival_s[-1])) / 60

    @property
    def dwell_min(self) -> Floats:
        """The time spent standing at the end of each segment, which is 0 for the last."""
        return np.append((self.departure_s - self.arrival_s)[1:-1] / 60, 0)

    @cached_property
    def in_service(self) -> Self | None:
        """The calls from the first pick-up to the last drop-off, or None if nobody can ride."""
        first = int(self.pickup.argmax())
        last = len(self) - 1 - int(self.drop_off[::-1].argmax())
        if first >= last or not self.pickup[first] or not self.drop_off[last]:
            return None
        return type(self)(*(getattr(self, name)[first : last + 1] for name in BY_CALL))


@dataclass(frozen=True, eq=False)
class VehicleTrips:
    """A table with a row for each run of a vehicle from one terminus to the next."""

    id: np.ndarray  # of text
    line: Ints
    calls: Ints  # an index into the timetable's `calls`
    start_s: Floats  # after the midnight that starts the scenario's day
    block: Ints  # the same for trips that one vehicle runs; or NO_BLOCK
    direction: Ints  # as labelled: 0, 1, or -1 for no label
    # A trip from frequencies.txt has that row's headway and window. Other trips have NaN.
    headway_s: Floats
    window_start_s: Floats
    window_end_s: Floats
    is_exact: Bools  # False where frequencies.txt promises only the headway, and not the times
    link: Ints  # UNLINKED, STAY_SEATED or MUST_ALIGHT
    linked_s: Floats  # the start of the trip that it is linked to, or NaN
    published: Ints  # its number in the timetable that was read; or NEW, for one that was planned
    day: Ints  # its service day, counted from the scenario's: -1 for a trip of the night before

    def __len__(self) -> int:
        return len(self.line)

    def take(self, rows: Ints | Bools) -> Self:
        return type(self)(*(getattr(self, f.name)[rows] for f in fields(self)))

    @classmethod
    def planned(
        cls, ids: Sequence[str], line: Ints, calls: Ints, start_s: Floats, direction: Ints
    ) -> Self:
        """Make rows for new trips, which have no block yet."""
        count = len(line)
        unstated = np.full(count, np.nan)
        return cls(
            id=np.array(ids, object),
            line=line,
            calls=calls,
            start_s=start_s,
            block=np.full(count, NO_BLOCK),
            direction=direction,
            headway_s=unstated,
            window_start_s=unstated,
            window_end_s=unstated,
            is_exact=np.ones(count, np.bool_),
            link=np.full(count, UNLINKED),
            linked_s=unstated,
            published=np.full(count, NEW),
            day=np.zeros_like(line),
        )

    def followed_by(self, other: Self) -> Self:
        """Return these rows with the rows of `other` appended."""
        both = ([getattr(trips, f.name) for trips in (self, other)] for f in fields(self))
        return type(self)(*map(np.concatenate, both))


@dataclass(frozen=True, eq=False)
class Timetable:
    """All trips in the order of their starts, including those that nobody may board."""

    places: Places
    lines: tuple[str, ...]
    modes: tuple[str, ...]  # of each line
    calls: Sequence[Calls]
    trips: VehicleTrips
    walks: Walks = NO_WALKS
    transfers: tuple[Transfer, ...] = ()
    closure_walks: Walks = NO_WALKS  # as in a network
    names: Mapping[str, str] = field(default_factory=dict)  # of its lines, by id, where known

    def name_of(self, line: str) -> str:
        """Return a line's name as passengers know it."""
        return self.names.get(line, line)

    def names_at(self, numbers: Iterable[int]) -> dict[str, str]:
        """Return the names of the lines with these numbers, by id."""
        return {self.lines[line]: self.name_of(self.lines[line]) for line in numbers}

    @cached_property
    def first_stop(self) -> Ints:
        return np.array([calls.stops[0] for calls in self.calls], np.int64)[self.trips.calls]

    @cached_property
    def last_stop(self) -> Ints:
        return np.array([calls.stops[-1] for calls in self.calls], np.int64)[self.trips.calls]

    @cached_property
    def end_s(self) -> Floats:
        running_s: Floats = np.array([calls.arrival_s[-1] for calls in self.calls])
        return self.trips.start_s + running_s[self.trips.calls]

    @cached_property
    def in_service(self) -> Bools:
        """Whether anybody can ride each trip."""
        ridden = [calls.in_service is not None for calls in self.calls]
        return np.array(ridden, np.bool_)[self.trips.calls]

    @cached_property
    def next_in_block(self) -> Ints:
        """For each trip, the one that its vehicle runs next, or -1 at the end of a block."""
        block = self.trips.block
        following = np.full(len(self.trips), -1)
        order = np.argsort(block, kind="stable")
        linked = (block[order[1:]] == block[order[:-1]]) & (block[order[1:]] != NO_BLOCK)
        following[order[:-1][linked]] = order[1:][linked]
        return following

    def followed_by(self, other: Self) -> Self:
        """Append the trips of another timetable, whose stops and lines this one must have. The
        trips are then no longer in the order of their starts."""
        stops = np.array([self.places.index[stop] for stop in other.places.id])
        lines = np.array([self.lines.index(line) for line in other.lines])
        calls = [replace(calls, stops=stops[calls.stops]) for calls in other.calls]
        trips = replace(
            other.trips, line=lines[other.trips.line], calls=other.trips.calls + len(self.calls)
        )
        return replace(self, calls=[*self.calls, *calls], trips=self.trips.followed_by(trips))

    def with_stops_of(self, places: Places) -> Self:
        """Return the timetable with those stops of some places that it lacks, after its own."""
        is_new = ~places.is_zone & [stop not in self.places.index for stop in places.id]
        if not is_new.any():
            return self
        return replace(self, places=self.places.followed_by(places.take(np.flatnonzero(is_new))))

    def under_way(self, start_s: float, end_s: float) -> Bools:
        """Whether each trip is running at some moment between two times."""
        return (self.trips.start_s < end_s) & (self.end_s > start_s)
