"""Reduce the rows of GTFS-ride's ridership.txt to one mean day, in which each rider counts once.

A file may give the same riders several times: by month and by week, or by route and by stop.
"""

import datetime as dt
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from functools import lru_cache, reduce
from operator import attrgetter, or_
from typing import NamedTuple

from fleetline.demand.files.ridership_days import Days, likeness
from fleetline.model.clock import DAY_MIN
from fleetline.model.settings import Period

# Parts stand for their total if they come this near it, which allows for rounded averages.
_AGREEMENT = 0.02


class Count(NamedTuple):
    """The riders of a route, direction, trip, band of time and stop. None means all of them."""

    route: str | None
    direction: str | None
    trip: str | None
    time: float | None
    minutes: float | None
    stop: str | None
    boardings: float | None  # None if the row is blank
    alightings: float
    row: int
    service: str | None
    days: Days


_BUT_STOP = attrgetter("route", "direction", "trip", "time", "minutes")


def mean_day(counts: Iterable[Count], date: dt.date | None) -> Iterator[Count]:
    """Divide the totals by their days. One that is blank on all of them stays blank.

    Services that run on the same days add up, and spans that follow each other give their mean.
    """
    for of_band in _grouped(counts, lambda count: (_BUT_STOP(count), count.stop is None)):
        stops = [_without_overlaps(rows, date) for rows in _grouped(of_band, attrgetter("stop"))]
        spans = {row.days for rows in stops for row in rows}
        # If one stop has a row for every span of days, the route was counted in all of them. A stop
        # with no row for a span then had no riders in it.
        is_complete = of_band[0].route and any({r.days for r in rows} == spans for rows in stops)
        for rows in stops:
            filled = [row for row in rows if row.boardings is not None]
            if not filled:
                yield rows[0]
                continue
            counted = {row.days for row in filled}
            if is_complete:
                counted |= spans - {row.days for row in rows}
            days = reduce(or_, counted)
            yield filled[0]._replace(
                boardings=_boardings(filled) / len(days),
                alightings=sum(row.alightings for row in filled) / len(days),
                days=days,
            )


def _without_overlaps(rows: list[Count], date: dt.date | None) -> list[Count]:
    """Of spans that share days, keep the one most like the date, and then the longest."""
    if len(rows) == 1:
        return rows
    spans = _grouped(rows, attrgetter("service", "days"))
    spans.sort(
        key=lambda span: (
            all(row.boardings is None for row in span),
            -likeness(span[0].days, date),
            -len(span[0].days),
            span[0].service is not None,
        )
    )
    kept: list[Count] = []
    taken: dict[str | None, set[dt.date]] = defaultdict(set)
    for span in spans:
        service, days = span[0].service, span[0].days
        # A row that names no service holds the riders of all of them.
        if all(days.isdisjoint(taken[other]) for other in ([service, None] if service else taken)):
            taken[service] |= days
            kept += span
    return kept


def one_level(counts: Sequence[Count], period: Period) -> Iterator[Count]:
    """Where a total and its parts are both given, keep the finest parts that add up to it."""
    units = _grouped(counts, attrgetter("route"))
    for key in ("direction", "trip", "stop"):
        units = [part for unit in units for part in _split_if_all_have(unit, key)]
    for unit in units:
        for at_one_time in _overlapping(unit):
            yield from _best_level(at_one_time, period)


def _split_if_all_have(unit: list[Count], key: str) -> list[list[Count]]:
    parts = _grouped(unit, attrgetter(key))
    return [unit] if any(getattr(part[0], key) is None for part in parts) else parts


def _overlapping(unit: list[Count]) -> list[list[Count]]:
    """Split counts into groups whose bands of time overlap no other group's."""
    groups: dict[int, list[Count]] = {}
    for band in _grouped(unit, _minute_mask):
        met = [clock for clock in groups if clock & _minute_mask(band[0])]
        joined = [count for clock in met for count in groups.pop(clock)] + band
        groups[reduce(or_, met, _minute_mask(band[0]))] = joined
    return list(groups.values())


def _best_level(counts: list[Count], period: Period) -> list[Count]:
    """Choose among the levels of detail at which the same riders are given."""
    levels = [
        layer
        for level in _grouped(counts, lambda c: (c.direction is None, c.trip is None, not c.stop))
        for layer in _layers(level)
    ]
    if len(levels) == 1:
        return counts
    # Prefer time bands that cover the period, since they say more about it than a share of a daily
    # total does.
    wanted = _minutes_of_day(period.start_min, period.minutes)
    timed = [
        level
        for level in levels
        if reduce(or_, map(_minute_mask, level)) & wanted == wanted
        and all((count.minutes or DAY_MIN) < DAY_MIN for count in level)
    ]
    levels = timed or levels
    whole = min(levels, key=lambda level: (_detail(level), -_boardings(level)))
    total = _boardings(whole)
    agreeing = [level for level in levels if abs(_boardings(level) - total) <= _AGREEMENT * total]
    return max(agreeing, key=lambda level: (_detail(level), len(level)))


def _layers(counts: list[Count]) -> list[list[Count]]:
    """Separate bands of time that overlap, such as a morning and its hours, longest first."""
    layers: list[list[Count]] = []
    for of_place in _grouped(counts, attrgetter("direction", "trip", "stop")):
        taken: list[int] = []
        for count in sorted(of_place, key=lambda count: -_minute_mask(count).bit_count()):
            free = next(
                (n for n, used in enumerate(taken) if not used & _minute_mask(count)), len(taken)
            )
            if free == len(taken):
                taken.append(0)
            if free == len(layers):
                layers.append([])
            taken[free] |= _minute_mask(count)
            layers[free].append(count)
    return layers


def _detail(level: list[Count]) -> tuple[bool, ...]:
    return tuple(key is not None for key in attrgetter("trip", "stop", "direction")(level[0]))


def _boardings(counts: list[Count]) -> float:
    return sum(count.boardings or 0.0 for count in counts)


def _minute_mask(count: Count) -> int:
    return _minutes_of_day(count.time or 0, count.minutes or DAY_MIN)


@lru_cache(4096)
def _minutes_of_day(start: float, minutes: float) -> int:
    """Return a number with a bit set for each minute of the clock that a band covers."""
    length = min(max(round(start + minutes) - round(start), 1), DAY_MIN)
    bits = ((1 << length) - 1) << round(start) % DAY_MIN
    return (bits | bits >> DAY_MIN) & ((1 << DAY_MIN) - 1)


def _grouped(counts: Iterable[Count], key: Callable[[Count], Hashable]) -> list[list[Count]]:
    groups = defaultdict(list)
    for count in counts:
        groups[key(count)].append(count)
    return list(groups.values())
