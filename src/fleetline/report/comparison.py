"""Set stored results side by side with today: their figures, their lines, and their settings.

Only like is compared with like. A figure's label says how it was measured, and figures with
different labels get different rows. A difference is always from the result's own today.
"""

import json
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import polars as pl

from fleetline.model.notes import Note, as_written, note
from fleetline.model.settings import Settings
from fleetline.model.summary import FORMAT, LINE_COLUMNS, SavedResult, Summary
from fleetline.model.text import natural_order
from fleetline.report.cells import DASH, Cell, Row, Table, Title
from fleetline.report.figures import Display, over_periods
from fleetline.report.tables import PeriodService
from fleetline.version import __version__

# These are the rows of a comparison, in the order in which they are shown.
_FIGURES = (
    *("vehicle_hours", "vehicles", "vehicle_km", "vehicle_miles", "running_cost"),
    *("yearly.running_cost", "trips", "unreachable", "boardings", "mean_wait_min"),
    *("mean_perceived_min", "simulation.mean_journey_min", "unserved", "over_limit"),
    *("simulation.left_behind", "winners", "losers", "lost_paths", "riders_change"),
    *("people.served", "people.frequent", "people.people_trips", "people.jobs_reached", "cost"),
)
# `figures` in compare.json is keyed by the labels that 0.2.0 and 0.3.0 showed.
_RELEASED_FIGURES = {
    "Vehicles": "vehicles",
    "Vehicle-hours": "vehicle_hours",
    "Vehicle-km": "vehicle_km",
    "Trips": "trips",
    "Trips with no path": "unreachable",
    "Boardings refused": "unserved",
    "Trips over the limit, %": "percent_over_limit",
    "Waiting, minutes a trip": "mean_wait_min",
    "Perceived minutes a trip": "mean_perceived_min",
    "Trips better off than its today": "winners",
    "Trips worse off than its today": "losers",
    "People left behind, as followed": "simulation.left_behind",
    "Minutes a trip, as followed": "simulation.mean_journey_min",
    "Cost": "cost",
}
_UNLIKE = "differs"  # in today's column, where the results have different todays


class _FigureRow(NamedTuple):
    """One figure, measured in one way. The lists have an item for each result."""

    key: str
    label: str
    values: list[float | None]
    todays: list[float | None]


