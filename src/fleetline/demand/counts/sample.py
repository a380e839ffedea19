"""Expand the counts on some trips to all the trips that ran."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import polars as pl

from fleetline.io.gtfs.reading.service import FeedService
from fleetline.io.tables.table import Table
from fleetline.model.network import Network
from fleetline.model.notes import Note, note
from fleetline.model.settings import Period
from fleetline.model.text import natural_order

# If no like trip was counted in the period, so many of the nearest outside it stand in.
_NEAREST_TRIPS = 3


class ScheduledTrip(NamedTuple):
    """A scheduled departure, with the fields that put it in a stratum of similar departures."""

    line: str
    direction: str
    pattern: bytes
    middle: float  # the minute at which it is halfway
    slice: int | None  # None outside the period
    # If so, a total by line already has its riders, and it needs no stand-in.
    is_in_a_total: bool

    @classmethod
    def of(cls, scheduled: pl.DataFrame) -> list[Self]:
        return [cls(*row) for row in scheduled.select(cls._fields).iter_rows()]


def scheduled_trips(service: FeedService, period: Period) -> pl.DataFrame:
    """Return the feed's departures that carry passengers. Duplicates share a `number`."""
    ridden = pl.Series([calls.in_service is not None for calls in service.timetable.calls])
    patterns = [calls.stops.tobytes() for calls in service.timetable.calls]
    runs = service.runs.filter(ridden.gather(service.runs["calls"]))
    runs = runs.with_columns(middle=(pl.col("at_s") + pl.col("duration_s") / 2) / 60)
    edges = pl.Series(period.edges_min)
    slices = edges.search_sorted(runs["middle"] + 1e-9, "right").cast(pl.Int64) - 1
    return runs.select(
        *("feed", "trip_id", "route_id", "direction_id", "line", "calls"),
        *("by_frequency", "day", "middle"),
        number=pl.col("row").rank("dense").cast(pl.Int64) - 1,
        # With no direction_id, the first stop stands for the direction. Its number is the pattern's
        # first 8 bytes.
        direction=pl.coalesce(
            "direction_id", pl.Series([str(stops[:8]) for stops in patterns]).gather(runs["calls"])
        ),
        pattern=pl.Series(patterns).gather(runs["calls"]),
        slice=pl.when(slices.is_between(0, period.slice_count - 1)).then(slices),
    )


@dataclass
class Sample:
    """The trips that ran, and the numbers of the observations in which each was counted."""

    trips: Sequence[ScheduledTrip]
    observations: Sequence[Sequence[int]]
    # By a trip's number, the share of the days on which it was cancelled.
    cancelled: Mapping[int, float] = field(default_factory=dict)
    is_all: bool = False  # whether the trips that were not seen are taken to be empty
    # `weights` tallies the trips with stand-ins from outside the period, and those with none.
    from_outside: int = 0
    uncovered: Counter[str] = field(default_factory=Counter)

    def weights(self) -> Iterator[tuple[int, int, float]]:
        """Yield a trip's number, an observation that stands for it, and that one's weight.

        A trip of the period that was not counted gets the mean of the counted trips most like it.
        """
        by_stratum: dict[Hashable, list[int]] = defaultdict(list)
        for number, (trip, seen) in enumerate(zip(self.trips, self.observations, strict=True)):
            if seen:
                for key in _strata(trip):
                    by_stratum[key].append(number)
        for number, (trip, seen) in enumerate(zip(self.trips, self.observations, strict=True)):
            ran = 1 - self.cancelled.get(number, 0)
            if not seen and (trip.slice is None or not ran or self.is_all or trip.is_in_a_total):
                continue
            stand_ins = [number] if seen else self._stand_ins(trip, by_stratum)
            for other in stand_ins:
                observations = self.observations[other]
                weight = ran / len(stand_ins) / len(observations)
                yield from ((number, observation, weight) for observation in observations)

    def _stand_ins(self, trip: ScheduledTrip, by_stratum: dict[Hashable, list[int]]) -> list[int]:
        """Return the counted trips that stand in for an uncounted one.

        They come from its narrowest stratum that has any counted trip.
        """
        like = next((by_stratum[key] for key in _strata(trip) if key in by_stratum), [])
        if not like:
            self.uncovered[trip.line] += 1
        if any(self.trips[n].slice is None for n in like):
            self.from_outside += 1
            like = sorted(like, key=lambda n: abs(self.trips[n].middle - trip.middle))
            return like[:_NEAREST_TRIPS]
        return like

    def coverage(self, network: Network) -> Iterator[Note]:
        """Yield notes on how much of the service was counted. Call it after `weights`."""
        rows = [
            (trip.line, bool(self.observations[number]))
            for number, trip in enumerate(self.trips)
            if trip.slice is not None
            and self.cancelled.get(number, 0) < 1
            and not trip.is_in_a_total
        ]
        ran = Counter(line for line, _ in rows)
        seen = Counter(line for line, was_counted in rows if was_counted)
        if seen.total() < ran.total() and self.is_all:
            yield note("trips-without-events", seen=seen.total(), ran=ran.total())
        elif seen.total() < ran.total():
            least = sorted(natural_order(ran), key=lambda line: seen[line] / ran[line])
            lines = network.names_of(line for line in least if seen[line] < ran[line])
            yield note(
                "counts-expanded",
                lines=lines,
                seen=seen.total(),
                ran=ran.total(),
                by_line=[(name, seen[line], ran[line]) for line, name in lines.items()],
            )
        if self.from_outside:
            yield note("counts-from-outside-period", trips=self.from_outside)
        if uncovered := self.uncovered:
            yield note(
                "directions-uncounted", lines=network.names_of(uncovered), trips=uncovered.total()
            )


def _strata(trip: ScheduledTrip) -> Iterator[Hashable]:
    """Yield the keys of a trip's strata, which are groups of similar trips, narrowest first.

    The order is: the same pattern in the slice, then in the period; the same direction in the
    slice, then in the period; and then the same pattern or direction at any time of day.
    """
    kinds = ("pattern", trip.line, trip.pattern), ("direction", trip.line, trip.direction)
    if trip.slice is not None:
        for kind in kinds:
            yield from ((kind, trip.slice), (kind, "period"))
    yield from kinds


def warn_of_trips_not_run(table: Table, trip_ids: Sequence[str], service: FeedService) -> None:
    trips, date, example = len(trip_ids), service.date, trip_ids[0]
    table.findings.warn(
        note("counted-trips-not-run", file=table.name, trips=trips, date=date, example=example)
    )


def warn_of_no_expansion(table: Table, service: FeedService | None) -> None:
    date = service.date if service else None
    table.findings.warn(note("counts-not-expanded", file=table.name, date=date))
