"""Read boardings and alightings by stop, and estimate the trips along each line from them.

A farebox's log, which has a row for each boarding, is first turned into such counts.
"""

from collections.abc import Iterator, Set

import polars as pl

from fleetline.demand.counts.by_trip import groups_by_trip
from fleetline.demand.counts.directions import direction_meant
from fleetline.demand.counts.fitting import (
    CountGroup,
    RideTimes,
    at_their_termini,
    estimate_trips,
    sequence_of,
)
from fleetline.demand.day.timing import refuse_days
from fleetline.demand.doubts import warn_of_uncounted_lines
from fleetline.demand.files.rows import warn_of_repeats
from fleetline.demand.files.when import are_moments, in_bands, read_date_and_time
from fleetline.demand.names import line_numbers
from fleetline.demand.places import Gazetteer
from fleetline.demand.records import ON_LINE, Records
from fleetline.errors import InputError
from fleetline.io.tables.table import Table
from fleetline.model.network import ANY_LINE, Places
from fleetline.model.notes import note
from fleetline.model.settings import Settings
from fleetline.model.text import listed


def read_counts(table: Table, places: Gazetteer, settings: Settings) -> Records:
    """Estimate stop-to-stop trips from counts by vehicle trip, or by line and direction."""
    # With no column of lines, only the feed can tell the line of a trip.
    needs_feed = bool(settings.network.feeds) and not table.has("line")
    by_trip = table.has("trip_id") and (table.has("stop_sequence") or needs_feed)
    other_dates = 0.0
    warn_of_repeats(table, ["boardings", "alightings"], "stops", settings)
    if by_trip:
        refuse_days(settings, f"{table.name} has counts by trip, which give one day's riders")
        groups, other_dates = groups_by_trip(table, places.network, settings)
    else:
        groups = list(_groups_by_line(table, places, settings))
    frame = estimate_trips(at_their_termini(groups, places.network, table), places.network, table)
    shows_loads = table.has("trip_id") and table.has("alightings")
    return Records(
        table.name,
        frame,
        instants=by_trip,
        estimated=True,
        titles=("stop", "stop"),
        other_dates=other_dates,
        counted_trips=table if shows_loads and (by_trip or table.has("time")) else None,
    )


def _groups_by_line(table: Table, places: Gazetteer, settings: Settings) -> Iterator[CountGroup]:
    """Yield the counts of each line, direction or pattern, date and time, as one group."""
    network = places.network
    split_by = "pattern" if table.has("pattern") else "direction"
    if not table.has("line") and len(network.lines) > 1:
        raise InputError(
            f"{table.name}: there is no column 'line'. Add it, or name it in [demand.columns]."
        )
    line = table.text("line", required=table.has("line")).fill_null(network.lines[0].id)
    title = table.titles.get("line", "id")
    lines = line_numbers(set(line), network, table.name, table.findings, title)
    # A line that goes by its id on some rows and by its name on others is still fitted as one.
    label_of = {number: label for label, number in sorted(lines.items())}
    line = line.replace({label: label_of[number] for label, number in lines.items()})
    counts = _read_rows(table, settings).with_columns(line=line, variant=table.text(split_by))
    table.findings.stop_on_problems()
    found = places.find(set(counts["stop"]))
    two_way = []
    for (name, chosen), rows in counts.group_by("line", "variant", maintain_order=True):
        patterns = [p for p in network.patterns if p.line == lines.get(name)]
        picked = [p for p in patterns if chosen in (None, p.id, p.direction)]
        is_guessed = chosen is None
        if patterns and not picked and split_by == "direction":
            picked = direction_meant(chosen, patterns, rows, found, network.places)
            if is_guessed := not picked and not chosen.isdecimal():
                picked = patterns
        if patterns and not picked:
            known = listed(
                dict.fromkeys(p.id if split_by == "pattern" else p.direction for p in patterns)
            )
            first = table.rows == rows["row"][0]
            table.report(first, split_by, f"is not a {split_by} of line {name}. Use {known}.")
            continue
        ids = network.places.id
        served = {int(stop) for p in picked for stop in p.stops}
        termini = {int(p.stops[end]) for p in patterns for end in (0, -1)}
        on_line = {}
        for label in set(rows["stop"]):
            if bays := on_the_line(found.get(label, frozenset()), served, termini, network.places):
                on_line[label] = ids[min(bays)]
        stop = pl.col("stop").replace_strict(on_line, default=pl.col("stop") + f"{ON_LINE}{name}")
        sequences = [sequence_of(pattern, network) for pattern in picked]
        can_ride = RideTimes.along(sequences, [ids[stop] for stop in served]).direct
        if is_guessed and (can_ride & can_ride.T).sum() > can_ride.sum() / 2:
            two_way.append(network.lines[lines[name]].id)
        rows = rows.with_columns(stop)
        for _, part in rows.group_by("date", "time", "minutes", maintain_order=True):
            yield CountGroup(lines.get(name, ANY_LINE), sequences, part)
    warn_of_uncounted_lines(table.name, "counts", network, lines.values(), table.findings)
    if two_way:
        table.findings.warn(
            note("direction-guessed", lines=network.names_of(two_way), file=table.name)
        )


def _read_rows(table: Table, settings: Settings) -> pl.DataFrame:
    """Read each row's stop, counts, number, date and time. A missing count is 0.

    Where each stop has the vehicle's own time, the rows are put into bands, so that boardings are
    fitted together with the alightings further on.
    """
    counts = {c: table.count(c, settings.demand.suppressed) for c in ("boardings", "alightings")}
    if blanks := sum(values.null_count() for column, values in counts.items() if table.has(column)):
        missing = note("counts-missing", file=table.name, counts=blanks, from_like_trips=False)
        table.findings.warn(missing)
    filled = {column: values.fill_null(0) for column, values in counts.items()}
    stop = table.text("stop", required=True)
    when = read_date_and_time(table)
    if are_moments(when):
        time = when["time"]
        if table.has("trip_id"):
            rows = pl.DataFrame({**when, "trip": table.raw("trip_id")})
            time = rows.select(pl.col("time").first().over("date", "trip")).to_series()
        when |= in_bands(time, settings.period)
    return pl.DataFrame({"stop": stop, **filled, "row": table.rows, **when})


def on_the_line(stops: Set[int], served: Set[int], termini: Set[int], places: Places) -> Set[int]:
    """Return those of a label's `stops` that are `served`. A count at a terminus may be filed under
    any of its bays, so failing those, return the line's own bays there."""
    bays = {end for end in termini if any(places.together(end, stop) for stop in stops)}
    return stops & served or bays & served or bays