class SideBySide:
    """Some results by their names, in the order in which they were given."""

    def __init__(self, results: Mapping[str, SavedResult]) -> None:
        self._results = results
        self._summaries = [result.summary for result in results.values()]
        self._displays = [Display.of(summary) for summary in self._summaries]
        # These are the results of `evaluate` and `plan`, and not those of `simulate`.
        named = zip(results, self._summaries, strict=True)
        self._evaluated = {name: summary for name, summary in named if isinstance(summary, Summary)}
        self._titles = [Title("Today"), *map(Title, results)]

    def summary(self) -> dict[str, Any]:
        """Return the content of `compare.json`."""
        return {
            "format": FORMAT,
            "version": __version__,
            "results": list(self._results),
            "figures": self._released_figures(),
            "rows": [row._asdict() for row in self._rows],
            "spread": [getattr(summary, "spread", None) for summary in self._summaries],
            "settings": self._settings,
            **as_written(self._notes()),
        }

    def _released_figures(self) -> dict[str, list[float | None]]:
        loads_vary = any(display.loads_vary for display in self._displays)
        columns = []
        for summary, display in zip(self._summaries, self._displays, strict=True):
            values = summary.values | {"trips": summary.trips, "unreachable": summary.unreachable}
            if display.loads_vary:
                values["unserved"] = round(values["unserved"], 1)
            if loads_vary and "over_limit" in values:
                values["percent_over_limit"] = round(100 * values["over_limit"], 1)
            columns.append(values)
        return {
            label: [column.get(key) for column in columns]
            for label, key in _RELEASED_FIGURES.items()
            if any(key in column for column in columns)
        }

    @cached_property
    def _rows(self) -> list[_FigureRow]:
        rows: dict[str, _FigureRow] = {}
        columns = [(summary.values, summary.todays_values) for summary in self._summaries]
        unknown: list[float | None] = [None] * len(columns)
        for key in _FIGURES:
            if key == "cost" and self._differ_in_objective:
                continue
            for i, (values, todays) in enumerate(columns):
                if key in values and self._displays[i].shown(key):
                    label = self._displays[i].label(key)
                    row = rows.setdefault(label, _FigureRow(key, label, unknown[:], unknown[:]))
                    row.values[i], row.todays[i] = values[key], todays.get(key)
        return list(rows.values())

    def figures(self) -> Table:
        rows = (Row(row.label, self._cells(row.key, row.values, row.todays)) for row in self._rows)
        return Table("", self._titles, list(rows))

    def _cells(
        self, key: str, values: Sequence[float | None], todays: Sequence[float | None]
    ) -> list[Cell]:
        """Return today's cell, and then each result's with its difference from its own today."""
        columns = list(zip(self._displays, values, todays, strict=True))
        cells = [
            Cell(display.text(key, now), value=now, aside=display.difference(key, now, today))
            for display, now, today in columns
        ]
        known = [display.text(key, today) for display, _, today in columns if today is not None]
        return [_todays_cell(known), *cells]

    def settings(self) -> Table:
        rows = [Row(key, list(map(Cell, values))) for key, values in self._settings.items()]
        return Table("Setting", [Title(name, is_text=True) for name in self._results], rows)

    @cached_property
    def lines(self) -> pl.DataFrame:
        """A row for each line of each result, in each period."""
        frames = [
            result.lines.select(pl.lit(name).alias("result"), pl.all())
            for name, result in self._results.items()
            if result.lines is not None
        ]
        return pl.concat([pl.DataFrame(schema={"result": pl.String, **LINE_COLUMNS}), *frames])

    def by_line(self, key: str) -> Table:
        """Return one figure of each line, summed over the periods."""
        is_known = {prefix: pl.col(prefix + key).is_not_null().any() for prefix in ("", "today_")}
        sums = self.lines.group_by("line", "result").agg(
            pl.when(known).then(*over_periods(key, prefix=prefix)).alias(prefix + key)
            for prefix, known in is_known.items()
        )
        found = {(line, result): pair for line, result, *pair in sums.iter_rows()}
        rows = []
        for line, name in self._line_names.items():
            pairs = (found.get((line, result), (None, None)) for result in self._results)
            rows.append(Row(name, self._cells(key, *zip(*pairs, strict=True))))
        return Table("Line", self._titles, rows if sums[key].is_not_null().any() else [])

    def services(self) -> Table:
        """Return the grid's cell for each line and period in which some result differs."""
        rows = []
        groups = self.lines.partition_by("line", "period", as_dict=True)
        order = {line: i for i, line in enumerate(self._line_names)}
        for line, period in sorted(groups, key=lambda group: order[str(group[0])]):
            found = {row["result"]: row for row in groups[line, period].to_dicts()}
            todays = [_service(row, "today_") for row in found.values() if _has_today(row)]
            cells = [Cell(_service(found[n]) if n in found else DASH) for n in self._results]
            if len({*todays, *(_service(row) for row in found.values())}) > 1:
                name = self._line_names[str(line)] + (f", {period}" if period else "")
                rows.append(Row(name, [_todays_cell(todays), *cells]))
        return Table("Line", self._titles, rows)

    @cached_property
    def _line_names(self) -> dict[str, str]:
        """Each line's name by its id, in the natural order of the names."""
        names = dict(self.lines.select("line", pl.coalesce("name", "line")).iter_rows())
        order = {name: i for i, name in enumerate(natural_order(set(names.values())))}
        return dict(sorted(names.items(), key=lambda line: order[line[1]]))

    @cached_property
    def _settings(self) -> dict[str, list[str]]:
        """The settings that differ, by dotted key. A day's keys start with the period, unless each
        result has one value for all of its periods."""
        by_result = [
            {name: _with_defaults(period) for name, period in summary.settings_by_period.items()}
            for summary in self._summaries
        ]
        periods = [period for result in by_result for period in result.values()]
        rows = {}
        for key in dict.fromkeys(key for period in periods for key in period):
            values = [{n: p.get(key, "") for n, p in result.items()} for result in by_result]
            if all(len(set(of_result.values())) == 1 for of_result in values):
                rows[key] = [next(iter(of_result.values())) for of_result in values]
            else:
                for name in dict.fromkeys(name for of_result in values for name in of_result):
                    rows[f"{name}: {key}" if name else key] = [v.get(name, "") for v in values]
        return {key: values for key, values in rows.items() if len(set(values)) > 1}

    @property
    def _differ_in_objective(self) -> bool:
        """Whether the objectives weigh things differently, so that they cannot be compared."""
        weighing = (key for key in self._settings if not key.endswith(("days_a_year", "currency")))
        sections = {key.rpartition(": ")[2].partition(".")[0] for key in weighing}
        is_mixed = len({bool(summary.spread) for summary in self._evaluated.values()}) > 1
        return is_mixed or bool(sections & {"costs", "groups", "assignment"})

    def _notes(self) -> Iterator[Note]:
        """Say what cannot be compared, and what makes a result doubtful."""
        summaries = self._evaluated
        if len({round(s.trips - s.unreachable) for s in self._summaries}) > 1:
            yield note("compared-journeys-differ")
        if unlike := [row.name for row in self.figures().rows if row.cells[0].now == _UNLIKE]:
            yield note("compared-todays-differ", figures=unlike)
        varying = [name for name, summary in summaries.items() if summary.spread]
        if 0 < len(varying) < len(summaries):
            yield note("compared-spreads-differ", results=varying)
        if varying and any("simulation.left_behind" in s.values for s in self._summaries):
            yield note("expected-and-followed-differ")
        followed = [name for name, s in summaries.items() if s.compared_by == "followed"]
        if followed and any(s.compared_by == "perceived" for s in summaries.values()):
            yield note("compared-winners-differ", results=followed)
        if self._differ_in_objective:
            yield note("compared-objectives-differ")
        if len(versions := dict.fromkeys(s.version for s in self._summaries)) > 1:
            yield note("compared-versions-differ", versions=versions)
        yield from self._doubts_about_inputs()

    def _doubts_about_inputs(self) -> Iterator[Note]:
        doubted: dict[str, list[str]] = {}
        for name, summary in zip(self._results, self._summaries, strict=True):
            demands = [period["demand"] for period in summary.settings_by_period.values()]
            doubts = {
                "synthetic": any(demand.get("synthetic") for demand in demands),
                "estimated": getattr(summary, "demand_estimated", False),
                "spread": getattr(summary, "spread", None) not in (None, "measured"),
                "capacities": any(each.kind == "capacities-guessed" for each in summary.notes),
            }
            for doubt in filter(doubts.get, doubts):
                doubted.setdefault(doubt, []).append(name)
        for doubt, names in doubted.items():
            yield note("compared-inputs-assumed", what=doubt, results=names)


