"""Read demand from a square matrix, which has places along the top and down the side."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import polars as pl

from fleetline.demand.records import Records, records_frame
from fleetline.errors import InputError
from fleetline.io.findings import Findings
from fleetline.io.tables.grid import TOTAL, Grid
from fleetline.io.tables.table import Table
from fleetline.model.notes import note
from fleetline.model.settings import DemandSettings

_MARGIN = rf"{TOTAL}|^(entries|exits|boardings|alightings|all)$"
_TOTALS_AGREE = 0.02  # Totals may differ from the sum of their cells by this share, for rounding.
_AXIS_TITLES = {
    "destinations": r"(?i)^(exit|dest|to\b|alight)",
    "origins": r"(?i)^(entr|orig|from\b|board|o\s?[/\\]\s?d)",
}


def header_score(row: Sequence[str | None]) -> float:
    """Rate a row as a matrix's header, by how many cells it has.

    The score stays below that of any named column, so it decides only where there is none.
    """
    # `Layout.score` gives at least 0.01 for a known column, and this stays below 0.001.
    return 1e-3 * (1 - 1 / (1 + sum(map(bool, row))))


class Corner(NamedTuple):
    """Where a matrix starts: its header's row, and its labels' column."""

    grid: Grid
    row: int
    column: int


def find_matrix(grid: Grid) -> Corner | None:
    """Return where a matrix starts in the grid, or None if it has none.

    The labels may be in the last column, since that is where pandas writes an index to Parquet.
    """
    columns = grid.cells.columns
    order = columns[-1:] + columns[:-1]
    stored = None if grid.stored is None else grid.stored.select(order)
    turned = replace(grid, cells=grid.cells.select(order), stored=stored)
    return _corner(grid) or _corner(turned)


def _corner(grid: Grid) -> Corner | None:
    """Find the row and the column that share the most labels, if they share at least half."""
    best = None
    most = 0
    for side in range(min(3, grid.cells.width)):
        labels = grid.cells.to_series(side).head(20_000).str.to_lowercase()
        for at, row in enumerate(grid.head()):
            top = [cell for cell in row[side + 1 :] if cell and not re.match(_MARGIN, cell)]
            below = set(labels[at + 1 :].drop_nulls())
            shared = sum(cell.lower() in below for cell in top)
            # Below the first row, one that starts with a number is a quiet stop's counts.
            if at and (row[0] or "").isdecimal():
                continue
            if len(set(top)) == len(top) and shared >= max(2, len(top) / 2) and shared > most:
                best = Corner(grid, at, side)
                most = shared
    return best


def assume_matrix(grid: Grid) -> Corner:
    """Return where the matrix starts in a file said to be one, even if its edges differ."""
    if found := find_matrix(grid):
        return found
    head = grid.head()
    widest = max(range(len(head)), key=lambda i: sum(map(bool, head[i][1:])), default=None)
    if widest is None or grid.cells.width < 2:
        raise InputError(f"{grid.name} has no matrix. Put places along the top and down the side.")
    return Corner(grid, widest, 0)


def read_matrix(
    start: Corner, places: Collection[str], settings: DemandSettings, findings: Findings
) -> Records:
    """Read a matrix into records. A label in `places` is a place, even if it is called Total."""
    grid, at, side = start
    cells = _without_margins(_cells(grid, at, side), places, grid.name, findings)
    stored = cells.select(trips="stored")
    table = Table(grid, cells.with_columns(title="across"), cells["row"], {}, findings, (), stored)
    trips = table.count("trips", settings.suppressed)
    if blanks := trips.null_count():
        findings.warn(note("cells-missing", file=grid.name, cells=blanks, is_omx=False))
    ends = {"origin": table.text("down"), "destination": table.text("across")}
    frame = records_frame({**ends, "trips": trips, "row": table.rows}).drop_nulls("trips")
    frame = _without_untitled_totals(frame, places, grid.name, findings)
    return oriented(Records(grid.name, frame), settings.rows or _guess_rows(start, findings))


def _cells(grid: Grid, at: int, side: int) -> pl.DataFrame:
    """Return a row for each filled cell, with its position and its labels `down` and `across`."""
    body = grid.cells[at + 1 :, side:]
    label, *columns = body.columns
    titles = _spelled_as(body[label].drop_nulls().to_list(), grid.cells.row(at)[side + 1 :])
    stored = False if grid.stored is None else grid.stored[at + 1 :].unpivot(columns)["value"]
    top = dict(zip(columns, titles, strict=True))
    return (
        body.with_row_index("row", at + 1 + grid.first_row)
        .unpivot(columns, index=["row", label], variable_name="column", value_name="trips")
        .with_columns(stored=stored)
        .drop_nulls("trips")
        .rename({label: "down"})
        .with_columns(across=pl.col("column").replace_strict(top, return_dtype=pl.String))
    )


def _spelled_as(labels: list[str], titles: Sequence[str | None]) -> list[str | None]:
    """Respell the titles along the top as the side's labels, where only the case differs."""
    lower = Counter(label.lower() for label in labels)
    by_lower = {label.lower(): label for label in labels if lower[label.lower()] == 1}
    taken = set(titles)
    matches = (by_lower.get((title or "").lower()) for title in titles)
    return [
        match if match and match not in taken else title
        for match, title in zip(matches, titles, strict=True)
    ]


