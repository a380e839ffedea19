"""Build the service grid: a row for each line, with its service in each period and its totals.

`ServiceGrid` holds the figures, which Python and the workbook give as they are. `grid_cells` puts
them into words for every output.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import polars as pl

from fleetline.model.study import Study
from fleetline.model.text import natural_order
from fleetline.report.cells import DASH, LESS, MORE, Cell, Row, Table, Title
from fleetline.report.figures import LEAST_HOURS, Display, over_periods
from fleetline.report.tables import Tables, boardings_per_hour

_PREFIXES = ("today_", "")
_SUMMED = ("vehicle_hours", "boardings", "hours_cost")
ROWS_AT_ONCE = 40  # The terminal shows no more lines than these, and the report scrolls.
SPAN = ("first", "last")
_TOTALS = ("vehicle_hours", "boardings", "boardings_per_hour", "hours_cost")


class ServiceGrid:
    """The grid of a study, from the tables of its periods.

    Every figure has a twin that starts with `today_`, which is null if today's service is unknown.
    """

    def __init__(self, study: Study, tables: Sequence[Tables]) -> None:
        self._tables = tables
        times = [f"{p.settings.period.start}-{p.settings.period.end}" for p in study.periods]
        # Each period's times, by the name that starts its columns.
        self.periods = {p.name or when: when for p, when in zip(study.periods, times, strict=True)}
        self._by_period = pl.concat(map(_lines_of, self.periods, tables), how="diagonal_relaxed")
        self._is_priced = any(period.settings.costs.vehicle_hour for period in study.periods)

    @cached_property
    def lines(self) -> pl.DataFrame:
        """A row for each line, in the natural order of their public names."""
        names = self._by_period.unique("line", keep="first", maintain_order=True)
        order = {name: i for i, name in enumerate(natural_order(names["line_name"]))}
        grid = names.select("line", "line_name").sort(
            pl.col("line_name").replace_strict(order), "line"
        )
        for period, tables in zip(self.periods, self._tables, strict=True):
            service = self._by_period.filter(period=period).select(
                "line", *_with_today("headway_min", "departures", "service")
            )
            # A line that a period lacks does not run in it.
            known = _PREFIXES if tables.solution.todays_outcome else [""]
            grid = grid.join(service, on="line", how="left", maintain_order="left")
            grid = grid.with_columns(pl.col(f"{p}departures").fill_null(0) for p in known)
            grid = grid.rename({name: f"{period} {name}" for name in service.columns[1:]})
        totals = self._by_period.group_by("line").agg(
            *(over_periods(end, prefix=p)[0] for end in ("first", "last") for p in _PREFIXES),
            *self._sums,
        )
        grid = self._finished(grid.join(totals, on="line", how="left", maintain_order="left"))
        # The released columns keep their places.
        words = [f"{period} {name}" for period in self.periods for name in _with_today("service")]
        return grid.select(pl.exclude(words), *words)

    def legend(self, *, has_changes: bool) -> str:
        """Explain the grid, with a sentence only for what it holds today or afterwards."""
        has_several_headways = pl.any_horizontal(
            pl.col(f"{p}service").is_not_null()
            & pl.col(f"{p}headway_min").is_null()
            & ~pl.col(f"{p}is_uneven")
            for p in _PREFIXES
        )
        sentences = ["A period's column has the headway in minutes."]
        if len(self._by_period.filter(has_several_headways)):
            sentences.append("Where it varies, a cell has two in turn, or the range of more.")
        if any(self._by_period[name].any() for name in _with_today("is_uneven")):
            sentences.append("A line with no steady service shows its trips, in both directions.")
        if has_changes:
            sentences.append("Where a figure changes, today's comes first.")
            sentences.append("Boardings do not include the estimate of riders gained or lost.")
        if len(self.footer) > 1:
            sentences.append("Other hours are those of lines in periods that do not include them.")
        return " ".join(sentences)

    @cached_property
    def footer(self) -> pl.DataFrame:
        """The total, after a row for any hours that belong to none of a period's lines.

        Those are the hours of a feed's lines that the period lacks, such as one whose last layover
        runs into it. With them, the total is the summary's.
        """
        other = pl.DataFrame([_other_hours(tables) for tables in self._tables], strict=False)
        every = pl.concat([self._by_period, other], how="diagonal_relaxed")
        rows = [every.select(*self._sums, line_name=pl.lit("Total"))]
        hours = other.select(_with_today("vehicle_hours")).sum().row(0)
        if any(abs(value or 0) >= LEAST_HOURS for value in hours):
            rows.insert(0, every.tail(len(other)).select(*self._sums, line_name=pl.lit("Other")))
        return self._finished(pl.concat(rows))

    @property
    def _sums(self) -> list[pl.Expr]:
        """Sum the periods' figures. Today's are null unless they are known in every period."""
        is_known = all(tables.solution.todays_outcome for tables in self._tables)
        return [
            over_periods(key, prefix=prefix)[0]
            if is_known or not prefix
            else pl.lit(None, pl.Float64).alias(prefix + key)
            for key in _SUMMED
            for prefix in _PREFIXES
        ]

    def _finished(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Add the boardings for each hour, and keep the cost only if hours have a price."""
        costs = _with_today("hours_cost")
        ratios = map(boardings_per_hour, _PREFIXES)
        return rows.select(pl.exclude(costs), *ratios, *(costs if self._is_priced else ()))


