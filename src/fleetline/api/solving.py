"""Evaluate and plan."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from fleetline.api.loading import periods_of
from fleetline.api.result import Result
from fleetline.errors import InfeasibleError
from fleetline.inputs.findings import Findings
from fleetline.inputs.plan_file import read_plan
from fleetline.model.progress import Progress, silent
from fleetline.model.scenario import Day, Scenario
from fleetline.planning.solve import evaluate_plan, find_plan
from fleetline.planning.watch import Watch


def evaluate(scenario: Scenario | Day, plan: Any = None, *, progress: Progress = silent) -> Result:
    """Loads and refusals under today's headways, or under a given plan beside today's.

    `plan` is a `Result`, or a frame or file with the columns of `lines.csv`.
    """
    source = plan.lines if isinstance(plan, Result) else plan
    source = os.fspath(source) if isinstance(source, os.PathLike) else source
    solutions = {}
    for name, period in periods_of(scenario).items():
        given = None
        if source is not None:
            findings = Findings(Path(), period.settings.files)
            given = read_plan(source, period, findings, name)
            sources = (*period.sources, *map(str, findings.sources))
            period = replace(
                period, warnings=(*period.warnings, *findings.warnings), sources=sources
            )
        solutions[name] = evaluate_plan(period, given, _named(progress, name))
    return Result(solutions)


def plan(scenario: Scenario | Day, *, progress: Progress = silent) -> Result:
    """Set vehicles and headways by the scenario's method, and compare them with today's.

    Ctrl-C ends the search and returns the best plan so far. Raises `InfeasibleError` if no plan
    meets the constraints.
    """
    solutions, interrupted = {}, False
    for name, period in periods_of(scenario).items():
        watch = Watch(period.settings.planning.time_limit_s)
        watch.interrupted = interrupted
        try:
            solutions[name] = find_plan(period, _named(progress, name), watch)
        except InfeasibleError as error:
            raise (InfeasibleError(f"Period {name}: {error}") if name else error) from None
        interrupted = watch.interrupted
    return Result(solutions)


def _named(progress: Progress, period: str) -> Progress:
    return (lambda message: progress(f"{period}: {message}")) if period else progress
