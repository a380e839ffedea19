"""A plan's timetable as something to read: its figures, its blocks, and printed departures."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from fleetline.model.arrays import Ints
from fleetline.model.clock import DAY_S, format_clock
from fleetline.model.compass import places_along
from fleetline.model.schedule import Schedule
from fleetline.model.timetable import NEW, Timetable

_MAIN_STOPS = 8
_AROUND_S = 1_800  # for which the trips that stay are shown too


class Printed(NamedTuple):
    """One line in one direction. Each trip has whether it is new, where it ends, and its times."""

    line: str
    stops: list[str]
    trips: list[tuple[bool, str, list[str]]]


def schedule_summary(schedule: Schedule, summary: Mapping[str, Any]) -> dict[str, Any]:
    """`summary` is the result's."""
    start, end = map(_clock, schedule.span_s)
    today = summary.get("today") or (summary if summary["service"] == "today" else {})
    return {
        "vehicles": schedule.vehicles,
        "today_vehicles": today.get("vehicles"),
        "start": start,
        "end": end,
        "new_trips": int((schedule.timetable.trips.published == NEW).sum()),
        "replaced_trips": len(schedule.replaced),
    }


def blocks_table(schedule: Schedule, block_ids: Sequence[str | None]) -> pl.DataFrame:
    """The trips that run in the periods, and the others that change, with those between them."""
    timetable, block = schedule.timetable, schedule.timetable.trips.block
    changed = (timetable.trips.published == NEW) | schedule.reblocked
    from_s = timetable.trips.start_s[changed].min(initial=schedule.span_s[0])
    rows = np.flatnonzero(
        timetable.under_way(from_s, timetable.end_s[changed].max(initial=schedule.span_s[1]))
    )
    _, first, number = np.unique(block[rows], return_index=True, return_inverse=True)
    vehicle = np.argsort(np.argsort(first))[number] + 1
    rows, vehicle = rows[np.argsort(vehicle, kind="stable")], np.sort(vehicle)
    trips, stops = timetable.trips.take(rows), pl.Series(timetable.places.id)
    end_s, deadhead_s = timetable.end_s[rows], schedule.deadhead_s[rows]
    standing_s = trips.start_s - np.roll(end_s, 1) - deadhead_s
    standing_s[np.diff(vehicle, prepend=0) > 0] = np.nan
    columns = {
        "block_id": [block_ids[trip] for trip in rows.tolist()],
        "trip": trips.id.tolist(),
        "line": [timetable.lines[line] for line in trips.line],
        "from": stops.gather(timetable.first_stop[rows]),
        "departure": [_clock(s, seconds=True) for s in trips.start_s.tolist()],
        "to": stops.gather(timetable.last_stop[rows]),
        "arrival": [_clock(s, seconds=True) for s in end_s.tolist()],
    }
    return pl.DataFrame(columns, dict.fromkeys(columns, pl.String)).select(
        pl.Series("vehicle", vehicle),
        pl.all(),
        empty_min=pl.Series(deadhead_s / 60),
        standing_min=pl.Series(standing_s / 60).fill_nan(None),
    )


def printed(schedule: Schedule) -> Iterator[Printed]:
    """For the lines that have new trips."""
    timetable, trips = schedule.timetable, schedule.timetable.trips
    lines_at = defaultdict(set)
    for line, kind in np.unique(np.column_stack((trips.line, trips.calls)), axis=0).tolist():
        for stop in timetable.calls[kind].stops.tolist():
            lines_at[timetable.places.station[stop]].add(line)
    ranks = np.array([len(lines_at[station]) for station in timetable.places.station])
    new = trips.published == NEW
    for line in np.unique(trips.line[new]).tolist():
        own = (trips.line == line) & timetable.in_service
        start_s = trips.start_s[own & new]
        own &= (trips.start_s > start_s.min() - _AROUND_S) & (
            trips.start_s < start_s.max() + _AROUND_S
        )
        for way, members in _by_way(timetable, np.flatnonzero(own)):
            yield _printed(timetable, line, way, members, ranks)


def departures_table(sheets: Sequence[Printed]) -> pl.DataFrame:
    """One below the other, each under a row that names its stops."""
    rows: list[list[str | None]] = []
    for line, stops, trips in sheets:
        rows += [[line, "Trip", "To", *stops]]
        rows += [[line, "new" if new else "as today", end, *times] for new, end, times in trips]
        rows += [[]]
    titles = ["line", "trip", "to", *(f"stop {i + 1}" for i in range(_MAIN_STOPS))]
    padded = [[cell or None for cell in row] + [None] * (len(titles) - len(row)) for row in rows]
    return pl.DataFrame(padded, dict.fromkeys(titles, pl.String), orient="row")


def _by_way(timetable: Timetable, trips: Ints) -> list[tuple[list[int], list[int]]]:
    """A trip goes with the longest that has half of its stops in their order."""
    ways: list[tuple[list[int], list[int]]] = []
    kinds = timetable.trips.calls[trips]
    for kind in sorted(set(kinds.tolist()), key=lambda own: (-len(timetable.calls[own]), own)):
        stops = timetable.calls[kind].stops
        shared = [sum(at >= 0 for at in places_along(way, stops)) for way, _ in ways]
        if max(shared, default=0) < max(len(stops) / 2, 2):
            ways.append((stops.tolist(), []))
            shared.append(len(stops))
        ways[int(np.argmax(shared))][1].extend(trips[kinds == kind].tolist())
    return ways


def _printed(
    timetable: Timetable, line: int, way: list[int], trips: list[int], ranks: Ints
) -> Printed:
    """The main stops are the two ends, and along the way those where most lines meet."""
    inner = np.array_split(np.arange(1, len(way) - 1), _MAIN_STOPS - 2)
    main = [
        0,
        *(own[ranks[np.array(way)[own]].argmax()] for own in inner if len(own)),
        len(way) - 1,
    ]
    rows, names, known = [], timetable.places.public_name, dict[int, dict[int, float]]()
    for trip in trips:
        calls, start_s = (
            timetable.calls[kind := timetable.trips.calls[trip]],
            timetable.trips.start_s[trip],
        )
        if kind not in known:
            after_s = [*calls.departure_s[:-1].tolist(), calls.arrival_s[-1]]
            known[kind] = dict(zip(places_along(way, calls.stops), after_s, strict=True))
        at = known[kind]
        times = [_clock((start_s + at[i]) // 60 * 60) if i in at else "" for i in main]
        rows.append(
            (trip, (bool(timetable.trips.published[trip] == NEW), names[calls.stops[-1]], times))
        )
    # In their order at the stop that most of them serve.
    key = max(range(len(way)), key=lambda i: sum(i in own for own in known.values()))
    rows.sort(
        key=lambda row: (
            timetable.trips.start_s[row[0]] + known[timetable.trips.calls[row[0]]].get(key, 0)
        )
    )
    return Printed(timetable.lines[line], [names[way[i]] for i in main], [row for _, row in rows])


def _clock(at_s: float, *, seconds: bool = False) -> str:
    """Before midnight, on the clock of the day before."""
    return format_clock((at_s + DAY_S * (at_s < 0)) / 60, seconds=seconds)
