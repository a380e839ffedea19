"""Make a network of checked tables or of a feed's lines, with the scenario's defaults."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from fleetline.io.findings import Findings
from fleetline.io.scenario.network_tables import PATTERN, NetworkTables
from fleetline.io.size_limits import MAX_WALKS, check_size
from fleetline.model.arrays import Floats, Ints, starts_of, sum_by
from fleetline.model.directions import is_loop
from fleetline.model.modes import GUESSED_CAPACITY
from fleetline.model.network import NOT_RUN, Line, Network, Pattern, PublishedLine
from fleetline.model.notes import Note, note
from fleetline.model.places import ANY_LINE, Places, Transfer, Walks
from fleetline.model.plan import line_faults
from fleetline.model.settings import DEFAULT_MAX_HEADWAY_MIN, Settings
from fleetline.model.text import close_names, listed, natural_order, suggest
from fleetline.service.lines.summary import FeedLine
from fleetline.service.vehicles.round_trips import (
    fixed_both_ways,
    too_short_round_trips,
    with_round_trips,
)

# A line that averages less than a walk, over more than a short shuttle's time, has wrong figures.
_WALKING_KMH = 4.0
_LONG_MIN = 30.0
# Past both of these, walks take most of an assignment's time.
_MANY_WALKS = 100_000
_MANY_WALKS_A_PLACE = 50


def network_of_tables(
    tables: NetworkTables, line_stops: pl.DataFrame, settings: Settings, findings: Findings
) -> Network:
    served = set(line_stops["stop"])
    stops = served | (set(tables.stops["stop"]) - set(tables.stops["parent"]))
    stops.update(_walk_ends(tables, stops, findings))
    places = places_from(natural_order(stops), tables.stops)
    numbers = {line: i for i, line in enumerate(natural_order(tables.lines["line"]))}
    return _network(tables, places, _patterns(line_stops, numbers, places), {}, settings, findings)


def network_of_feed(
    tables: NetworkTables,
    places: Places,
    lines: Mapping[str, FeedLine],
    settings: Settings,
    findings: Findings,
) -> Network:
    """Make a network whose stops have the numbers that they have in the feed's timetable."""
    if others := _walk_ends(tables, places.id, findings):
        places = places_from([*places.id, *others], tables.stops)
    patterns = tuple(
        replace(pattern, line=number)
        for number, line in enumerate(natural_order(lines))
        for pattern in lines[line].patterns
    )
    published = {line: found.published for line, found in lines.items()}
    return _network(tables, places, patterns, published, settings, findings)


def _network(
    tables: NetworkTables,
    places: Places,
    patterns: tuple[Pattern, ...],
    published: Mapping[str, PublishedLine],
    settings: Settings,
    findings: Findings,
) -> Network:
    rows = {row["line"]: row for row in tables.lines.iter_rows(named=True)}
    ids = natural_order(rows)
    given = [replace(_line(rows[line], settings), published=published.get(line)) for line in ids]
    lines, notes = fixed_both_ways(with_round_trips(given, patterns, places))
    notes += too_short_round_trips(dict(enumerate(lines)), patterns)
    findings.warn(*notes, *two_way_advice(lines, settings), *_capacity_notes(lines, settings))
    network = Network(
        places,
        lines,
        patterns,
        walks_from(tables.walks, places),
        transfers=transfers_from(tables.transfers, ids, places),
        idle_lines=tables.idle_lines,
        idle_names=tables.idle_names,
        from_feed=bool(settings.network.feeds),
    )
    _check_lines(network, settings, findings)
    _warn_of_slow_lines(network, findings)
    _check_ceilings(network, settings, findings)
    return network


def indices(ids: pl.Series, index: Mapping[str, int]) -> pl.Series:
    return ids.replace_strict(index, return_dtype=pl.Int64).cast(pl.Int64)


def walks_from(walks: pl.DataFrame, places: Places) -> Walks:
    """As `sorted_walks`, for a frame whose ends are the ids of places."""
    ends = (indices(walks[end], places.index) for end in ("from", "to"))
    return sorted_walks(walks.with_columns(ends))


def sorted_walks(walks: pl.DataFrame) -> Walks:
    """Make walks of a frame with `from`, `to` and `minutes`. Of two alike, the quicker is kept."""
    quickest = walks.group_by("from", "to").agg(pl.col("minutes").min()).sort("from", "to")
    quickest = quickest.filter(pl.col("from") != pl.col("to"))
    return Walks(*(column.to_numpy(writable=True) for column in quickest))


def _walk_ends(tables: NetworkTables, stops: Collection[str], findings: Findings) -> list[str]:
    """List the ends of walks that are not among the stops."""
    others = natural_order({*tables.walks["from"], *tables.walks["to"]}.difference(stops))
    # A real place may be reached only on foot, so without a list of stops no name is suspect.
    if others and len(tables.stops):
        nearest = close_names(others[0], stops)
        findings.warn(note("walk-ends-unknown", places=others, nearest=nearest))
    return others


