"""Tell which form a demand file has, and read it."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from fleetline.demand.counts.table import Counts, read_counts
from fleetline.demand.doubts import check_days_covered, check_stop_names
from fleetline.demand.files import matrix, months, omx
from fleetline.demand.files.events import are_events, counted_events
from fleetline.demand.files.pairs import PAIRS, read_pairs
from fleetline.demand.files.ridership import RIDERSHIP, read_ridership
from fleetline.demand.files.rows import select_rows, warn_of_unlabelled_subtotals, without_subtotals
from fleetline.demand.files.tides import from_tides
from fleetline.demand.files.titles import (
    COUNTS,
    EVENTS,
    LINE_TOTALS,
    STOP_BOARDINGS,
    STOP_TOTALS,
    choice_of_columns,
    table_of_counts,
    with_qualifiers,
)
from fleetline.demand.files.when import timed_by_trip
from fleetline.demand.places import Gazetteer
from fleetline.demand.records import Records
from fleetline.errors import InputError
from fleetline.io.findings import Findings
from fleetline.io.tables.grid import Grid, Row, TableSource
from fleetline.io.tables.header import Layout, table_from, warn_of_unused
from fleetline.io.tables.sources import read_grid
from fleetline.io.tables.table import Table
from fleetline.model.settings import Settings
from fleetline.model.text import suggest


class _Layouts(NamedTuple):
    """The layout of each form of table."""

    pairs: Layout = PAIRS
    ridership: Layout = RIDERSHIP
    counts: Layout = COUNTS
    entries: Layout = STOP_TOTALS
    boardings: Layout = STOP_BOARDINGS
    by_line: Layout = LINE_TOTALS
    events: Layout = EVENTS


def read_demand(
    source: TableSource, places: Gazetteer | None, settings: Settings, findings: Findings
) -> Records | Counts:
    """Read the demand in whichever form it has: the trips of pairs or a matrix, or counts.

    `places` is None if the network could not be read. Only pairs and matrices can be checked then.
    """
    demand = settings.demand
    if isinstance(source, str | Path) and omx.is_omx(path := findings.locate(source)):
        _refuse_where(str(source), settings)
        return omx.read_omx(path, str(source), demand, findings)
    grid, layouts = _grid_and_layouts(source, settings, findings)
    one_line = not places or len(places.network.lines) <= 1
    form = _form_of(grid, layouts, settings, one_line=one_line)
    if isinstance(form, matrix.Corner):
        _refuse_where(form.grid.name, settings)
        return matrix.read_matrix(form, places.known if places else [], demand, findings)
    table = _table_of(grid, form, layouts, settings, findings)
    if places and form is not layouts.ridership:
        lines = [name for line in places.network.lines for name in (line.id, line.name)]
        table = without_subtotals(table, {*places.known, *lines})
    if form is layouts.pairs:
        return read_pairs(table, places.network if places else None, settings)
    if places is None:
        raise InputError(*findings.problems)
    if form is layouts.ridership:
        return read_ridership(table, places, settings)
    check_stop_names(table, places, settings)
    if form is layouts.events:
        table = counted_events(table, settings)
        is_on_lines = table.has("line") or table.has("trip_id")
        return read_counts(table, None if is_on_lines else "stop", settings, are_events=True)
    table = timed_by_trip(table, settings)
    check_days_covered(table, settings)
    if form is layouts.counts:
        return read_counts(table, None, settings)
    warn_of_unused(table, form)
    warn_of_unlabelled_subtotals(table, form.required[1])
    return read_counts(table, "line" if form is layouts.by_line else "stop", settings)


def demand_table(source: TableSource, settings: Settings, findings: Findings) -> Table | None:
    """Read the demand's rows under the names of their columns, or return None for a matrix."""
    if isinstance(source, str | Path) and omx.is_omx(findings.locate(source)):
        return None
    grid, layouts = _grid_and_layouts(source, settings, findings)
    form = _form_of(grid, layouts, settings, one_line=False)
    return _table_of(grid, form, layouts, settings, findings) if isinstance(form, Layout) else None


def _grid_and_layouts(
    source: TableSource, settings: Settings, findings: Findings
) -> tuple[Grid, _Layouts]:
    demand, layouts = settings.demand, _layouts_for(settings)

    def score(row: Row) -> float:
        return max(*(layout.score(row) for layout in layouts), matrix.header_score(row))

    titles = (*demand.columns.values(), *layouts.counts.qualifiers.values())
    grid = read_grid(source, "demand", findings, score, demand.sheet, titles)
    return grid, _Layouts._make(months.with_months(layout, grid) for layout in layouts)


def _table_of(
    grid: Grid, form: Layout, layouts: _Layouts, settings: Settings, findings: Findings
) -> Table:
    demand = settings.demand
    table = from_tides(select_rows(table_of_counts(grid, form, demand, findings), demand.where))
    if form is layouts.events and demand.form == "auto" and not are_events(table):
        raise _nearest_form(grid, layouts, settings)
    return table


