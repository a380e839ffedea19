"""Divide a feed's service day into named periods, with their edges where the service changes.

A plan gives a line one headway in each period, so the best periods are those in which the lines
are steadiest. Dynamic programming finds the edges that leave the fewest trips above or below their
line's usual number an hour.
"""

import math
from bisect import bisect_right
from collections.abc import Sequence
from itertools import combinations, pairwise

import numpy as np

from fleetline.errors import InputError
from fleetline.io.gtfs.reading.service import FeedService
from fleetline.io.gtfs.reading.stop_departures import stop_departures
from fleetline.model.arrays import Floats
from fleetline.model.clock import DAY_MIN, format_clock
from fleetline.model.settings import NamedPeriod

# It takes three departures to tell that an hourly line is steady.
_MIN_PERIOD_MIN = 180
# Agencies publish their headways for up to six periods, and each one adds to a plan's time.
_MAX_PERIODS = 6
# A further period must account for this share of the day's trips. Less is a stray trip or two.
_MIN_GAIN = 0.01
# A period is a peak if it has this many times the trips an hour of the periods beside it.
_PEAK_RATIO = 1.05
# A period is named for the hour of its middle. Each entry has the hour from which its name applies.
# No name covers twice `_MIN_PERIOD_MIN`, so at most two periods share a name.
_NAMES = (
    (0, "overnight"),
    (3.5, "early"),
    (6.5, "morning"),
    (11, "midday"),
    (14, "afternoon"),
    (18.5, "evening"),
    (22.5, "night"),
)
# From this hour on, the names are those of the next day.
_NEXT_DAY_HOUR = 27.5
# A period that holds both of these hours has the morning and the afternoon in it.
_DAYTIME_HOURS = 9, 16


def service_span_min(
    service: FeedService, earliest_min: float = 0, latest_min: float = math.inf
) -> tuple[float, float]:
    """Return the whole hours in which the date's own trips run, cut to the given bounds.

    Of a longer service, the 24 hours with the most departures are taken. The trips beyond them
    run at the same time of day as those of the day before or after, which stand in for them.
    """
    departures = stop_departures(service.timetable)
    kept = service.is_of_the_date[departures.trip]
    kept &= departures.within(60 * earliest_min, 60 * latest_min)
    if not kept.any():
        bounds = " between the start and the end" if earliest_min or latest_min < math.inf else ""
        raise InputError(
            f"No route that is kept runs on {service.date:%A} {service.date}{bounds}. Change "
            "network.date, the times or network.exclude."
        )
    minutes = departures.departure_s[kept] / 60
    start_min = max(60 * math.floor(minutes.min() / 60), earliest_min)
    last_hour = max(math.ceil(departures.arrival_s[kept].max() / 3600), minutes.max() // 60 + 1)
    end_min = min(60 * float(last_hour), latest_min)
    if end_min - start_min <= DAY_MIN:
        return start_min, end_min
    start_min = max(
        np.arange(start_min, end_min - DAY_MIN + 1, 60).tolist(),
        key=lambda first: np.count_nonzero((minutes >= first) & (minutes < first + DAY_MIN)),
    )
    return start_min, start_min + DAY_MIN


def periods_of(service: FeedService, start_min: float, end_min: float) -> list[NamedPeriod]:
    """Divide the time between two minutes into periods, each of which has some service."""
    hours_min = np.arange(start_min // 60 * 60 + 60, end_min, 60)
    edges_min = np.array([start_min, *hours_min, end_min])
    trips = _trips_by_line(service, edges_min)
    cuts = _steadiest_cuts(trips, edges_min)
    spans_min = list(pairwise(edges_min[cuts].tolist()))
    rates = np.add.reduceat(trips.sum(axis=0), cuts[:-1]) / np.diff(edges_min[cuts])
    return [
        NamedPeriod(name=name, start=format_clock(start), end=format_clock(end))
        for name, (start, end) in zip(_names(spans_min, rates), spans_min, strict=True)
    ]


def _trips_by_line(service: FeedService, edges_min: Floats) -> Floats:
    """Count the trips by `[line, hour]`. A trip is shared among the hours of its departures."""
    timetable = service.timetable
    departures = stop_departures(timetable)
    share = 1 / np.bincount(departures.trip)[departures.trip]
    kept = departures.within(60 * edges_min[0], 60 * edges_min[-1])
    hour = np.searchsorted(60 * edges_min, departures.departure_s[kept], "right") - 1
    trips = np.zeros((len(timetable.lines), len(edges_min) - 1))
    np.add.at(trips, (timetable.trips.line[departures.trip[kept]], hour), share[kept])
    return trips


def _steadiest_cuts(trips: Floats, edges_min: Floats) -> list[int]:
    """Return the numbers of the edges at which periods start, and then that of the last edge."""
    last = len(edges_min) - 1
    minutes = np.diff(edges_min)
    cost = {}
    for start, end in combinations(range(last + 1), 2):
        part = trips[:, start:end]
        is_long = edges_min[end] - edges_min[start] >= _MIN_PERIOD_MIN or end - start == last
        if is_long and part.any():
            steady = np.outer(part.sum(axis=1), minutes[start:end] / minutes[start:end].sum())
            cost[start, end] = float(np.abs(part - steady).sum() / trips.sum()) + _MIN_GAIN
    # For each edge, this holds the cost and the cuts of the best periods that end there.
    best: dict[int, tuple[float, list[int]]] = {0: (0.0, [0])}
    for _ in range(_MAX_PERIODS):
        shorter = dict(best)
        for (start, end), period_cost in cost.items():
            if start in shorter:
                longer = round(shorter[start][0] + period_cost, 12), [*shorter[start][1], end]
                best[end] = min(best.get(end, longer), longer)
    return best[last][1]


def _names(spans_min: Sequence[tuple[float, float]], rates: Floats) -> list[str]:
    """Name each period for its time of day, given its trips a minute. The names all differ."""
    if len(spans_min) == 1:
        return ["all day"]
    names = []
    for i, (start_min, end_min) in enumerate(spans_min):
        middle_hour = (start_min + end_min) / 120
        if middle_hour >= _NEXT_DAY_HOUR:
            middle_hour %= 24
        name = _NAMES[bisect_right(_NAMES, middle_hour, key=lambda entry: entry[0]) - 1][1]
        beside = max(rates[j] for j in (i - 1, i + 1) if 0 <= j < len(rates))
        if start_min < 60 * _DAYTIME_HOURS[0] and end_min > 60 * _DAYTIME_HOURS[1]:
            name = "daytime"
        elif name in ("morning", "afternoon") and rates[i] >= _PEAK_RATIO * beside:
            name += " peak"
        names.append(name)
    return [
        f"{'late' if name in names[:i] else 'early'} {name}" if names.count(name) > 1 else name
        for i, name in enumerate(names)
    ]
