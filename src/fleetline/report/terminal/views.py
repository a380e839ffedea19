"""Lay out each command's result as tables and sentences for the terminal."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import zip_longest
from typing import Any

import polars as pl
from rich import box
from rich.cells import cell_len
from rich.console import Console, ConsoleOptions, RenderableType
from rich.table import Table as RichTable

from fleetline.model.network import SAME_HEADWAY
from fleetline.model.summary import FollowedSummary, Summary
from fleetline.model.text import amount, counted, sentences
from fleetline.report.cells import Cell, Row, Table, Title
from fleetline.report.comparison import SideBySide
from fleetline.report.figures import ABOUT_THE_OBJECTIVE, Display, beside_today
from fleetline.report.fit import fit_sentence
from fleetline.report.following import ON_TIME_AND_EVEN, WHAT_EACH_COUNTS, followed_table
from fleetline.report.grid import ROWS_AT_ONCE, SPAN, GridCells
from fleetline.report.headline import AT_A_GLANCE, about_the_objective, who_is_carried
from fleetline.report.impacts import riders_estimate, who_is_affected
from fleetline.report.people import about_equity
from fleetline.report.report import Report
from fleetline.report.schedule import when_it_runs
from fleetline.report.studies import calibration_tables, frontier_table, sweep_table
from fleetline.report.terminal.tables import TableView, cell_text, text, title_text
from fleetline.report.week import WeekReport

# A longer name would leave too little of an 80-column terminal for the figures.
_NAME_WIDTH = 26
_BY_PERIOD = ("trips", "vehicles", "over_limit", "unserved", "lost_revenue")
_BY_LINE = ("vehicles", "peak_load", "over_limit", "unserved")
_UNDERSTOOD = (
    *("lines", "changes", "fixed_lines", "patterns", "stops", "zones_and_stations", "walks"),
    *("trips", "unreachable", "fleet", "fleet_needed_today", "vehicle_hours_today"),
    *("feed_vehicles", "fleet_for_minimum_service"),
)
_WIDEST = 100  # The eye loses its row on a longer line.
_LEAST_NAME_WIDTH = 16  # A long name is cut to make room, but to no fewer characters than these.
_GAP = 2  # between columns


def result_view(report: Report) -> Iterator[RenderableType]:
    """Yield the key figures, the service grid, the lines or the periods, and then the sentences."""
    summary, display = report.summary, report.display
    yield TableView(_key_figures(report))
    yield GridView(report.grid_cells)
    if summary.periods:
        periods = (
            (name, beside_today(period.values, period.todays_values))
            for name, period in summary.periods.items()
        )
        yield TableView(display.table("Period", periods, _BY_PERIOD))
    else:
        yield from _lines(report.tables[0].lines, display)
        if len(report.study.periods[0].demand.dates) > 1:
            days = ((str(day["date"]), day) for day in report.tables[0].days.to_dicts())
            yield TableView(display.table("Date", days, _BY_PERIOD))
    if followed := summary.simulation:
        yield TableView(followed_table(followed, list(report.followed)[-1]))
    riders = riders_estimate(summary, display)
    why_dearer = "" if summary.periods else report.solutions[0].verdict.why_dearer
    said = [
        summary.headline,
        who_is_carried(summary, report.solutions),
        f"{followed.verdict} {WHAT_EACH_COUNTS}" if followed and summary.spread else "",
        who_is_affected(summary, display),
        about_equity(report.people, summary, display) if report.people else "",
        riders and f"Riders: {riders}",
        sentences(about_the_objective(report.solutions), why_dearer),
        summary.status.message if summary.status else "",
        fit_sentence(summary.fit) if summary.fit else "",
    ]
    yield from filter(None, said)
    yield from _export(summary)


def _export(summary: Summary, name: str = "") -> Iterator[str]:
    if (made := summary.timetable) and made.dates:
        yield (
            f"The {name}timetable has {counted(made.new_trips, 'new trip')}, and takes "
            f"{counted(made.vehicles, 'vehicle')}. It runs {when_it_runs(made.dates)}."
        )


def week_view(week: WeekReport) -> Iterator[RenderableType]:
    """Yield each day's grid, and then the days and the year side by side."""
    for name, report in week.days.items():
        yield f"{name}: {report.summary.headline}"
        yield GridView(report.grid_cells)
    yield TableView(week.figures)
    yield week.summary.headline
    if week.summary.status:
        yield week.summary.status.message
    for name, report in week.days.items():
        yield from _export(report.summary, f"{name} ")


