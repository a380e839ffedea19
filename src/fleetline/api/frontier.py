"""The public function `frontier`, which traces what passengers get for each size of the fleet, or
for each budget of vehicle-hours."""

import os
from pathlib import Path
from typing import Any

import polars as pl

from fleetline.errors import InputError
from fleetline.io.folders.folder import Destination
from fleetline.model.progress import Progress, silent
from fleetline.model.scenario import Scenario
from fleetline.model.study import Day, Study, Week
from fleetline.planning.frontier import trace_frontier
from fleetline.planning.hours_frontier import trace_hours
from fleetline.report.frontier import fleet_lines, fleet_summary, hours_lines, hours_summary
from fleetline.report.html.studies import frontier_charts, frontier_page
from fleetline.report.writing import write_files

_FILES = ("frontier.json", "frontier.csv", "frontier_lines.csv", "frontier.html")


class Frontier:
    """The best plan found for each fleet size or budget. None is proven optimal."""

    def __init__(self, study: Study, summary: dict[str, Any], lines: pl.DataFrame) -> None:
        self._study = study
        self.summary = summary  # the content of `frontier.json`
        self.points = pl.DataFrame(summary["points"])  # the figures of each fleet size or budget
        self.lines = lines  # each point's plan, whose rows can be given to `evaluate`

    def chart(self) -> Any:
        """Return a Plotly figure: refusals against the fleet, or passengers' time against hours."""
        from plotly.graph_objects import Figure

        return Figure(frontier_charts(self.summary)[0])

    def write(self, folder: str | os.PathLike[str], *, force: bool = False) -> list[str]:
        """Write the summary, the tables and the page, by the rules of `Result.write`."""
        out = destination(self._study, Path(folder), force=force)
        with out.staged() as stage:
            page = frontier_page(self._study.periods[0], self.summary)
            contents = (self.summary, self.points, self.lines, page)
            write_files(stage, dict(zip(_FILES, contents, strict=True)))
        return out.warnings

    def __repr__(self) -> str:
        return f"<Frontier: {self.summary['verdict']}>"


def destination(study: Study, folder: Path, *, force: bool) -> Destination:
    return Destination(folder, _FILES, study.sources, force)


def frontier(
    scenario: Scenario | Day | Week,
    *,
    step: int | None = None,
    hours: bool = False,
    progress: Progress = silent,
) -> Frontier:
    """Plan from minimum service up to the smallest fleet found that leaves nobody behind.

    `step` is the vehicles between points; by default there are about twenty points. With `hours`,
    it is the budget that varies, for a period or a day, and `step` is in percent of today's hours.
    """
    study = Study.of(scenario)
    if step is not None and step < 1:
        raise InputError(f"step is {step}. Give 1 or more.")
    if hours:
        budgets = trace_hours(study, step, progress)
        return Frontier(study, hours_summary(budgets), hours_lines(budgets))
    if study.is_day:
        raise InputError(
            "A frontier of the fleet is for one period. Give a scenario with a single [period], "
            "or add --hours to vary the day's budget."
        )
    fleets = trace_frontier(study.periods[0], step, progress)
    return Frontier(study, fleet_summary(fleets), fleet_lines(fleets))