def _form_of(
    grid: Grid, layouts: _Layouts, settings: Settings, *, one_line: bool
) -> Layout | matrix.Corner:
    """Return the grid's layout, or where its matrix starts. Unless `demand.form` says, the titles
    tell the form, and the grid's shape only where those do not."""
    match settings.demand.form:
        case "matrix":
            return matrix.assume_matrix(grid)
        case "pairs" | "journeys":
            return layouts.pairs
        case "counts":
            return layouts.counts
        case "taps":
            return layouts.events
        case "stop-totals":
            are_boardings = layouts.boardings.fits(grid) and not layouts.entries.fits(grid)
            return layouts.boardings if are_boardings else layouts.entries
        case "line-totals":
            return layouts.ridership if layouts.ridership.fits(grid) else layouts.by_line
    if _is_long(grid, layouts.pairs):
        return layouts.pairs
    titled = _fitting_layout(grid, layouts, one_line=one_line)
    if settings.demand.rows and titled not in (layouts.ridership, layouts.counts):
        return matrix.assume_matrix(grid)
    corner = None if settings.demand.columns else matrix.find_matrix(grid)
    # A matrix may have titles that fit, as "Station" in its corner and "Entries" over its totals.
    if corner and (titled is None or corner.row <= titled.header(grid)[0]):
        return corner
    if titled is None:
        raise _nearest_form(grid, layouts, settings)
    return titled


def _fitting_layout(grid: Grid, layouts: _Layouts, *, one_line: bool) -> Layout | None:
    """Return the layout other than pairs whose required columns the grid has."""
    if layouts.ridership.fits(grid):
        return layouts.ridership
    found = layouts.counts.positions(layouts.counts.header(grid)[1]).keys()
    if found >= {"stop", "boardings"} and (one_line or found & {"line", "trip_id"}):
        return layouts.counts
    candidates = [layouts.entries, layouts.boardings]
    # A table of pairs that lacks one of its ends must not pass for totals by line, or for taps.
    if grid.score(layouts.pairs.score) < 1:
        if "stop" not in found:
            candidates.append(layouts.by_line)
        if found & {"time", "date"} and "alightings" not in found:
            candidates.append(layouts.events)
    return next((layout for layout in candidates if layout.fits(grid)), None)


def _nearest_form(grid: Grid, layouts: _Layouts, settings: Settings) -> InputError:
    """Return the error for a grid that fits no layout. It names the layout that fits best."""
    forms = {
        "pairs": layouts.pairs,
        "GTFS-ride's ridership.txt": layouts.ridership,
        "counts by line and stop": layouts.counts,
        "entries by stop": layouts.entries,
        "boardings by stop": layouts.boardings,
        "totals by line": layouts.by_line,
    }

    def nearness(form: str) -> tuple[bool, float, int]:
        found = forms[form].positions(forms[form].header(grid)[1])
        lacking = len(set(forms[form].required) - set(found))
        return lacking < len(forms[form].required), len(found) - lacking, -len(forms[form].optional)

    form = max(forms, key=nearness)
    kind = f"Its titles are nearest to those of {form}"
    header = forms[form].header(grid)[1]
    years = [title for title in header if title and months.YEAR_TITLE.fullmatch(title)]
    if not nearness(form)[0]:
        form, kind = "pairs", "No title is known"
    elif len(years) > 1 and form != "pairs":
        return choice_of_columns(grid.name, {"boardings": sorted(years)[::-1]}, settings.demand)
    try:
        table_from(grid, forms[form], Findings())
    except InputError as error:
        advice = f"{grid.name}: {kind}. The manual's page on demand has each form."
        return InputError(*error.problems, advice)
    return InputError(f"{grid.name}: its titles fit more than one form. Set demand.form.")


def _refuse_where(name: str, settings: Settings) -> None:
    if settings.demand.where:
        raise InputError(
            f"demand.where picks rows of a long table, and {name} is a matrix. Remove it."
        )


def _is_long(grid: Grid, pairs: Layout) -> bool:
    """Whether the grid is a long table, with a row for each origin-destination pair.

    The titles alone do not tell, since a matrix may label its axes "origin" and "destination" too.
    """
    at, header = pairs.header(grid)
    found = pairs.positions(header)
    if not found.keys() >= {*pairs.required}:
        return False
    corner = None if len(found) > 2 else matrix.find_matrix(grid)
    if not corner or abs(corner.row - at) > 1:
        return True
    return grid.head()[corner.row][corner.column] not in (None, *header)


def _layouts_for(settings: Settings) -> _Layouts:
    """Return the demand's layouts, with the titles that the user gave in `demand.columns`."""
    columns = settings.demand.columns
    known = [(*layout.required, *layout.optional) for layout in _Layouts()]
    names = list(dict.fromkeys(name for of_layout in known for name in of_layout))
    if unknown := [column for column in columns if column not in names]:
        remedy = 'Write it as origin = "Your title".'
        raise InputError(
            *(f"demand.columns.{c} is not a setting. {remedy}{suggest(c, names)}" for c in unknown)
        )
    return _Layouts._make(
        replace(
            with_qualifiers(layout, settings.network.date),
            renamed={c: title for c, title in columns.items() if c in of_layout},
        )
        for layout, of_layout in zip(_Layouts(), known, strict=True)
    )