def _key_figures(report: Report) -> Table:
    name = Title(str(report.summary.service).capitalize())
    if not report.summary.today:
        return Table("", [name], [Row(f.label, [Cell(f.now)]) for f in report.key_figures])
    rows = [
        Row(f.label, [Cell(f.today), Cell(f.now), Cell(f.difference)]) for f in report.key_figures
    ]
    return Table("", [Title("Today"), name, Title("Change")], rows)


def _lines(lines: pl.DataFrame, display: Display) -> Iterator[RenderableType]:
    """Yield a table of the lines. If there are too many to take in at a glance, it has those that
    refuse most, and then those that change most."""
    shown = lines
    if len(lines) > AT_A_GLANCE:
        retimed = (pl.col("headway_min") / pl.col("today_headway_min") - 1).abs() > SAME_HEADWAY
        change = (pl.col("vehicles") - pl.col("today_vehicles")).abs()
        by = pl.col("unserved").round(1), retimed.fill_null(True), change
        shown = lines.sort(by, descending=True, maintain_order=True).head(AT_A_GLANCE)
    table = display.table("Line", ((_id_and_name(row), row) for row in shown.to_dicts()), _BY_LINE)
    yield TableView(table.with_words("Held by", shown["held_by"]))
    if len(shown) < len(lines):
        yield f"These refuse or change the most; lines.csv has all {len(lines):,}."


def _id_and_name(row: Mapping[str, Any]) -> str:
    """Label a line with both its id, which settings use, and its name, which the verdict uses."""
    name = row["name"].removeprefix(row["line"]).strip()
    if len(name) > _NAME_WIDTH:
        name = f"{name[:_NAME_WIDTH]}…"
    return f"{row['line']}  {name}".strip()


def simulation_view(summary: FollowedSummary, name: str) -> Iterator[RenderableType]:
    """Yield what `simulate` found, and what it leaves out."""
    yield TableView(followed_table(summary, name))
    yield summary.verdict
    yield ON_TIME_AND_EVEN


def check_view(summary: Mapping[str, Any]) -> Iterator[RenderableType]:
    """Yield what was understood of each period, and then any doubts about the input."""
    by_name = dict(summary.get("periods", {}))
    for kind, day in summary.get("day_types", {}).items():
        by_name |= {f"{kind} {n}".strip(): p for n, p in day.get("periods", {"": day}).items()}
    for period, name in zip_longest(by_name.values() or [summary], by_name):
        yield (
            f"{f'{name}, ' if name else ''}{period['start']} to {period['end']} in "
            f"{counted(period['slices'], 'slice')}, on {counted(period['days'], 'day')} of demand"
        )
        rows = [
            Row(key.replace("_", " ").capitalize(), [Cell(amount(period[key]))])
            for key in _UNDERSTOOD
            if period[key] is not None
        ]
        yield TableView(Table("Understood", [Title("")], rows))
    yield from (f"Check this: {doubt}" for doubt in summary["doubts"])
    if not summary["doubts"]:
        yield "No problems found."


def calibration_view(summary: Mapping[str, Any]) -> Iterator[RenderableType]:
    yield from map(TableView, calibration_tables(summary))
    yield summary["verdict"]