def _todays_cell(texts: Sequence[str]) -> Cell:
    """Return the cell for today, given what each result that knows today says."""
    return Cell(_UNLIKE if len(set(texts)) > 1 else next(iter(texts), ""))


def _has_today(line: Mapping[str, Any]) -> bool:
    return line["today_vehicles"] is not None


def _service(line: Mapping[str, Any], prefix: str = "") -> str:
    """Return a line's cell of the grid. Releases up to 0.3.0 stored only the figures behind it."""
    if stored := line[f"{prefix}service"]:
        return str(stored)
    headway_min, departures = line[f"{prefix}headway_min"], line[f"{prefix}departures"]
    is_uneven = line["held_by"] == "no steady service" and headway_min == line["headway_min"]
    has_headway = headway_min and not is_uneven and departures != 0
    return PeriodService((headway_min,) if has_headway else (), departures).text or DASH


def _with_defaults(settings: dict[str, Any]) -> dict[str, str]:
    """Flatten stored settings, and fill in the defaults of any that an earlier version lacked."""
    defaults = Settings.model_validate({"period": {"start": 0, "end": 1}}).as_written()
    values = dict(_flattened(defaults, "")) | dict(_flattened(settings, ""))
    values.pop("run.threads", None)  # The number of threads never changes a result.
    return values


def _flattened(value: Any, key: str) -> Iterator[tuple[str, str]]:
    """Yield the dotted key and the text of each value nested under `key`."""
    if isinstance(value, dict):
        for name, item in value.items():
            yield from _flattened(item, f"{key}.{name}" if key else name)
    elif isinstance(value, list) and all(isinstance(item, dict) for item in value):
        for number, item in enumerate(value, 1):
            yield from _flattened(item, f"{key}.{number}")
    elif isinstance(value, float | int) and not isinstance(value, bool):
        yield key, f"{value:.12g}"
    elif value is not None:
        yield key, value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
