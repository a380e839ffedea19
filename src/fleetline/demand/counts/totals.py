"""Turn totals by stop or by line into the entries and exits of each slice.

These are the margins of a trip matrix. `demand/estimation` fills the matrix in.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl

from fleetline.demand.build import (
    numbered,
    report_unknown_places,
    warn_of_left_out,
    with_cohorts,
)
from fleetline.demand.counts.table import Counts, names_of_counts
from fleetline.demand.day.service_day import DayProfile, RowParts, parts_by_line, parts_by_place
from fleetline.demand.day.timing import sort_into_slices
from fleetline.demand.doubts import warn_of_uncounted_lines
from fleetline.demand.names import idle_labels, lines_by_label
from fleetline.demand.places import Gazetteer
from fleetline.demand.records import SCHEMA, Records, TotalRecords, with_schema
from fleetline.io.findings import Findings
from fleetline.io.tables.grid import TOTAL
from fleetline.model.arrays import Floats, Ints, sum_by
from fleetline.model.demand import Demand, Intervals, LeftOut, Slice, Totals, Trips
from fleetline.model.network import Network
from fleetline.model.notes import note
from fleetline.model.observed import Observed, Spot
from fleetline.model.settings import Settings
from fleetline.model.text import natural_order, suggest

# Stops within this walk of each other are taken to be the two sides of one street.
_OPPOSITE_STOP_MIN = 3.0
# A function that makes the totals of some rows, given the minutes that those rows cover.
Margins = Callable[[pl.DataFrame, float], Totals]


def total_records(counts: Counts) -> TotalRecords:
    """Return counts that are totals by stop or by line."""
    table, names, key = counts.table, names_of_counts(counts.table), str(counts.totals_by)
    frame = counts.frame.with_columns(origin=key, destination=key)

    def records(column: str) -> Records:
        blank = frame.filter(pl.col(column).is_null())
        if key == "line":
            counts.report(blank, column, "is empty. Fill it in, or remove the row.")
        elif len(blank):  # Missing counts add no riders.
            missing = note("totals-missing", file=table.name, of=names[column], rows=blank["row"])
            table.findings.warn(missing)
        rows = with_schema(frame.with_columns(trips=pl.col(column).fill_null(0)), SCHEMA)
        titles = (counts.title(key),) * 2
        return Records(
            table.name, rows, instants=counts.by_trip, titles=titles, whole_days=counts.whole_days
        )

    exits = records("alightings") if key == "stop" and counts.has("alightings") else None
    are_boardings = names["boardings"] == "boardings"
    return TotalRecords(records("boardings"), exits, key == "line", are_boardings)


def build_margins(
    totals: TotalRecords,
    places: Gazetteer,
    profile: DayProfile | None,
    settings: Settings,
    findings: Findings,
) -> tuple[Demand, Network]:
    """Build a demand that has totals for each slice, but no trips yet.

    The network is returned too, with a zone added for each station that the totals name. With a
    `profile`, they are whole days' totals that follow the service.
    """
    by_service: RowParts | None = None
    if profile and totals.by_line:
        by_service = partial(parts_by_line, profile, places.network, totals.entries.titles[0])
    elif profile:
        by_service = partial(parts_by_place, profile, places)
    sliced = sort_into_slices(totals.entries, by_service, settings, findings)
    frame = sliced.frame.with_columns(exit=False)
    network = places.network
    skipped = None
    if totals.by_line:
        frame, unknown, margins = _by_line(totals.entries, frame, places, settings, findings)
    else:
        entering = leaving = frame.filter(pl.col("trips") > 0)
        if totals.exits:
            leaving = sort_into_slices(totals.exits, by_service, settings, findings).frame
            leaving = leaving.with_columns(exit=True)
            frame = pl.concat([frame, leaving])
        found = places.find(set(totals.entries.frame["origin"]))
        network, index = places.merge_stops(found)
        skipped = report_unknown_places(totals.entries, entering, index, places, settings, findings)
        unknown = skipped.trips if skipped else 0.0
        only_exits = leaving.filter(pl.col("trips") > 0).join(entering, "origin", "anti")
        report_unknown_places(totals.entries, only_exits, index, places, settings, findings)
        frame = numbered(frame, index, "origin")
        stops = {index[label]: np.array(sorted(members)) for label, members in found.items()}
        margins = _by_stop(totals, network, index, stops, findings)
    shares = with_cohorts(frame.clear(), settings, findings)[1]
    findings.stop_on_problems()
    slices = list(sliced.by_slice(frame.sort("origin", "trips"), margins))
    none = np.zeros(0, np.int32)
    empty = [
        Slice(date, start, minutes, Trips(none, none, none, np.zeros(0)))
        for date, start, minutes, _ in slices
    ]
    entering = frame.filter(~pl.col("exit"), pl.col("trips") > 0)
    demand = Demand(
        sliced.with_intervals(empty, entering, partial(_intervals_by_origin, margins)),
        shares,
        LeftOut(0.0, sliced.outside_period, sliced.other_dates, unknown / len(sliced.dates)),
        estimated=True,
        timed=sliced.is_timed,
        totals=tuple(slice_totals for *_, slice_totals in slices),
        in_period=sliced.in_period,
        skipped=skipped,
    )
    warn_of_left_out(demand, findings, follows_service=profile is not None)
    return demand, network


def _intervals_by_origin(margins: Margins, rows: pl.DataFrame) -> Intervals:
    """Return when one slice's passengers enter at each place."""
    rows = rows.sort("from_min", "to_min", "origin", "trips")
    by_band = rows.partition_by("from_min", "to_min", as_dict=True)
    entries = np.array([margins(of_band, 60).entries for of_band in by_band.values()])
    band, origin = np.nonzero(entries)
    start_min, end_min = np.array(list(by_band))[band].T
    return Intervals(start_min, end_min, entries[band, origin], origin)


