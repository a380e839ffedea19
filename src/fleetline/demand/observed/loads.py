"""Read observed passenger counts: loads on links, and boardings at stops or on whole lines."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import polars as pl

from fleetline.demand.day.timing import parts_in_period
from fleetline.demand.files.titles import SYNONYMS
from fleetline.demand.names import lines_by_label
from fleetline.demand.places import Gazetteer
from fleetline.errors import InputError
from fleetline.io.findings import Findings
from fleetline.io.tables.grid import TableSource
from fleetline.io.tables.header import Layout, read_table
from fleetline.io.tables.table import Table
from fleetline.model.arrays import Ints
from fleetline.model.notes import note
from fleetline.model.observed import Observed, Spot
from fleetline.model.settings import Period, Settings
from fleetline.model.text import counted, suggest

# Rows that match nothing in the network are listed up to this many, and the rest are counted.
_FAULTS_SHOWN = 20

OBSERVED = Layout(
    "observed",
    (),
    ("line", "from", "to", "passengers", "stop", "boardings", "time"),
    {
        "line": ("route_id", "route", "line_id", "route_short_name"),
        "from": ("from_stop", "from_stop_id"),
        "to": ("to_stop", "to_stop_id"),
        "passengers": ("load", "flow"),
        "stop": ("stop_id",),
        "boardings": ("ons",),
        "time": SYNONYMS["time"],
    },
)


def read_observed(
    source: TableSource, places: Gazetteer, settings: Settings, findings: Findings
) -> Observed:
    """Read the counts that fall in the period, and match each to the segments that it covers.

    `places` must know the stops, even where the demand is by zone.
    """
    table = read_table(source, OBSERVED, findings)
    is_link = table.raw("from").is_not_null() | table.raw("to").is_not_null()
    if not table.has("passengers" if is_link.any() else "boardings"):
        raise InputError(
            f"{table.name} has no counts. Give it the columns line, from, to and passengers; or "
            "line, stop and boardings; or line and boardings."
        )
    links, others = table.filter(is_link), table.filter(~is_link)
    for column in ("from", "to"):
        links.text(column, required=True)
    for part, column in ((links, "passengers"), (others, "boardings")):
        part.count(column, settings.demand.suppressed, required=True)
    others.filter(others.raw("stop").is_null()).text("line", required=True)
    riders = table.count("passengers", settings.demand.suppressed)
    boarders = table.count("boardings", settings.demand.suppressed)
    rows = pl.DataFrame(
        {
            "line": table.text("line"),
            "stop": table.text("from").zip_with(is_link, table.text("stop")),
            "end": table.text("to"),
            "passengers": riders.zip_with(is_link, boarders),
            "part": _parts_in_period(table, settings.period),
            "time": table.raw("time"),
            "row": table.rows,
        }
    ).filter(pl.col("part") > 0)
    findings.stop_on_problems()
    if rows.is_empty():
        raise InputError(f"{table.name} has no counts in the period. Correct its times.")
    if repeats := len(rows) - rows.n_unique([*Spot._fields, "time"]):
        findings.warn(note("observed-counts-repeat", file=table.name, rows=repeats))
    rows = rows.group_by(Spot._fields, maintain_order=True).agg(
        (pl.col("passengers") * pl.col("part")).sum(), pl.first("row")
    )
    located = list(_located(rows, table, places))
    findings.stop_on_problems()
    if not rows["passengers"].sum():
        raise InputError(f"{table.name} counts nobody. Correct it, or remove observed.file.")
    spots, covers = [spot for spot, _ in located], [segments for _, segments in located]
    return Observed.of(spots, rows["passengers"].to_numpy(), covers)


def _parts_in_period(table: Table, period: Period) -> pl.Series:
    """Return the fraction of each row's time band that lies in the period; 1 with no times."""
    if not table.has("time"):
        return pl.Series(np.ones(len(table)))
    _, start, minutes = table.band("time", required=True)
    when = pl.DataFrame({"time": start, "minutes": minutes})
    return parts_in_period(when, period, table.name, table.findings)


def _located(rows: pl.DataFrame, table: Table, places: Gazetteer) -> Iterator[tuple[Spot, Ints]]:
    """Yield where each count was made and the segments that it covers, and report the others."""
    network = places.network
    segments, stop_ids = network.segments, network.places.id
    labels, title = set(rows["line"].drop_nulls()), table.titles.get("line", "")
    lines = lines_by_label(labels, network, table.name, table.findings, title)
    stops = places.find({*rows["stop"].drop_nulls(), *rows["end"].drop_nulls()})
    leaving = defaultdict(list)
    for segment, stop in enumerate(segments.from_stop.tolist()):
        leaving[stop].append(segment)
    # Each fault has its row, its text, any unknown name, and the names to suggest in its place.
    faults: list[tuple[int, str, str, list[str]]] = []
    for line, stop, end, _, row in rows.iter_rows():
        if unknown := [label for label in (stop, end) if label and label not in stops]:
            faults.append((row, f"{unknown[0]!r} is not a known stop.", unknown[0], places.known))
            continue
        if line and line not in lines:
            line_ids = [known.id for known in network.lines]
            faults.append((row, f"{line!r} is not a line of this period.", line, line_ids))
            continue
        if stop:
            covered = np.array([n for s in sorted(stops[stop]) for n in leaving[s]], np.int64)
        else:
            covered = np.arange(len(segments), dtype=np.int64)
        if line:
            covered = covered[segments.line[covered] == lines[line]]
        if end:
            covered = covered[np.isin(segments.to_stop[covered], [*stops[end]])]
        if not len(covered):
            subject = f"nothing on line {line}" if line else "nothing"
            runs = f"runs straight from {stop!r} to {end!r}" if end else f"leaves from {stop!r}"
            faults.append((row, f"{subject} {runs}.", "", []))
            continue
        spot = Spot(
            network.lines[lines[line]].id if line else line,
            stop_ids[segments.from_stop[covered[0]]] if stop else stop,
            stop_ids[segments.to_stop[covered[0]]] if end else end,
        )
        yield spot, covered
    for row, fault, label, known_names in faults[:_FAULTS_SHOWN]:
        hint = suggest(label, known_names) if label else ""
        table.findings.problem(f"{table.name}, row {row}: {fault} Correct or remove the row.{hint}")
    if more := len(faults[_FAULTS_SHOWN:]):
        table.findings.problem(f"{table.name}: {counted(more, 'more row')} like those.")
