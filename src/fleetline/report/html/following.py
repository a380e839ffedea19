"""Build the report's section on passengers who were followed through a timetable."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from fleetline.model.arrays import Ints, sum_by
from fleetline.model.directions import direction_titles, positions_in_order
from fleetline.model.followed import REFUSALS
from fleetline.model.network import line_names
from fleetline.model.outcome import NOBODY
from fleetline.model.study import Study
from fleetline.model.summary import SimulationSummary
from fleetline.model.text import amount, counted
from fleetline.model.timetable import Calls
from fleetline.report.cells import Cell, Row, Table, Title
from fleetline.report.figures import Display
from fleetline.report.following import (
    WHAT_EACH_COUNTS,
    FollowedTables,
    followed_summary,
    followed_table,
)
from fleetline.report.html import charts
from fleetline.report.html.parts import heading
from fleetline.report.html.render import render
from fleetline.report.tables import with_names

# A page shows only the top of each list, since the files have all of it.
_WORST_STOPS = 5
_LEAST_USED = 10  # rows in each table of the emptiest lines and trips
_MOST_RIDES = 400_000  # More would make the page slow to open.


def following_page(study: Study, summary: SimulationSummary, section: Mapping[str, Any]) -> str:
    return render("simulation.html", summary=summary, following=section, **heading(study.periods))


def following_section(
    services: Mapping[str, FollowedTables], mean_load: Mapping[str, float]
) -> dict[str, Any]:
    """Return the section's data. `mean_load` has the boardings that the frequency model refuses in
    each of the `services`."""
    *_, (name, latest) = services.items()
    display = Display(loads_vary=latest.loads_vary)
    refused = [display.cell("unserved", {"unserved": mean_load.get(name)}) for name in services]
    table = followed_table(followed_summary(services), name)
    known = [name for name in services if name in mean_load]
    drawn = {name: _diagrams(tables) for name, tables in services.items()}
    why = ""
    if known and latest.loads_vary:
        why = f"{latest.summary.verdict} {WHAT_EACH_COUNTS}"
    elif known:
        why = _explain_difference(mean_load[known[-1]], services[known[-1]].summary.left_behind)
    return {
        "names": list(services),
        "table": table._replace(rows=[Row(display.label("unserved"), refused), *table.rows]),
        "why": why,
        "refusers": list(_refusers(latest)),
        "queues": _queues(services),
        "least_used": list(_least_used(services["Today"])) if "Today" in services else [],
        "undrawn": max(diagram["undrawn"] for diagram in drawn.values()),
        "data": {"services": [{"name": n} | diagram for n, diagram in drawn.items()]}
        | charts.blank_diagram(),
    }


def _refusers(tables: FollowedTables) -> Iterator[Table]:
    """Yield those left behind by line, and by group if there are several, unless nobody is."""
    lines = tables.left_by_line().filter(pl.col("refusals") > NOBODY)
    if lines.is_empty():
        return
    lines = with_names(lines, [period.network for period in tables.study.periods])
    lines = lines.sort("lost_minutes", descending=True, maintain_order=True)
    frames = {"Line": (lines, "line_name"), "Group": (tables.left_by_group(), "group")}
    keys = [f"simulation.{key}" for key in ("boardings", "left_behind", "refusals", "lost_minutes")]
    for title, (frame, names) in frames.items():
        if title == "Line" or len(frame) > 1:
            rows = frame.select(pl.all().name.prefix("simulation.")).to_dicts()
            yield Display().table(title, zip(frame[names], rows, strict=True), keys)


def _explain_difference(by_mean: float, left: float) -> str:
    """Explain why the refusals from mean loads differ from those of followed passengers."""
    if max(by_mean, left) <= NOBODY:
        return "Neither mean loads nor particular vehicles pass the limit."
    if round(by_mean) == round(left):
        return f"Mean loads and following agree: {counted(left, 'passenger')} left behind."
    reason = (
        "a refused passenger stays at the stop and fills the next vehicle, and a vehicle that "
        "comes after a long gap meets more people than the mean"
        if left >= by_mean
        else "mean loads count a passenger on each line that refuses them and hold a slice's crowd "
        "within it, while followed passengers time their journeys and can take a later vehicle"
    )
    return (
        f"Mean loads give {counted(round(by_mean), 'refused boarding')}, and following gives "
        f"{counted(round(left), 'passenger')} left behind. They differ because {reason}."
    )


def _queues(services: Mapping[str, FollowedTables]) -> dict[str, charts.Chart]:
    """Chart the queues of each service that has any, at the stops that are worst in any of them."""
    names = {stop: name for each in services.values() for stop, name in _worst_stops(each).items()}
    uses = Counter(names.values())
    labels = [f"{name} ({stop})" if uses[name] > 1 else name for stop, name in names.items()]
    queues = {
        service: [_queue_at(tables, stop) for stop in names] for service, tables in services.items()
    }
    return charts.queues(labels, {name: each for name, each in queues.items() if any(each)})


def _worst_stops(tables: FollowedTables) -> dict[str, str]:
    """Return the names of the stops with most refusals, by their ids, if anybody queues there."""
    places = tables.followed.timetable.places
    by_ride = tables.mean_day.refused[:, :, REFUSALS].sum(axis=1)
    refusals = sum_by(tables.followed.rides.from_stop, by_ride, len(places))
    worst = np.argsort(-refusals, kind="stable")[:_WORST_STOPS].tolist()
    return {places.id[i]: places.public_name[i] for i in worst if _queue_at(tables, places.id[i])}


def _queue_at(tables: FollowedTables, stop: str) -> charts.Queue | None:
    """Return a stop's queue from just before it forms until it clears, or None if it has none."""
    rides, queue = tables.followed.rides, tables.mean_day.queue
    departures = np.flatnonzero(rides.from_stop == tables.followed.timetable.places.index.get(stop))
    if not len(waiting := np.flatnonzero(queue[departures] > NOBODY)):
        return None
    departures = departures[max(waiting[0] - 1, 0) : waiting[-1] + 2]
    return charts.Queue(rides.departure_s[departures], queue[departures])