def _hourly_sums(rows: pl.DataFrame, minutes: float, size: int) -> Floats:
    """Sum the rows' trips by `origin`, as a rate an hour."""
    return sum_by(rows["origin"].to_numpy(), rows["trips"].to_numpy() * (60 / minutes), size)


def _by_stop(
    totals: TotalRecords,
    network: Network,
    index: Mapping[str, int],
    stops: Mapping[int, Ints],
    findings: Findings,
) -> Margins:
    """Return the function that makes a slice's totals from rows by stop.

    Where a slice has no exits, they are spread like the entries of the whole file.
    """
    size = len(network.places)
    name = totals.entries.name
    findings.warn(note("estimated-from-stop-totals", file=name))
    all_day = _hourly_sums(numbered(totals.entries.frame, index, "origin"), 60, size)
    if not totals.exits:
        findings.warn(note("no-exits", file=name))
    counted_at = sorted(stops)
    counts = None
    if totals.are_boardings and not network.zoned:
        from_stop = network.segments.from_stop
        leaving = [np.flatnonzero(np.isin(from_stop, stops[place])) for place in counted_at]
        spots = [Spot(stop=network.places.id[place]) for place in counted_at]
        counts = Observed.of(spots, np.zeros(len(spots)), leaving)

    def margins(rows: pl.DataFrame, minutes: float) -> Totals:
        entries, exits = (
            _hourly_sums(rows.filter(exit=is_exit), minutes, size) for is_exit in (False, True)
        )
        if not exits.any():
            exits = _shared_with_neighbours(all_day, network) * entries.sum() / (all_day.sum() or 1)
        observed = replace(counts, passengers=entries[counted_at]) if counts else None
        return Totals(entries, exits, observed)

    return margins


def _shared_with_neighbours(entries: Floats, network: Network) -> Floats:
    """Share each stop's entries with the stops next to it, as an estimate of exits.

    Those who board on one side of a street come back on the other.
    """
    walks = network.walks
    is_stop = ~network.places.is_zone
    near = (walks.minutes <= _OPPOSITE_STOP_MIN) & is_stop[walks.start] & is_stop[walks.end]
    each = entries / (1 + np.bincount(walks.start[near], minlength=len(entries)))
    shared: Floats = each + sum_by(walks.end[near], each[walks.start[near]], len(entries))
    return shared


def _by_line(
    records: Records, frame: pl.DataFrame, places: Gazetteer, settings: Settings, findings: Findings
) -> tuple[pl.DataFrame, float, Margins]:
    """Spread each line's boardings over its stops, by their weights.

    Returns the rows of known lines, the boardings of unknown lines, and the function that makes a
    slice's totals.
    """
    network, segments = places.network, places.network.segments
    labels, title = set(records.frame["origin"]), records.titles[0]
    lines = lines_by_label(labels, network, records.name, findings, title)
    idle = idle_labels(labels, network, title)
    others = frame.filter(~pl.col("origin").is_in(list(lines)))
    unknown = _report_unknown_lines(records, others, idle, network, settings, findings)
    given = sorted({lines[label] for label in set(frame["origin"]) if label in lines})
    ids = [network.lines[line].id for line in given]
    warn_of_uncounted_lines(records.name, "total", network, ids, findings)
    weight = places.stop_weights
    is_weighted = bool(np.ptp(weight))
    findings.warn(note("estimated-from-line-totals", file=records.name, is_weighted=is_weighted))
    ends = (segments.from_stop, segments.pickup), (segments.to_stop, segments.drop_off)
    # The tiny terms allow for stops whose weights are all 0, and for a line with no open stop.
    parts = [(weight[stop] + 1e-9) * segments.share * is_open for stop, is_open in ends]
    parts = [
        part / (sum_by(segments.line, part, len(network.lines)) + 1e-300)[segments.line]
        for part in parts
    ]
    spots = [Spot(line) for line in ids]
    on_line = [np.flatnonzero(segments.line == line) for line in given]
    counts = Observed.of(spots, np.zeros(len(given)), on_line)

    def margins(rows: pl.DataFrame, minutes: float) -> Totals:
        boardings = _hourly_sums(rows, minutes, len(network.lines))
        entries, exits = (
            sum_by(stop, boardings[segments.line] * part, len(network.places))
            for (stop, _), part in zip(ends, parts, strict=True)
        )
        return Totals(entries, exits, replace(counts, passengers=boardings[given]))

    return numbered(frame, lines, "origin"), unknown, margins


def _report_unknown_lines(
    records: Records,
    rows: pl.DataFrame,
    idle: set[str],
    network: Network,
    settings: Settings,
    findings: Findings,
) -> float:
    """Report the rows whose line is not in the period, and return their boardings."""
    is_total = pl.col("origin").str.contains(TOTAL)
    if subtotals := rows.filter(is_total)["row"].n_unique():
        findings.warn(note("total-rows-left-out", file=records.name, count=subtotals, rows=()))
    rows = rows.filter(~is_total, pl.col("trips") > 0)
    first_rows = dict(rows.group_by("origin").agg(pl.min("row")).iter_rows())
    boardings = float(rows["trips"].sum())
    ids = [line.id for line in network.lines]
    labels = natural_order(first_rows)
    for label in labels:
        if settings.demand.unknown != "skip" and label not in idle:
            findings.problem(
                f"{records.name}, row {first_rows[label]}, column {records.titles[0]}: {label!r} "
                'is not a line of this period. Correct it, or set demand.unknown = "skip".'
                + suggest(label, ids)
            )
    if labels:
        findings.warn(
            note("unknown-lines-skipped", file=records.name, boardings=boardings, labels=labels)
        )
    return boardings
