"""The public function `frontier`, which traces cost and refusals against the size of the fleet."""

import os
from functools import cached_property
from pathlib import Path
from typing import Any

import polars as pl

from fleetline.errors import InputError
from fleetline.model.outcome import FleetCurve
from fleetline.model.progress import Progress, silent
from fleetline.model.scenario import Scenario
from fleetline.model.study import Day, Study
from fleetline.outputs.folder import Destination
from fleetline.outputs.frontier import frontier_summary, lines_table, points_table
from fleetline.outputs.pages.studies import frontier_chart, frontier_page
from fleetline.outputs.writing import write_files
from fleetline.planning.frontier import trace_frontier

_FILES = ("frontier.json", "frontier.csv", "frontier_lines.csv", "frontier.html")


class Frontier:
    """The best plan found for each fleet size. None is proven optimal."""

    def __init__(self, curve: FleetCurve) -> None:
        self._curve = curve

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The content of `frontier.json`."""
        return frontier_summary(self._curve)

    @cached_property
    def points(self) -> pl.DataFrame:
        """Cost and refusals for each fleet size."""
        return points_table(self._curve)

    @cached_property
    def lines(self) -> pl.DataFrame:
        """Each point's plan. The rows of one `fleet` can be given to `evaluate`."""
        return lines_table(self._curve)

    def chart(self) -> Any:
        """Return a Plotly figure of refusals against fleet size."""
        from plotly.graph_objects import Figure

        return Figure(frontier_chart(self.points, "unserved", self.summary["today"]))

    def write(self, folder: str | os.PathLike[str], *, force: bool = False) -> list[str]:
        """Write the summary, the tables and the page, by the rules of `Result.write`."""
        scenario = self._curve.scenario
        out = destination(scenario, Path(folder), force=force)
        with out.staged() as stage:
            page = frontier_page(scenario, self.points, self.summary)
            contents = (self.summary, self.points, self.lines, page)
            write_files(stage, dict(zip(_FILES, contents, strict=True)))
        return out.warnings

    def __repr__(self) -> str:
        return f"<Frontier: {self._curve.verdict}>"


def destination(scenario: Scenario | Day, folder: Path, *, force: bool) -> Destination:
    return Destination(folder, _FILES, Study.of(scenario).sources, force)


def frontier(
    scenario: Scenario | Day, *, step: int | None = None, progress: Progress = silent
) -> Frontier:
    """Plan from minimum service up to the smallest fleet found that leaves nobody behind.

    `step` is the vehicles between points; by default there are about twenty points.
    """
    if isinstance(scenario, Day):
        raise InputError("A frontier is for one period. Give a scenario with a single [period].")
    if step is not None and step < 1:
        raise InputError(f"step is {step}. Give 1 or more.")
    return Frontier(trace_frontier(scenario, step, progress))
