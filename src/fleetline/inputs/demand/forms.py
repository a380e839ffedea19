"""Tell which form a demand file has, and read it."""

from dataclasses import replace
from pathlib import Path

from fleetline.errors import InputError
from fleetline.inputs.demand import matrix, omx
from fleetline.inputs.demand.counts import COUNTS, read_counts
from fleetline.inputs.demand.pairs import PAIRS, read_pairs
from fleetline.inputs.demand.places import Gazetteer
from fleetline.inputs.demand.records import Records, TotalRecords
from fleetline.inputs.demand.ridership import RIDERSHIP, read_ridership
from fleetline.inputs.demand.selection import select_rows
from fleetline.inputs.demand.totals import LINE_TOTALS, STOP_BOARDINGS, STOP_TOTALS, read_totals
from fleetline.inputs.findings import Findings
from fleetline.inputs.tables.grid import Grid, Row, TableSource
from fleetline.inputs.tables.header import Layout, table_from
from fleetline.inputs.tables.sources import read_grid
from fleetline.model.settings import Settings
from fleetline.model.text import suggest

_LAYOUTS = (PAIRS, COUNTS, STOP_TOTALS, STOP_BOARDINGS, LINE_TOTALS, RIDERSHIP)


def read_records(
    source: TableSource, places: Gazetteer | None, settings: Settings, findings: Findings
) -> Records | TotalRecords:
    """Read the demand in whichever form it has: pairs, a matrix, OMX, counts or totals.

    `places` is None if the network could not be read. Only pairs and matrices can be checked then.
    """
    demand = settings.demand
    if isinstance(source, str | Path) and omx.is_omx(path := findings.locate(source)):
        _refuse_where(str(source), settings)
        return omx.read_omx(path, str(source), demand, findings)
    layouts = _layouts_with_titles(demand.columns)
    pairs, counts, *_, ridership = layouts

    def score(row: Row) -> float:
        return max(*(layout.score(row) for layout in layouts), matrix.header_score(row))

    grid = read_grid(source, "demand", findings, score, demand.sheet, demand.columns.values())
    form = _detect_form(
        grid, layouts, settings, one_line=not places or not places.network.lines[1:]
    )
    if isinstance(form, matrix.Corner):
        _refuse_where(grid.name, settings)
        return matrix.read_matrix(form, places.known if places else [], demand, findings)
    table = select_rows(table_from(grid, form, findings), demand.where)
    if form is pairs:
        return read_pairs(table, places.network if places else None, settings)
    if places is None:
        raise InputError(*findings.problems)
    if form is counts:
        return read_counts(table, places, settings)
    if form is ridership:
        return read_ridership(table, settings)
    return read_totals(table, form, settings)


def _detect_form(
    grid: Grid, layouts: list[Layout], settings: Settings, *, one_line: bool
) -> Layout | matrix.Corner:
    """Return the layout that the grid has, or where its matrix starts."""
    pairs, counts, entries, boardings, by_line, ridership = layouts
    demand = settings.demand
    if demand.form == "matrix":
        return matrix.assume_matrix(grid)
    if demand.form == "counts":
        return counts
    if demand.form == "stop-totals":
        return boardings if boardings.fits(grid) and not entries.fits(grid) else entries
    if demand.form == "line-totals":
        return ridership if ridership.fits(grid) else by_line
    if demand.form != "auto" or _is_long(grid, pairs):
        return pairs
    if ridership.fits(grid):
        return ridership
    found = counts.positions(counts.header(grid)[1]).keys()
    if (
        "stop" in found
        and found & {"boardings", "alightings"}
        and (one_line or found & {"line", "trip_id"})
    ):
        return counts
    if demand.rows:
        return matrix.assume_matrix(grid)
    if not demand.columns and (corner := matrix.find_matrix(grid)):
        return corner
    totals = [entries, boardings]
    # A table of pairs that lacks one of its ends must not pass for totals by line.
    if grid.score(pairs.score) < 1 and "stop" not in found:
        totals.append(by_line)
    return next((layout for layout in totals if layout.fits(grid)), pairs)


def _refuse_where(name: str, settings: Settings) -> None:
    if settings.demand.where:
        raise InputError(
            f"demand.where picks rows of a long table, and {name} is a matrix. Remove it."
        )


def _is_long(grid: Grid, pairs: Layout) -> bool:
    """Whether the grid has a row for each pair, and is no matrix with its axes so titled.

    A matrix may have the words origin and destination too, beside its edges.
    """
    at, header = pairs.header(grid)
    found = pairs.positions(header)
    if not found.keys() >= {*pairs.required}:
        return False
    corner = None if len(found) > 2 else matrix.find_matrix(grid)
    if not corner or abs(corner.row - at) > 1:
        return True
    return grid.head()[corner.row][corner.column] not in (None, *header)


def _layouts_with_titles(columns: dict[str, str]) -> list[Layout]:
    """Return the demand's layouts, with the titles that the user gave in `demand.columns`."""
    known = [(*layout.required, *layout.optional) for layout in _LAYOUTS]
    names = list(dict.fromkeys(name for of_layout in known for name in of_layout))
    if unknown := [column for column in columns if column not in names]:
        raise InputError(
            *(
                f'demand.columns.{column} is not a setting. Write it as origin = "Your title".'
                + suggest(column, names)
                for column in unknown
            )
        )
    return [
        replace(layout, renamed={c: title for c, title in columns.items() if c in of_layout})
        for layout, of_layout in zip(_LAYOUTS, known, strict=True)
    ]