def places_from(ids: Sequence[str], stops: pl.DataFrame) -> Places:
    """Make places of some ids, with the names and coordinates that a table of stops gives them."""
    wanted = pl.DataFrame({"stop": ids}, {"stop": pl.String})
    known = wanted.join(stops, "stop", "left", maintain_order="left")
    parents = stops.select(parent="stop", parent_name="name").unique("parent", keep="first")
    known = known.join(parents, "parent", "left", maintain_order="left")
    return Places(
        id=tuple(ids),
        name=tuple(known["name"].fill_null(known["stop"])),
        lat=known["lat"].to_numpy(),
        lon=known["lon"].to_numpy(),
        is_zone=np.zeros(len(ids), np.bool_),
        station=tuple(known.select(pl.coalesce("parent", "name", "stop")).to_series()),
        public_name=tuple(known.select(pl.coalesce("parent_name", "name", "stop")).to_series()),
        has_parent=known["parent"].is_not_null().to_numpy(),
    )


def transfers_from(rules: pl.DataFrame, ids: Sequence[str], places: Places) -> tuple[Transfer, ...]:
    """Turn the ids in transfer rules into numbers.

    A rule is left out if it names a line that does not run, or a station that is not among
    `places`, since it could never apply.
    """
    lines = {None: ANY_LINE} | {line: i for i, line in enumerate(ids)}
    index = places.index
    found = (
        Transfer(index[start], index[end], lines[from_line], lines[to_line], minutes)
        for start, end, from_line, to_line, minutes in rules.iter_rows()
        if {from_line, to_line} <= lines.keys() and {start, end} <= index.keys()
    )
    return tuple(sorted(found))


def _capacity_notes(lines: Sequence[Line], settings: Settings) -> list[Note]:
    """Warn of capacities that are still those that `init` guessed, mode by mode, since a mode may
    run in only some of a day's periods."""
    is_from_init = settings.network.source_gtfs or settings.network.made_by
    if not is_from_init or settings.fleet.capacity_confirmed:
        return []
    guessed = {
        line.mode
        for line in lines
        if line.capacity == GUESSED_CAPACITY.get(line.mode) and not line.vehicle_type
    }
    return [
        note("capacities-guessed", guesses=[(mode, GUESSED_CAPACITY[mode])], by_init=True)
        for mode in sorted(guessed)
    ]


def two_way_advice(lines: Sequence[Line], settings: Settings) -> list[Note]:
    """Point out the one-way lines that are planned in pairs, and how to make each pair one line."""
    pairs = [
        (line, lines[line.return_line.line])
        for i, line in enumerate(lines)
        if line.return_line and i < line.return_line.line
    ]
    if not pairs:
        return []
    return [
        note(
            "one-way-lines-paired",
            lines={line.id: line.name for pair in pairs for line in pair},
            ids=[(a.id, b.id) for a, b in pairs],
            names=[(a.name, b.name) for a, b in pairs],
            from_feed=bool(settings.network.feeds),
        )
    ]


def _patterns(
    line_stops: pl.DataFrame, lines: Mapping[str, int], places: Places
) -> tuple[Pattern, ...]:
    order = {name: i for i, name in enumerate(natural_order(set(line_stops["pattern"])))}
    rows = line_stops.with_columns(
        indices(line_stops["line"], lines), indices(line_stops["stop"], places.index)
    ).sort("line", pl.col("pattern").replace_strict(order), maintain_order=True)
    heads = rows.group_by(PATTERN, maintain_order=True).agg(
        pl.len(), pl.col("share", "direction", "loop").drop_nulls().first()
    )
    starts = starts_of(heads["len"].to_numpy())
    stops = rows["stop"].to_numpy()
    minutes, dwell_min, km = (
        rows[column].fill_null(0).to_numpy() for column in ("minutes", "dwell_min", "km")
    )
    pickup, drop_off = (rows[c].fill_null(True).to_numpy() for c in ("pickup", "drop_off"))
    coupled = rows["coupled"].fill_null("").to_list() if rows["coupled"].count() else []
    timetabled = rows["timetabled_per_hour"].to_numpy()
    patterns = []
    for head, start, end in zip(heads.iter_rows(named=True), starts, starts[1:], strict=False):
        loop = is_loop(stops[start:end]) if head["loop"] is None else head["loop"]
        patterns.append(
            Pattern(
                line=head["line"],
                id=head["pattern"],
                direction=head["direction"] or head["pattern"],
                share=head["share"] or 1.0,
                stops=stops[start:end],
                minutes=minutes[start + 1 : end],
                dwell_min=dwell_min[start + 1 : end],
                km=km[start + 1 : end],
                pickup=pickup[start:end],
                drop_off=drop_off[start:end],
                loop=bool(loop and minutes[start:end].sum() > 1e-3),
                coupled=tuple(coupled[start + 1 : end]),
                timetabled=timetabled[start + 1 : end],
            )
        )
    return tuple(patterns)


