"""Follow every passenger through a timetable."""

import os
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from typing import Any

import polars as pl

from fleetline.api.following import Follower
from fleetline.api.loading import Feeds, feed_paths, with_plans
from fleetline.errors import InputError
from fleetline.io.findings import Findings
from fleetline.io.folders.folder import Destination
from fleetline.io.gtfs.reading.source import read_other_feeds, read_own_feeds
from fleetline.model.followed import Followed
from fleetline.model.notes import Note, as_written
from fleetline.model.outcome import Outcome, Solution
from fleetline.model.progress import Progress, silent
from fleetline.model.scenario import Scenario
from fleetline.model.study import Day, Study, Week
from fleetline.model.summary import FORMAT, SimulationSummary
from fleetline.planning.evaluator import Evaluator
from fleetline.planning.solve import evaluate_plans
from fleetline.report.following import FOLLOWED_TABLES, FollowedTables, followed_summary
from fleetline.report.html.following import following_page, following_section
from fleetline.report.workbook import simulation_sheets
from fleetline.report.writing import write_result, write_result_workbook
from fleetline.version import __version__


class Simulation:
    """Passengers followed through one timetable, and through today's beside it if that differs."""

    def __init__(
        self,
        study: Study,
        followed: Mapping[str, Followed],
        mean_load: Callable[[], dict[str, float]],
        inputs: Findings | None = None,
    ) -> None:
        """`followed` maps each timetable's name to its passengers, with the requested one last.
        `mean_load` returns the boardings that the frequency model refuses, by the same names."""
        self._study = study
        self._mean_load = mean_load
        self._inputs = inputs or Findings()
        self.services = {name: FollowedTables(each, study) for name, each in followed.items()}
        self.name = list(followed)[-1]
        self._tables = self.services[self.name]

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The content of `summary.json`."""
        return self.totals.as_written()

    @cached_property
    def totals(self) -> SimulationSummary:
        followed = followed_summary(self.services)
        fields = {key: getattr(followed, key) for key in followed.model_fields_set}
        fields |= {"format": FORMAT, "version": __version__, **as_written(self.notes)}
        fields["left_out"] = asdict(self._study.left_out)
        return SimulationSummary(**fields, settings=self._study.settings.as_written())

    @property
    def notes(self) -> list[Note]:
        read = [note for period in self._study.periods for note in period.notes]
        return [*read, *self._inputs.notes, *self._tables.notes()]

    @cached_property
    def calls(self) -> pl.DataFrame:
        """Each trip's alightings, boardings, load and refusals at each of its stops."""
        return self._tables.calls()

    @cached_property
    def left_behind(self) -> pl.DataFrame:
        """For each stop and time, who was left behind and how much longer they waited."""
        return self._tables.left_behind()

    @cached_property
    def left_by_line(self) -> pl.DataFrame:
        """Each line's boardings, peak load and refusals."""
        return self._tables.left_by_line()

    @cached_property
    def left_by_group(self) -> pl.DataFrame:
        """Each fare group's trips, refusals and minutes."""
        return self._tables.left_by_group()

    @cached_property
    def by_trip(self) -> pl.DataFrame:
        """Today's trips with their boardings and peak loads, from the least used up."""
        return next(iter(self.services.values())).by_trip()

    def write(
        self, folder: str | os.PathLike[str], *, xlsx: bool = False, force: bool = False
    ) -> list[str]:
        """Write the summary, the tables and the report, as `Result.write` does."""
        sources = [str(source) for source in self._inputs.sources]
        out = destination(self._study, Path(folder), sources, xlsx=xlsx, force=force)
        out.check()
        tables = {name: getattr(self, name) for name in FOLLOWED_TABLES}
        page = following_page(self._study, self.totals, self.report_section())
        with out.staged() as stage:
            write_result(stage, out.names, self.summary, tables, page)
            if xlsx:
                write_result_workbook(stage, [self._study], simulation_sheets(self.totals) | tables)
        return out.warnings

    def report_section(self) -> dict[str, Any]:
        """Return the data for the report's section on followed passengers."""
        return following_section(self.services, self._mean_load())

    def __repr__(self) -> str:
        return f"<Simulation: {self.totals.verdict}>"


def simulate(
    scenario: Scenario | Day | Week,
    plan: Any = None,
    *,
    timetable: Feeds | None = None,
    progress: Progress = silent,
) -> Simulation:
    """Follow every passenger through today's timetable; or, beside it, a plan's or a given feed's.

    `plan` is as for `evaluate`. `timetable` is the path of a GTFS feed, or a list of several.
    """
    if plan is not None and timetable is not None:
        raise InputError("Give a plan or a timetable, not both.")
    study, plans = with_plans(Study.of(scenario), plan)
    scenarios = study.periods
    follower = Follower(study, progress, compared=False)
    findings = Findings(files=scenarios[0].settings.files)
    today = follower.today
    followed = {"Today": today} if today else {}
    name = "Plan" if plans else "Changed"
    is_changed = bool(today) and timetable is None and study.is_changed
    solutions: Sequence[Solution] = []
    if plans or is_changed:
        evaluated = evaluate_plans(study, plans, progress, followed_today=follower.counted_today)
        solutions = evaluated.by_period
    if timetable is not None:
        feed = read_other_feeds(feed_paths(timetable), scenarios, findings)
        followed["Given"] = follower.follow_feed(feed, read_own_feeds(scenarios))
    elif solutions:
        followed[name], _ = follower.follow_plan(solutions)
    if not followed:
        raise InputError(
            "Not every line has a headway_min, so there is no timetable today. Fill them in, or "
            "give a plan."
        )

    def mean_load() -> dict[str, float]:
        """Return the boardings that the frequency model refuses. Only the report needs them."""
        todays = [solution.today for solution in solutions if solution.today]
        if today and not todays:
            todays = [_todays_flows(period.baseline, progress) for period in scenarios]
        services = {"Today": todays, name: [solution.outcome for solution in solutions]}
        return {key: refused_in(outcomes) for key, outcomes in services.items() if outcomes}

    return Simulation(study, followed, mean_load, findings)


def destination(
    study: Study, folder: Path, inputs: Collection[str], *, xlsx: bool, force: bool
) -> Destination:
    """Return the files that a simulation writes to `folder`."""
    names = ["summary.json", *(f"{name}.csv" for name in FOLLOWED_TABLES), "report.html"]
    if xlsx:
        names.append("results.xlsx")
    return Destination(folder, names, [*study.sources, *inputs], force)


def refused_in(outcomes: Iterable[Outcome]) -> float:
    return sum(float(outcome.unserved.sum()) for outcome in outcomes)


def _todays_flows(period: Scenario, progress: Progress) -> Outcome:
    assert period.given_plan
    return Evaluator(period, progress).from_cold_start(period.given_plan, "by mean loads")[0]