def _with_today(*names: str) -> list[str]:
    return [prefix + name for name in names for prefix in _PREFIXES]


def _lines_of(period: str, tables: Tables) -> pl.DataFrame:
    """Return one period's lines, with the cost of their hours and the headways of their cells."""
    price = tables.scenario.settings.costs.vehicle_hour
    return tables.lines.with_columns(
        *tables.cells,
        *((pl.col(f"{p}vehicle_hours") * price).alias(f"{p}hours_cost") for p in _PREFIXES),
        line_name=pl.Series(tables.scenario.network.public_names),
        period=pl.lit(period),
    )


def _other_hours(tables: Tables) -> dict[str, float]:
    """Return the hours of one period that none of its lines has, and their cost."""
    solution = tables.solution
    price = tables.scenario.settings.costs.vehicle_hour
    row: dict[str, float] = {}
    for prefix, outcome in zip(_PREFIXES, (solution.todays_outcome, solution.outcome), strict=True):
        used = outcome and outcome.resources
        hours = used.vehicle_hours - float(used.lines.vehicle_hours.sum()) if used else 0.0
        row |= {f"{prefix}vehicle_hours": hours, f"{prefix}hours_cost": hours * price}
    return row


class GridCells(NamedTuple):
    """The grid as it is shown. Each row has a cell for each period, and then for each of `keys`."""

    table: Table
    periods: int
    keys: list[str]  # those of `SPAN` and `_TOTALS` that some line has
    hours_moved: list[float]  # by line, gained or lost; they rank lines where not all can be shown
    legend: str


def grid_cells(grid: ServiceGrid, display: Display) -> GridCells:
    keys = [k for k in (*SPAN, *_TOTALS) if k in grid.lines and grid.lines[k].is_not_null().any()]
    figures = grid.lines.to_dicts()

    def totals(row: Mapping[str, Any]) -> list[Cell]:
        return [_total(row, key, display) if key in row else Cell("") for key in keys]

    lines = []
    for line in figures:
        services = [service_cell(line, f"{period} ") for period in grid.periods]
        lines.append(Row(line["line_name"], services + totals(line), line["line"]))
    blanks = [Cell("")] * len(grid.periods)
    footer = [Row(row["line_name"], blanks + totals(row)) for row in grid.footer.to_dicts()]
    periods = (Title(name, "" if name == times else times) for name, times in grid.periods.items())
    table = Table("Line", [*periods, *display.titles(keys)], lines, footer)
    moved = [abs(line["vehicle_hours"] - (line["today_vehicle_hours"] or 0)) for line in figures]
    legend = grid.legend(has_changes=any(cell.today for row in lines for cell in row.cells))
    return GridCells(table, len(grid.periods), keys, moved, legend)


def _total(row: Mapping[str, Any], key: str, display: Display) -> Cell:
    """Word a total. Where today's service is known, a line that lacks the figure today is new."""
    cell = display.cell(key, row)
    is_new = row["today_vehicle_hours"] is not None and row[f"today_{key}"] is None
    return cell._replace(today=DASH) if is_new and row[key] is not None else cell


def service_cell(line: Mapping[str, Any], prefix: str = "") -> Cell:
    """Word a line's service in one period, and say whether it is more or less than today's.
    `prefix` starts the names of that period's columns."""
    now, today = (line[prefix + name] or DASH for name in ("service", "today_service"))
    trips, todays_trips = line[f"{prefix}departures"], line[f"{prefix}today_departures"]
    if todays_trips is None or today == now:
        return Cell(now)
    headway_min, todays_min = line[f"{prefix}headway_min"], line[f"{prefix}today_headway_min"]
    gain = todays_min - headway_min if headway_min and todays_min else trips - todays_trips
    return Cell(now, today, MORE if gain > 0 else LESS if gain < 0 else "")