def comparison_view(results: SideBySide) -> Iterator[RenderableType]:
    """Yield the results' figures, the hours of the lines that change, and the settings."""
    yield TableView(results.figures())
    hours = results.by_line("vehicle_hours")
    if changing := [row for row in hours.rows if any(cell.aside for cell in row.cells)]:
        heading = f"{Display().label('vehicle_hours')} of lines that change"
        yield TableView(Table(heading, hours.titles, changing))
    yield ABOUT_THE_OBJECTIVE
    settings = results.settings()
    yield TableView(settings) if settings.rows else "No setting differs."


def frontier_view(summary: Mapping[str, Any]) -> Iterator[RenderableType]:
    yield TableView(frontier_table(summary))
    yield f"{summary['verdict']} No point is proven optimal."
    yield ABOUT_THE_OBJECTIVE


def sweep_view(rows: pl.DataFrame, keys: Sequence[str]) -> Iterator[RenderableType]:
    """Yield a row for each combination, and the reasons why some have no plan."""
    yield TableView(sweep_table(rows, keys))
    yield ABOUT_THE_OBJECTIVE
    yield from rows.filter(pl.col("cost").is_null())["reason"].unique(maintain_order=True).head(10)


class GridView:
    """The service grid as one table or, if a cell would wrap, as several with the same rows."""

    def __init__(self, grid: GridCells) -> None:
        self._grid = grid
        lines = grid.table.rows
        ranked = sorted(range(len(lines)), key=lambda i: -grid.hours_moved[i])
        self._lines = [lines[i] for i in sorted(ranked[:ROWS_AT_ONCE])]
        self._first_total = grid.periods + sum(key in SPAN for key in grid.keys)
        rows = [*self._lines, *grid.table.footer]
        self._longest_name = max(cell_len(row.name) for row in rows)
        self._widths = [
            _GAP + max(map(cell_len, (title.label, title.aside, *(str(r.cells[i]) for r in rows))))
            for i, title in enumerate(grid.table.titles)
        ]

    def __rich_console__(
        self, console: Console, options: ConsoleOptions
    ) -> Iterator[RenderableType]:
        width = min(options.max_width, _WIDEST)
        room = width - _GAP
        for columns in self._columns_by_table(room - min(self._longest_name, _LEAST_NAME_WIDTH)):
            name_width = max(room - sum(self._widths[i] for i in columns), _LEAST_NAME_WIDTH)
            yield self._table(columns, name_width, options)
        notes = [self._grid.legend]
        if len(self._lines) < len(self._grid.table.rows):
            notes.append(
                f"These are {len(self._lines)} lines, chosen by their change in hours. The total "
                f"and the report have all {len(self._grid.table.rows):,}."
            )
        yield from text(" ".join(notes)).wrap(console, width)

    def _columns_by_table(self, room: int) -> list[list[int]]:
        """Share the columns out over tables that each fit in `room`. The span stays together, and
        so do the totals if they can."""
        periods = self._grid.periods
        groups = [[i] for i in range(periods)] + [list(range(periods, self._first_total))]
        totals = list(range(self._first_total, len(self._widths)))
        if sum(self._widths[self._first_total :]) <= room:
            groups.append(totals)
        else:
            groups += [[i] for i in totals]
        tables = [groups[0]]
        for group in filter(None, groups[1:]):
            if sum(self._widths[i] for i in tables[-1] + group) <= room:
                tables[-1] += group
            else:
                tables.append(group)
        return tables

    def _table(self, columns: list[int], name_width: int, options: ConsoleOptions) -> RichTable:
        shown = RichTable(box=box.SIMPLE, padding=(0, 0, 0, 1), pad_edge=False)
        shown.add_column("Line", no_wrap=True)
        for i in columns:
            shown.add_column(title_text(self._grid.table.titles[i]), justify="right", no_wrap=True)
        has_totals = columns[-1] >= self._first_total
        for rows in (self._lines, self._grid.table.footer if has_totals else []):
            for row in rows:
                name = text(row.name.replace("\n", " "))
                name.truncate(name_width, overflow="ellipsis")
                shown.add_row(name, *(cell_text(row.cells[i], options) for i in columns))
            shown.add_section()
        return shown
