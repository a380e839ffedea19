"""All that is said of a year, from the reports on its types of day."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from fleetline.model.clock import WEEKDAYS
from fleetline.model.impacts import IMPACTS, REVENUE_CHANGES, RIDERS_CHANGES
from fleetline.model.notes import Note, as_written, note, over_the_day
from fleetline.model.study import Study
from fleetline.model.summary import Constraint, Export, ExportDates, Summary, Totals
from fleetline.model.text import counted, listed, percent, sentences
from fleetline.model.year import years_budget
from fleetline.report.cells import Row, Table, Title
from fleetline.report.figures import (
    BLOCK_TOTALS,
    TOTALS,
    Display,
    beside_today,
)
from fleetline.report.hours import hours_table
from fleetline.report.report import Report
from fleetline.report.summary import add_cost_per_boarding, least_certain
from fleetline.version import __version__

_AGAINST_TODAY = (
    *IMPACTS[1:],
    *RIDERS_CHANGES,
    *REVENUE_CHANGES,
    "riders_gained",
    "riders_lost",
    "riders_assumed",
)
_FOR_PASSENGERS = ("simulation.mean_journey_min", "mean_wait_min", "unserved", "lost_paths")
# A year may pass its budget by this share without a warning, to allow for rounding error.
_ROUNDING = 1e-6


class WeekReport:
    """The summary and the table of a year.

    `studies` are the day types as they were given, each with its part of the year's budget.
    """

    def __init__(self, studies: Mapping[str, Study], days: Mapping[str, Report]) -> None:
        self.days = days
        self._studies = studies
        self._days_a_year = [study.days_a_year for study in studies.values()]
        self._budget = years_budget(studies.values())

    @property
    def display(self) -> Display:
        return next(iter(self.days.values())).display

    @property
    def summary(self) -> Summary:
        """The year's summary. Its figures are means over the days of the year.

        The exceptions are `vehicles` and `gap`, which are the highest of any day type, and
        `yearly`, which has the sums.
        """
        days = [report.summary for report in self.days.values()]
        fields: dict[str, Any] = self._mean(days) | {
            "service": next((day.service for day in days if day.service != "today"), "today"),
            "demand_estimated": any(day.demand_estimated for day in days),
            "spread": next((day.spread for day in days if day.spread), None),
            "day_types": dict(zip(self.days, days, strict=True)),
        }
        todays = [day.today or day for day in days if day.today or day.service == "today"]
        if any(day.today for day in days) and len(todays) == len(days):
            fields["today"] = self._mean(todays)
            fields["compared_by"] = next((day.compared_by for day in days if day.compared_by), None)
            fields |= {key: self._sum(days, key) / sum(self._days_a_year) for key in _AGAINST_TODAY}
        if endings := [day.status for day in days if day.status]:
            evaluations = sum(ending.evaluations for ending in endings)
            fields["status"] = least_certain(endings).model_copy(
                update={"evaluations": evaluations}
            )
        hours = fields["yearly"]["vehicle_hours"]
        if self._budget < math.inf:
            limit = Constraint(name="vehicle-hours a year", used=hours, limit=self._budget)
            fields["constraints"] = [limit]
        if exports := [day.timetable for day in days if day.timetable]:
            fields["timetable"] = _together(exports)
        summary = Summary(**fields)
        verdicts = (f"{name}: {report.summary.verdict}" for name, report in self.days.items())
        notes = over_the_day({name: report.notes for name, report in self.days.items()})
        return summary.with_fields(
            format=summary.format,
            version=__version__,
            headline=self._headline(summary),
            verdict=sentences(*verdicts),
            **as_written([*self._notes(summary), *notes]),
        )

    def _sum(self, days: Sequence[Totals], key: str) -> float:
        pairs = zip(self._days_a_year, days, strict=True)
        return float(sum(count * (getattr(day, key, 0) or 0) for count, day in pairs))

    def _mean(self, days: Sequence[Totals]) -> dict[str, Any]:
        keys = [k for k in (*TOTALS, *BLOCK_TOTALS) if all(getattr(d, k) is not None for d in days)]
        totals: dict[str, Any] = {k: self._sum(days, k) / sum(self._days_a_year) for k in keys}
        totals |= {key: max(getattr(day, key) for day in days) for key in ("vehicles", "gap")}
        if "pull_outs" in totals:
            totals["pull_outs"] = round(totals["pull_outs"])
        yearly = dict.fromkeys(key for day in days for key in day.yearly)
        totals["yearly"] = {
            key: sum(day.yearly.get(key, 0) for day in days)
            for key in yearly
            if key not in BLOCK_TOTALS or key in keys
        }
        if all(day.cost_per_boarding is not None for day in days):
            add_cost_per_boarding(totals)
        else:
            totals["yearly"].pop("cost_per_boarding", None)
        return totals

    def _headline(self, summary: Summary) -> str:
        hours = summary.yearly["vehicle_hours"]
        if not summary.today:
            vehicles = counted(summary.vehicles, "vehicle")
            return f"The service takes {vehicles} and {counted(round(hours), 'hour')} a year."
        subject = "This plan" if summary.service == "plan" else "The changed service"
        today = summary.today.yearly["vehicle_hours"]
        if abs(hours - today) < 0.5:
            return f"{subject} takes {counted(round(hours), 'hour')} a year, as today."
        verb, change = "adds" if hours > today else "saves", abs(hours - today)
        by_day = (
            f"{day.vehicle_hours / day.today.vehicle_hours - 1:+.1%} on a "
            f"{name.capitalize() if name in WEEKDAYS else name}"
            for name, day in summary.day_types.items()
            if day.today and day.today.vehicle_hours
        )
        return (
            f"{subject} {verb} {counted(round(change), 'hour')} a year, {percent(change / today)}. "
            f"The change is {listed(by_day)}."
        )

    def _notes(self, summary: Summary) -> Iterator[Note]:
        hours = summary.yearly["vehicle_hours"]
        if hours > self._budget * (1 + _ROUNDING) and summary.service != "today":
            yield note("year-over-budget", hours=hours, budget=self._budget)
        apart = [name for name, study in self._studies.items() if not study.is_planned_on_timetable]
        if summary.status and apart and self._budget < math.inf and len(self.days) > 1:
            yield note("days-planned-apart", names=apart)

    @property
    def figures(self) -> Table:
        """The hours of each day and of the year, and what each day is like for passengers."""
        summary, display = self.summary, self.display
        days = {
            Title(name, f"{count:g} days a year"): day
            for count, (name, day) in zip(self._days_a_year, summary.day_types.items(), strict=True)
        }
        table = hours_table(days, summary, display)
        rows = [beside_today(d.values, d.todays_values if d.today else {}) for d in days.values()]
        more = [
            Row(display.label(key), [display.cell(key, row) for row in (*rows, {})])
            for key in _FOR_PASSENGERS
            if all(key in row for row in rows)
        ]
        return table._replace(rows=[*table.rows, *more])


def _together(exports: Sequence[Export]) -> Export:
    dates = [export.dates for export in exports if export.dates]
    todays = [export.today_vehicles for export in exports if export.today_vehicles is not None]
    return Export(
        vehicles=max(export.vehicles for export in exports),
        today_vehicles=max(todays, default=None),
        start=min(export.start for export in exports),
        end=max(export.end for export in exports),
        new_trips=sum(export.new_trips for export in exports),
        replaced_trips=sum(export.replaced_trips for export in exports),
        dates=ExportDates(
            first=min(each.first for each in dates),
            last=max(each.last for each in dates),
            count=sum(each.count for each in dates),
        ),
    )
