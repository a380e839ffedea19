"""Scenarios from files and from frames."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from fleetline.changes.apply import with_changes
from fleetline.changes.lookup import turn_back_stops
from fleetline.estimation.demand import with_estimates
from fleetline.inputs.day import whole_day
from fleetline.inputs.findings import Findings
from fleetline.inputs.loader import load_scenario
from fleetline.inputs.plan_file import read_plan
from fleetline.inputs.scenario_file import (
    Document,
    overridden,
    read_document,
    settings_by_period,
)
from fleetline.model.plan import Plan
from fleetline.model.progress import Progress, silent
from fleetline.model.scenario import Day, Scenario
from fleetline.timetabling.baseline import with_spans, with_todays_blocks


def load(
    path: str | os.PathLike[str],
    overrides: Mapping[str, Any] | None = None,
    *,
    progress: Progress = silent,
) -> Scenario | Day:
    """Read a scenario file and all that it names. One with `[[periods]]` gives a `Day`.

    `overrides` replace settings by dotted key, as in `{"fleet.vehicles": 18}`.
    Raises `InputError` with every problem found.
    """
    file = scenario_file(path)
    findings = Findings(file.parent)
    document = overridden(read_document(file, findings), overrides or {})
    return build(document, file.name, {}, findings, progress)


def from_frames(
    settings: Mapping[str, Any],
    *,
    lines: Any = None,
    line_stops: Any = None,
    demand: Any = None,
    stops: Any = None,
    walks: Any = None,
    zones: Any = None,
    connectors: Any = None,
    aliases: Any = None,
    transfers: Any = None,
    observed: Any = None,
) -> Scenario | Day:
    """Build a scenario from pandas or Polars frames, which have the columns of the files.

    `settings` are those of a scenario file, by section or by dotted key.
    """
    frames = {"lines": lines, "line_stops": line_stops, "stops": stops, "walks": walks}
    frames |= {"demand": demand, "aliases": aliases, "zones": zones, "connectors": connectors}
    frames |= {"transfers": transfers, "observed": observed}
    return build(overridden({}, settings), "settings", frames, Findings(), silent)


def scenario_file(path: str | os.PathLike[str]) -> Path:
    """A folder stands for the `scenario.toml` in it."""
    return Path(path, "scenario.toml") if Path(path).is_dir() else Path(path)


def periods_of(scenario: Scenario | Day) -> Mapping[str, Scenario]:
    return scenario.periods if isinstance(scenario, Day) else {"": scenario}


def with_plans(
    periods: Mapping[str, Scenario], plan: Any
) -> tuple[dict[str, Scenario], list[Plan]]:
    """Each period's plan from a result, a frame or a file; and the periods, with any short turns
    that it adds, and told what was read."""
    if plan is None:
        return dict(periods), []
    source = plan if hasattr(plan, "columns") else getattr(plan, "lines", plan)
    source = os.fspath(source) if isinstance(source, os.PathLike) else source
    told, plans, shared = {}, [], Findings(kept={})
    for name, given in periods.items():
        findings = replace(shared.fork(), files=given.settings.files)
        period, own = read_plan(source, given, findings, name)
        plans.append(own)
        sources = (*period.sources, *map(str, findings.sources))
        told[name] = replace(
            period, warnings=(*period.warnings, *findings.warnings), sources=sources
        )
    return told, plans


def build(
    document: Document, name: str, frames: Mapping[str, Any], findings: Findings, progress: Progress
) -> Scenario | Day:
    by_period = settings_by_period(document, name)
    findings = replace(findings, kept={} if len(by_period) > 1 else None)
    spans_s = [settings.period.span_s for settings in by_period.values()]
    span_s, periods = (spans_s[0][0], spans_s[-1][1]), {}
    for period, settings in by_period.items():
        scenario = load_scenario(settings, frames, span_s, findings.fork())
        # Estimating needs each slice's service, and gives new trips that must be told theirs.
        periods[period] = with_spans(with_estimates(with_spans(scenario), progress))
    periods = with_todays_blocks(periods if "" in periods else whole_day(periods).periods)
    for period, own in periods.items():
        place = f"{name}{f', period {period}' * bool(period)}: [[changes]]"
        periods[period] = with_changes(own, own.settings.changes, place)
        turn_back_stops(periods[period])
    return periods.get("") or Day(periods)