def _line(row: Mapping[str, Any], settings: Settings) -> Line:
    """Make a line of a row of the lines table, with the scenario's defaults for its empty cells."""
    fleet = settings.fleet
    types = {kind.name: kind for kind in settings.vehicle_types}
    allowed = tuple(dict.fromkeys(filter(None, row["vehicle_types"] or ()))) or tuple(types)
    fallback = "" if row["capacity"] or fleet.capacity else next(iter(allowed), "")
    kind = types.get(row["vehicle_type"] or fallback)  # of today's vehicles
    capacity = kind.capacity if kind else row["capacity"] or fleet.capacity or np.nan
    limit = kind.limit if kind else row["limit"] or fleet.limit
    longest = max(DEFAULT_MAX_HEADWAY_MIN, row["headway_min"] or 0)
    by_mode = (named.name for named in settings.fleets if row["mode"] in named.modes)
    only_fleet = settings.fleets[0].name if len(settings.fleets) == 1 else ""
    layover_min = settings.network.layover_min if row["layover_min"] is None else row["layover_min"]
    headway_min = row["headway_min"] or (NOT_RUN if row["optional"] and not row["fixed"] else None)
    return Line(
        id=row["line"],
        name=row["name"] or row["line"],
        round_trip_min=row["round_trip_min"] or 0.0,
        headway_min=headway_min,
        min_headway_min=float(row["min_headway_min"] or fleet.min_headway_min),
        max_headway_min=float(row["max_headway_min"] or fleet.max_headway_min or longest),
        capacity=float(capacity),
        limit=float(limit or capacity),
        load_cv=float(fleet.load_cv if row["load_cv"] is None else row["load_cv"]),
        fixed=bool(row["fixed"]),
        mode=row["mode"] or "",
        fleet=row["fleet"] or next(by_mode, only_fleet),
        vehicle_type=kind.name if kind else "",
        vehicle_types=allowed,
        empty_min=None if row["round_trip_min"] else 0.0,
        optional=bool(row["optional"]),
        layover_min=layover_min,
        given_empty_min=row["empty_min"],
    )


def _check_lines(network: Network, settings: Settings, findings: Findings) -> None:
    faults: dict[str, list[str]] = {}
    for line in network.lines:
        for fault in line_faults(line, settings):
            faults.setdefault(fault, []).append(line.id)
    table = settings.network.lines or "the lines table"
    for fault, lines in faults.items():
        findings.problem(f"{table}, line {listed(lines)}: {fault}")
    if any(g.fare_per_km for g in settings.groups) and not network.segments.km.any():
        findings.warn(note("fare-without-distances"))


def _warn_of_slow_lines(network: Network, findings: Findings) -> None:
    """Warn of lines that are slower than a walk, since a wrong running time becomes a wrong fleet.
    Only segments with a length are judged."""
    segments = network.segments
    count = len(network.lines)
    km = sum_by(segments.line, segments.km, count)
    minutes = sum_by(segments.line, segments.minutes * (segments.km > 0), count)
    slow = np.flatnonzero((minutes > _LONG_MIN) & (60 * km < _WALKING_KMH * minutes))
    if len(slow):
        speeds = sorted((60 * km[i] / minutes[i], network.short_names[i]) for i in slow)
        findings.warn(note("slow-lines", lines=network.names_at(slow), speeds=speeds))


def warn_of_many_walks(network: Network, settings: Settings, findings: Findings) -> None:
    """Warn of a radius that makes too many walks. Their number grows with its square."""
    walks, places = network.walks, network.places
    if len(walks.minutes) > max(_MANY_WALKS, _MANY_WALKS_A_PLACE * len(places)):
        findings.warn(
            note(
                "many-walks",
                walks=len(walks.minutes),
                places=len(places),
                from_zones=bool(places.is_zone[walks.start].mean() > 0.25),
                from_feed=bool(settings.network.gtfs),
            )
        )


def _check_ceilings(network: Network, settings: Settings, findings: Findings) -> None:
    for ceiling in settings.ceilings:
        if not network.segments_between(ceiling.from_stop, ceiling.to_stop).any():
            unknown = {ceiling.from_stop, ceiling.to_stop} - set(network.places.id)
            findings.problem(
                f"[[ceilings]] {ceiling.label}: no line runs straight from {ceiling.from_stop!r} "
                f"to {ceiling.to_stop!r}. Give the ids of two stops that follow each other."
                + "".join(suggest(stop, network.places.id) for stop in sorted(unknown))
            )


def pairs_within(a: Floats, b: Floats, radius_m: float, setting: str) -> tuple[Ints, Ints]:
    """Return the row in `a` and the row in `b` of each pair of points within `radius_m`.

    A point with no coordinates is near nothing. If there are too many pairs, the error names
    `setting`.
    """
    from scipy.spatial import KDTree

    known_a, known_b = (np.flatnonzero(np.isfinite(side).all(axis=1)) for side in (a, b))
    tree_a, tree_b = KDTree(a[known_a]), KDTree(b[known_b])
    check_size(setting, int(tree_a.count_neighbors(tree_b, radius_m)), MAX_WALKS, "walks")
    found = tree_a.sparse_distance_matrix(tree_b, radius_m, output_type="ndarray")
    return known_a[found["i"]], known_b[found["j"]]