def _diagrams(tables: FollowedTables) -> dict[str, Any]:
    """Return a time-distance diagram for each direction of each line, by falling refusals.

    `undrawn` counts the lines that were left out to keep the page small.
    """
    followed = tables.followed
    day = tables.mean_day
    timetable, rides = followed.timetable, followed.rides
    refusals = day.refused[:, :, REFUSALS].sum(axis=1)
    shown = np.flatnonzero(tables.shown_trips[rides.trip])
    shown = shown[np.lexsort((rides.call[shown], rides.trip[shown]))]
    line = timetable.trips.line[rides.trip]
    of_line: dict[int, list[Ints]] = defaultdict(list)
    for trip_rides in np.split(shown, np.flatnonzero(np.diff(rides.trip[shown])) + 1):
        if len(trip_rides):
            of_line[int(line[trip_rides[0]])].append(trip_rides)
    size = len(timetable.lines)
    refused, boardings = (sum_by(line, each, size).tolist() for each in (refusals, day.boardings))
    lines: list[dict[str, Any]] = []
    room = _MOST_RIDES
    for number in sorted(of_line, key=lambda i: (-round(refused[i], 6), -boardings[i], i)):
        if lines and room <= 0:
            break
        patterns: dict[int, int] = {}  # The page numbers each line's patterns from 0.
        trips = []
        for its_rides in of_line[number]:
            trip = rides.trip[its_rides[0]]
            by_call = enumerate(refusals[its_rides].tolist())
            trips.append(
                {
                    "kind": patterns.setdefault(int(timetable.trips.calls[trip]), len(patterns)),
                    "start": round(timetable.trips.start_s[trip]),
                    "limit": float(followed.limit[trip]),
                    "first": int(rides.call[its_rides[0]]),
                    "load": charts.whole(day.load[its_rides]),
                    "refused": {i: round(people, 1) for i, people in by_call if people > 0.05},
                }
            )
        calls = [timetable.calls[pattern] for pattern in patterns]
        kinds = [charts.whole(np.array([each.arrival_s, each.departure_s])) for each in calls]
        ways = _directions(calls, timetable.places.public_name)
        lines.append({"id": timetable.lines[number], "kinds": kinds, "ways": ways, "trips": trips})
        room -= sum(map(len, of_line[number]))
    return {"lines": lines, "undrawn": len(of_line) - len(lines)}


def _directions(patterns: Sequence[Calls], names: Sequence[str]) -> list[dict[str, Any]]:
    """Return the distance axis of each diagram, with every pattern's positions along it.

    A pattern gets an axis of its own unless a longer pattern contains all its stops in order. It is
    not drawn on an axis whose stops it serves in another order.
    """
    directions: list[dict[str, Any]] = []
    for i, calls in sorted(enumerate(patterns), key=lambda item: -len(item[1])):
        if all(-1 in direction["at"][i] for direction in directions):
            by_km = bool((calls.km[1:] > 0).any())
            along = np.cumsum(calls.km) - calls.km[0] if by_km else calls.arrival_s / 60
            stops = calls.stops.tolist()
            at = [positions_in_order(stops, p.stops.tolist()) or [-1] * len(p) for p in patterns]
            named = [names[stop] for stop in stops]
            directions.append({"stops": named, "along": along.round(3).tolist(), "at": at})
    titles = direction_titles([direction["stops"] for direction in directions])
    return [each | {"title": title} for each, title in zip(directions, titles, strict=True)]


def _least_used(today: FollowedTables) -> Iterator[Table]:
    """Yield the emptiest lines and trips. Only trips that run wholly within the periods count,
    since the others also carry passengers whom the demand does not have."""
    names = line_names(period.network for period in today.study.periods)
    trips = today.trips.filter("is_within")
    lines = (
        trips.group_by("line", maintain_order=True)
        .agg(pl.sum("boardings", "hours"), trips=pl.len())
        .with_columns(boardings_per_hour=pl.col("boardings") / pl.col("hours"))
        .sort("boardings_per_hour", maintain_order=True)
    )
    if len(trips) < 2:
        return
    kinds = (
        ("Line", lines, {"trips": "Trips", "boardings": "Boardings"}),
        ("Trip", trips, {"boardings": "Boardings", "peak_load": "Peak load"}),
    )
    for kind, frame, columns in kinds:
        columns |= {"boardings_per_hour": "Boardings a running hour"}
        rows = []
        for row in frame.head(_LEAST_USED).to_dicts():
            name = names.get(row["line"], row["line"])
            if kind == "Trip":
                name = f"{name} at {row['departure'][:-3]} from {row['from']}"
            cells = [Cell(amount(round(row[key], 1))) for key in columns]
            rows.append(Row(name, cells, row["line"] if row["line"] in names else None))
        yield Table(kind, [*map(Title, columns.values())], rows)
