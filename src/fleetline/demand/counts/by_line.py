"""Group counts by line, direction and time for fitting."""

from collections.abc import Set

import polars as pl

from fleetline.demand.counts.directions import direction_meant
from fleetline.demand.counts.fitting import CountGroup, RideTimes, sequence_of
from fleetline.demand.counts.table import COUNTS, Counts
from fleetline.demand.files.when import are_moments, in_bands
from fleetline.demand.names import lines_by_label
from fleetline.demand.places import Gazetteer
from fleetline.demand.records import ON_LINE
from fleetline.errors import InputError
from fleetline.model.notes import note
from fleetline.model.places import Places
from fleetline.model.settings import Settings
from fleetline.model.text import listed

_FEEDS_DIRECTIONS = {"0", "1"}


def groups_by_line(counts: Counts, places: Gazetteer, settings: Settings) -> list[CountGroup]:
    """Return the counts of each line, direction or pattern, date and time, as one group."""
    if counts.frame.is_empty():
        return []
    table, network = counts.table, places.network
    split_by = "pattern" if table.has("pattern") else "direction"
    frame, lines = _with_one_label_a_line(_ready_to_fit(counts, settings), counts, places)
    found = places.find(set(frame["stop"].drop_nulls()))
    groups, two_way = [], []
    for (label, chosen), rows in frame.group_by("line", "direction", maintain_order=True):
        patterns = [p for p in network.patterns if p.line == lines.get(label)]
        picked = [p for p in patterns if chosen in (None, p.id, p.direction)]
        is_guessed = chosen is None
        if not picked and patterns and {chosen, patterns[0].direction} == _FEEDS_DIRECTIONS:
            # The line runs only the other direction in this period. With no pattern, any riders of
            # this direction in the period are reported as being at unknown places.
            label, patterns = f"{label}, direction {chosen}", []
        if not picked and patterns and split_by == "direction":
            picked = direction_meant(chosen, patterns, rows, found, network.places)
            if not picked and (chosen in _FEEDS_DIRECTIONS or not chosen.isdecimal()):
                picked, is_guessed = patterns, True
        if patterns and not picked:
            known = dict.fromkeys(p.id if split_by == "pattern" else p.direction for p in patterns)
            fault = f"is not a {split_by} of line {label}. Use {listed(known)}."
            counts.report(rows.head(1), split_by, fault)
            continue
        ids = network.places.id
        line = network.lines[patterns[0].line].id if patterns else None
        served = {int(stop) for p in picked for stop in p.stops}
        termini = {int(p.stops[end]) for p in patterns for end in (0, -1)}
        on_line = {
            stop: ids[min(bays)]
            for stop in set(rows["stop"]) & found.keys()
            if (bays := _on_the_line(found[stop], served, termini, network.places))
        }
        stop = pl.col("stop") if picked else pl.col("stop").fill_null("any stop")
        rows = rows.with_columns(stop.replace_strict(on_line, default=stop + f"{ON_LINE}{label}"))
        sequences = [sequence_of(pattern, network) for pattern in picked]
        can_ride = RideTimes.along(sequences, [ids[stop] for stop in served]).direct
        if line and is_guessed and (can_ride & can_ride.T).sum() > can_ride.sum() / 2:
            two_way.append(line)
        parts = rows.partition_by("date", "time", "minutes")
        groups += [CountGroup(line, sequences, part) for part in parts]
    if two_way:
        guessed = note("direction-guessed", lines=network.names_of(two_way), file=table.name)
        table.findings.warn(guessed)
    return groups


def _ready_to_fit(counts: Counts, settings: Settings) -> pl.DataFrame:
    """Take blank counts as 0, and put rows with exact times into time bands.

    A vehicle reaches each stop at another time. Without bands, its boardings would not be fitted
    together with its alightings further on.
    """
    table, frame = counts.table, counts.frame
    if blanks := sum(frame[column].null_count() for column in COUNTS if counts.has(column)):
        missing = note("counts-missing", file=table.name, counts=blanks, from_like_trips=False)
        table.findings.warn(missing)
    if are_moments(frame):
        of_trip = pl.col("time").first().over("date", "trip_id")
        time = frame.select(of_trip if counts.has("trip_id") else "time").to_series()
        frame = frame.with_columns(**in_bands(time, settings.period))
    return frame.with_columns(pl.col(COUNTS).fill_null(0))


def _with_one_label_a_line(
    frame: pl.DataFrame, counts: Counts, places: Gazetteer
) -> tuple[pl.DataFrame, dict[str, int]]:
    """Return the rows and the number of each label's line. A line that goes by its id on some rows
    and by its name on others gets one label, so that it is fitted as one."""
    table, network = counts.table, places.network
    if counts.has("line"):
        counts.report(frame.filter(pl.col("line").is_null()), "line", "is empty. Fill it in.")
        table.findings.stop_on_problems()
    elif len(network.lines) > 1:
        raise InputError(
            f"{table.name}: there is no column 'line'. Add it, or name it in [demand.columns]."
        )
    labels = frame["line"].fill_null(network.lines[0].id)
    lines = lines_by_label(set(labels), network, table.name, table.findings, counts.title("line"))
    label_of = {number: label for label, number in sorted(lines.items())}
    labels = labels.replace({label: label_of[number] for label, number in lines.items()})
    return frame.with_columns(labels), lines


def _on_the_line(stops: Set[int], served: Set[int], termini: Set[int], places: Places) -> Set[int]:
    """Return the stops of a label that the line's patterns serve.

    A count at a terminus may be filed under any bay there. So if none of the label's `stops` is
    `served`, return the line's own bays at that terminus.
    """
    bays = {end for end in termini if any(places.together(end, stop) for stop in stops)}
    return stops & served or bays & served or bays