def _without_margins(
    cells: pl.DataFrame, places: Collection[str], name: str, findings: Findings
) -> pl.DataFrame:
    """Leave out totals, remarks, and cells with no place at their top or side."""
    down, across = pl.col("down"), pl.col("across")
    for end, other in ((down, across), (across, down)):
        # A stop may be called Exits, but then it stands along both edges.
        one_edge = ~end.is_in(other.implode())
        total = end.str.contains(TOTAL) & ~end.is_in([p for p in places if re.match(TOTAL, p)])
        margin = total | (end.str.contains(_MARGIN) & ~end.str.contains(TOTAL) & one_edge)
        cells = cells.filter(~margin.fill_null(False))
    has_numbers = pl.col("trips").str.contains(r"\d|^\W$").any().over("column")
    remarks = (~has_numbers & ~across.is_in(down.implode())).fill_null(False)
    if titles := cells.filter(remarks)["across"].unique().sort().to_list():
        findings.warn(note("columns-unused", file=name, columns=titles, nearest=()))
    unlabelled = down.is_null() | across.is_null()
    if rows := cells.filter(unlabelled)["row"].unique().sort().to_list():
        findings.warn(note("matrix-cells-unlabelled", file=name, rows=rows))
    cells = cells.filter(~remarks, ~unlabelled)
    for end, line, edge in ((down, "row", "side"), (across, "column", "top")):
        if twice := cells.filter(pl.col(line).n_unique().over(end) > 1).select(end).rows():
            raise InputError(f"{name}: {twice[0][0]!r} stands twice along the {edge}. Keep one.")
    return cells


def _without_untitled_totals(
    frame: pl.DataFrame, places: Collection[str], name: str, findings: Findings
) -> pl.DataFrame:
    """Leave out a row or a column that sums the others, under a label that is no place."""
    for end, other in (("origin", "destination"), ("destination", "origin")):
        label = frame.group_by(end).agg(pl.sum("trips")).top_k(1, by="trips")[end].first()
        if label is None or label in places:
            continue
        is_total = pl.col(end) == label
        signed = pl.col("trips") * (1 - 2 * is_total.cast(pl.Int64))
        misfit = frame.group_by(other).agg(signed.sum().abs())["trips"].sum()
        if misfit < _TOTALS_AGREE * float(frame.filter(is_total)["trips"].sum()):
            findings.warn(note("matrix-totals-left-out", file=name, label=label))
            frame = frame.filter(~is_total)
    return frame


def oriented(records: Records, rows: str) -> Records:
    """Swap the ends of records that were read with rows as origins, if `rows` says otherwise."""
    if rows == "origins":
        return records
    frame = records.frame.with_columns(origin="destination", destination="origin")
    return Records(records.name, frame)


def _axis_named_in(cells: Sequence[str | None]) -> str | None:
    """Return "origins" or "destinations", by the first of the cells that names either."""
    for cell in cells:
        for axis, words in _AXIS_TITLES.items():
            if re.match(words, cell or ""):
                return axis
    return None


def _guess_rows(start: Corner, findings: Findings) -> str:
    """Guess whether the rows are "origins" or "destinations", and warn of the guess.

    A title beside the rows or in the corner decides, and otherwise one above the columns.
    """
    grid, at, side = start
    head = grid.head()
    corner = [row[side] for row in reversed(head[: at + 1])]
    beside = [cell for row in head[at:] for cell in row[:side]]
    above = [cell for row in head[max(at - 1, 0) : at] for cell in row[side + 1 :]]
    rows = _axis_named_in([*beside, *corner])
    if rows is None:
        rows = "destinations" if _axis_named_in(above) == "origins" else "origins"
    findings.warn(note("matrix-rows-guessed", file=grid.name, rows=rows))
    return rows
