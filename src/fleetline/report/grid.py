"""Build the service grid: a row for each line, with its service in each period and its totals.

`ServiceGrid` holds the figures, which Python and the workbook give as they are. `grid_cells.py`
puts them into words for every output.
"""

from collections.abc import Sequence
from functools import cached_property

import polars as pl

from fleetline.model.study import Study
from fleetline.model.text import natural_order
from fleetline.report.figures import over_periods
from fleetline.report.tables import Tables, boardings_per_hour

_PREFIXES = ("today_", "")
_SUMMED = ("vehicle_hours", "boardings", "hours_cost")
_LEAST_HOURS = 0.05  # Fewer than these would read as 0.


class ServiceGrid:
    """The grid of a study, from the tables of its periods.

    Every figure has a twin that starts with `today_`, which is null if today's service is unknown.
    """

    def __init__(self, study: Study, tables: Sequence[Tables]) -> None:
        self._tables = tables
        times = [f"{p.settings.period.start}-{p.settings.period.end}" for p in study.periods]
        # Each period's times, by the name that starts its columns.
        self.periods = {p.name or when: when for p, when in zip(study.periods, times, strict=True)}
        self.is_priced = any(period.settings.costs.vehicle_hour for period in study.periods)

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

    @property
    def has_uneven_service(self) -> bool:
        """Whether some cell is a count of trips, today or afterwards."""
        return any(self._by_period[name].any() for name in _with_today("is_uneven"))

    @property
    def has_several_headways(self) -> bool:
        """Whether some cell has more than one headway, today or afterwards."""
        has_several = (
            pl.col(f"{p}service").is_not_null()
            & pl.col(f"{p}headway_min").is_null()
            & ~pl.col(f"{p}is_uneven")
            for p in _PREFIXES
        )
        return not self._by_period.filter(pl.any_horizontal(has_several)).is_empty()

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
        if any(abs(value or 0) >= _LEAST_HOURS for value in hours):
            rows.insert(0, every.tail(len(other)).select(*self._sums, line_name=pl.lit("Other")))
        return self._finished(pl.concat(rows))

    @property
    def with_footer(self) -> pl.DataFrame:
        return pl.concat([self.lines, self.footer], how="diagonal_relaxed")

    @cached_property
    def _by_period(self) -> pl.DataFrame:
        frames = (
            _lines_of(tables).with_columns(period=pl.lit(period))
            for period, tables in zip(self.periods, self._tables, strict=True)
        )
        return pl.concat(frames, how="diagonal_relaxed")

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
        return rows.select(
            pl.exclude(costs),
            *map(boardings_per_hour, _PREFIXES),
            *(costs if self.is_priced else ()),
        )


def _with_today(*names: str) -> list[str]:
    return [prefix + name for name in names for prefix in _PREFIXES]


def _lines_of(tables: Tables) -> pl.DataFrame:
    """Return one period's lines, with the cost of their hours and the headways of their cells."""
    price = tables.solution.outcome.scenario.settings.costs.vehicle_hour
    return tables.lines.with_columns(
        *tables.cells,
        *((pl.col(f"{p}vehicle_hours") * price).alias(f"{p}hours_cost") for p in _PREFIXES),
        line_name=pl.Series(tables.services.network.public_names),
    )


def _other_hours(tables: Tables) -> dict[str, float]:
    """Return the hours of one period that none of its lines has, and their cost."""
    solution = tables.solution
    price = solution.outcome.scenario.settings.costs.vehicle_hour
    row: dict[str, float] = {}
    for prefix, outcome in zip(_PREFIXES, (solution.todays_outcome, solution.outcome), strict=True):
        hours = 0.0
        if outcome:
            resources = outcome.resources
            hours = resources.vehicle_hours - float(resources.lines.vehicle_hours.sum())
        row |= {f"{prefix}vehicle_hours": hours, f"{prefix}hours_cost": hours * price}
    return row
