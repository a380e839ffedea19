"""Build the summary of one period or of a whole day."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import polars as pl

from fleetline.model.impacts import IMPACTS, REVENUE_CHANGES, RIDERS_CHANGES
from fleetline.model.notes import as_written
from fleetline.model.outcome import Outcome
from fleetline.model.service import Service
from fleetline.model.study import Study
from fleetline.model.summary import Ending, Summary
from fleetline.report.assumptions import spread_source
from fleetline.report.figures import BLOCK_TOTALS, REVENUE_TOTALS, day_totals, totals_of
from fleetline.report.fit import counted_service, fit_figures
from fleetline.report.headline import whole_verdict
from fleetline.report.impacts import losses_by_time, worst_hit
from fleetline.report.tables import Tables

_ESTIMATES = (*RIDERS_CHANGES, *REVENUE_CHANGES)
_RIDERS_APART = ("new_paths", "riders_assumed", "riders_gained", "riders_lost")
_YEARLY = ("vehicle_km", "vehicle_hours", "running_cost", *_ESTIMATES, *BLOCK_TOTALS, "boardings")


def summarise(study: Study, tables: Sequence[Tables]) -> Summary:
    """Return the summary of a study, from the tables of its periods."""
    periods = [_period_summary(period) for period in tables]
    return _day_summary(study, periods, tables) if study.is_day else periods[0]


def _period_summary(tables: Tables) -> Summary:
    solution = tables.solution
    outcome, status, today = solution.outcome, solution.status, solution.today
    scenario = outcome.scenario
    fields: dict[str, Any] = _totals(outcome, solution.service) | {
        "fixed_vehicles": outcome.resources.fixed_vehicles,
        "feed_vehicles": (today or outcome).resources.vehicles
        if scenario.published
        else scenario.settings.network.feed_vehicles,
        "constraints": [asdict(allowance) for allowance in solution.allowances],
        "groups": _groups(outcome),
        "left_out": asdict(scenario.demand.left_out),
        "demand_estimated": scenario.demand.estimated,
        "spread": spread_source([scenario]),
        "service": solution.kind.lower(),
        "settings": scenario.settings.as_written(),
        **as_written(solution.notes),
        **_against_today([tables]),
    }
    if counted_service(solution):
        fields["fit"] = fit_figures([tables.fit])
    if status:
        fields["status"] = Ending(
            method=status.method,
            reason=status.reason.value,
            proven=status.proven,
            evaluations=status.judged or len(status.costs),
            message=status.message,
            periods=status.periods,
        )
    if today or status:
        fields["today"] = today and _totals(today, solution.todays_service)
    if today:
        fields["today"]["groups"] = _groups(today)
    return _finished(fields, [tables], scenario.settings.costs.days_a_year)


def _totals(outcome: Outcome, service: Service | None) -> dict[str, Any]:
    """Return an outcome's figures, with those that only blocks can give."""
    resources = outcome.resources
    by_blocks = {"platform_hours": resources.platform_hours, "pull_outs": resources.pull_outs}
    if service:
        counted = service.revenue_service(outcome.scenario.settings.period.span_s)
        by_blocks |= {k: float(each.sum()) for k, each in zip(REVENUE_TOTALS, counted, strict=True)}
    return totals_of(outcome) | {
        key: value for key, value in by_blocks.items() if value is not None
    }


def _groups(outcome: Outcome) -> list[dict[str, Any]]:
    """Return each fare group's boardings, refusals and lost revenue."""
    demand = outcome.scenario.demand
    columns = {
        "boardings": outcome.total(lambda f, _: f.legs.per_hour.sum(axis=1)) @ demand.group_shares,
        "unserved": outcome.unserved.sum(axis=1),
        "lost_revenue": outcome.lost_revenue.sum(axis=1),
    }
    return [
        {"name": group.name} | {name: float(values[i]) for name, values in columns.items()}
        for i, group in enumerate(outcome.scenario.settings.fare_groups)
    ]


def _against_today(tables: Sequence[Tables]) -> dict[str, Any]:
    """Return the winners, losers and riders of those periods that were compared with today."""
    impacts = [period.solution.impacts for period in tables if period.solution.impacts]
    if not impacts:
        return {}
    rows = pl.concat(period.impacts_with_times for period in tables)
    return {
        "compared_by": impacts[0].compared_by,
        **{name: sum(each.totals[name] for each in impacts) for name in IMPACTS[1:]},
        **{name: sum(getattr(each, name) for each in impacts) for name in _ESTIMATES},
        **{name: sum(getattr(each, name) for each in impacts) for name in _RIDERS_APART},
        "worst_hit": worst_hit(rows, with_periods=len(tables) > 1),
        "losses_by_time": losses_by_time(rows),
    }


def _finished(fields: dict[str, Any], tables: Sequence[Tables], days: float | None) -> Summary:
    """Add the verdict and, if the days a year are known, the yearly totals."""
    for totals in filter(None, (fields, fields.get("today"))):
        if days:
            totals["yearly"] = {name: totals[name] * days for name in _YEARLY if name in totals}
        # Any cost without the drivers' hours is far too low.
        if tables[0].scenario.settings.costs.vehicle_hour:
            add_cost_per_boarding(totals)
    summary = Summary(**fields)
    verdicts = [period.solution.verdict for period in tables]
    return summary.with_fields(verdict=whole_verdict(summary, verdicts))


def add_cost_per_boarding(totals: dict[str, Any]) -> None:
    for each in (totals, totals.get("yearly", {})):
        if each.get("boardings"):
            each["cost_per_boarding"] = each["running_cost"] / each["boardings"]


def _day_summary(study: Study, periods: Sequence[Summary], tables: Sequence[Tables]) -> Summary:
    needs = [period.feed_vehicles for period in periods if period.feed_vehicles is not None]
    fields: dict[str, Any] = day_totals([period.values for period in periods]) | {
        "feed_vehicles": max(needs) if len(needs) == len(periods) else None,
        "spread": spread_source(study.periods),
        "left_out": asdict(study.left_out),
        "service": next((p.service for p in periods if p.service != "today"), "today"),
        "demand_estimated": any(period.demand_estimated for period in periods),
        "periods": dict(zip(study.names, periods, strict=True)),
    }
    if any(period.fit for period in periods):
        fields["fit"] = fit_figures([period.fit for period in tables])
    if endings := [period.status for period in periods if period.status]:
        fields |= {"status": _day_ending(endings), "today": None}
    # A period that is unchanged has no separate figures for today, so its own figures stand for
    # today's.
    todays = [p.today or p for p in periods if p.today or p.service == "today"]
    if any(period.today for period in periods) and len(todays) == len(periods):
        fields |= {"today": day_totals([each.values for each in todays])} | _against_today(tables)
    return _finished(fields, tables, study.settings.costs.days_a_year)


def least_certain(endings: Sequence[Ending]) -> Ending:
    """Return an ending that was interrupted, or else one that is not proven, or else the first."""
    return min(endings, key=lambda ending: (ending.reason != "interrupted", ending.proven))


def _day_ending(endings: Sequence[Ending]) -> Ending:
    """Return how the planning of a day ended, by its least certain period."""
    weakest = least_certain(endings)
    # Periods that were planned as one each report the evaluations of all.
    evaluations = round(sum(ending.evaluations / ending.periods for ending in endings))
    if weakest.periods > 1:
        message = f"The periods were planned together. {weakest.message}"
    else:
        which = "every" if weakest.proven else "not every"
        message = f"Each period was planned by itself; {which} period is proven optimal."
    return weakest.model_copy(update={"evaluations": evaluations, "message": message})
