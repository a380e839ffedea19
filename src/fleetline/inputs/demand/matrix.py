"""Square matrices: places along the top and down the side."""

import re
from collections.abc import Sequence

import polars as pl

from fleetline.errors import InputError
from fleetline.inputs.demand.records import Records, records_frame
from fleetline.inputs.findings import Findings
from fleetline.inputs.tables.grid import Grid
from fleetline.inputs.tables.header import TOTAL
from fleetline.inputs.tables.table import Table
from fleetline.model.settings import DemandSettings
from fleetline.model.text import amount, counted, listed

_MARGIN = rf"{TOTAL}|^(entries|exits|boardings|alightings|all)$"
_ROWS_ARE = {
    "destinations": r"(?i)^(exit|dest|to\b|alight)",
    "origins": r"(?i)^(entr|orig|from\b|board|o\s?[/\\]\s?d)",
}


def header_score(row: Sequence[str | None]) -> float:
    """Below the score of any named column, and higher for the delimiter that splits the most."""
    return 1e-3 * (1 - 1 / (1 + sum(map(bool, row))))


def find_matrix(grid: Grid) -> tuple[int, int] | None:
    """The header's row and the labels' column: where most of the top stands again at the side."""
    best, most = None, 0.0
    for side in range(min(3, grid.cells.width)):
        labels = grid.cells.to_series(side)
        for at, row in enumerate(grid.head()):
            top = [cell for cell in row[side + 1 :] if cell and not re.match(_MARGIN, cell)]
            below = set(labels[at + 1 : at + 20_000].drop_nulls())
            shared = len(below.intersection(top))
            if len(set(top)) == len(top) and shared >= max(2, len(top) / 2) and shared > most:
                best, most = (at, side), shared
    return best


def read_matrix(grid: Grid, settings: DemandSettings, findings: Findings) -> Records:
    head = grid.head()
    widest = max(range(len(head)), key=lambda i: sum(map(bool, head[i][1:])), default=None)
    if widest is None or grid.cells.width < 2:
        raise InputError(f"{grid.name} has no matrix. Put places along the top and down the side.")
    at, side = find_matrix(grid) or (widest, 0)
    body = grid.cells.slice(at + 1).with_row_index("row", at + 1 + grid.first_row)
    label = body.columns[side + 1]
    top = dict(zip(body.columns[side + 2 :], head[at][side + 1 :], strict=True))
    cells = body.unpivot(
        list(top), index=["row", label], variable_name="column", value_name="trips"
    )
    cells = cells.drop_nulls("trips").select(
        "row",
        "trips",
        down=label,
        across=pl.col("column").replace_strict(top, return_dtype=pl.String),
    )
    places = set(top.values()) & set(body[label])
    is_margin = [
        pl.col(end).str.contains(_MARGIN)
        & (pl.col(end).str.contains(TOTAL) | ~pl.col(end).is_in([p for p in places if p]))
        for end in ("down", "across")
    ]
    cells = cells.filter(~pl.any_horizontal(is_margin).fill_null(False))
    wordy = ~pl.col("trips").str.contains(r"\d|^\W$").any().over("across") & ~pl.col(
        "across"
    ).is_in(body[label].implode())
    if remarks := cells.filter(wordy)["across"].unique().sort().to_list():
        findings.warn(f"{grid.name}: not used: column {listed(map(repr, remarks))}.")
    cells = cells.filter(~wordy.fill_null(False))
    for titles, edge in ((list(top.values()), "top"), (body[label].to_list(), "side")):
        names = pl.Series(titles, dtype=pl.String).drop_nulls()
        if twice := set(names.filter(names.is_duplicated())) & set(cells["down"]):
            raise InputError(
                f"{grid.name}: {min(twice)!r} stands twice along the {edge}. Keep one."
            )

    table = Table(grid, cells.with_columns(title="across"), cells["row"], {}, findings)
    trips = table.number("trips")
    if blanks := trips.null_count():
        findings.warn(
            f"{grid.name}: {counted(blanks, 'cell')} marked as missing, taken as 0 trips."
        )
    unlabelled = cells["down"].is_null() | cells["across"].is_null()
    if stray := float(trips.filter(unlabelled).sum()):
        rows = listed(map(str, cells.filter(unlabelled)["row"].unique().sort()))
        findings.warn(
            f"{grid.name}: cells with no place at their top or side add up to {amount(stray)} and "
            f"are left out as totals (row {rows})."
        )
    corner = [row[side] for row in reversed(head[: at + 1])]
    frame = records_frame(
        {
            "origin": table.text("down"),
            "destination": table.text("across"),
            "trips": trips,
            "row": cells["row"],
        }
    )
    frame = frame.filter(~unlabelled, pl.col("trips").is_not_null())
    return oriented(Records(grid.name, frame), settings.rows or _direction(grid, corner, findings))


def oriented(records: Records, rows: str) -> Records:
    """`records` took the rows for origins; turn them around if they are destinations."""
    if rows == "origins":
        return records
    frame = records.frame.with_columns(origin="destination", destination="origin")
    return Records(records.name, frame)


def _direction(grid: Grid, corner: Sequence[str | None], findings: Findings) -> str:
    shown = (
        rows for cell in corner for rows, words in _ROWS_ARE.items() if re.match(words, cell or "")
    )
    rows = next(shown, "origins")
    findings.warn(
        f"{grid.name} was read as a matrix whose rows are {rows}. Set demand.rows to be sure."
    )
    return rows
