"""The summary and tables of a frontier: the best plan found for each fleet size or budget."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from fleetline.model.notes import as_written
from fleetline.model.outcome import FleetCurve, FrontierPoint, HoursCurve, HoursPoint
from fleetline.model.summary import FORMAT
from fleetline.model.text import amount
from fleetline.report.assumptions import spread_source
from fleetline.report.figures import LEAST_HOURS, day_totals, totals_of
from fleetline.report.tables import plan_columns, stacked
from fleetline.version import __version__


def fleet_summary(curve: FleetCurve) -> dict[str, Any]:
    """Return the content of `frontier.json` for a frontier of fleet sizes."""
    return {
        "format": FORMAT,
        "version": __version__,
        "against": "fleet",
        "enough": curve.enough,
        "verdict": curve.verdict,
        "evaluations": curve.evaluations,
        "points": [_fleet_figures(point) for point in curve.points],
        "today": _fleet_figures(curve.today) if curve.today else None,
        "spread": spread_source([curve.scenario]),
        **as_written(curve.notes),
        "settings": curve.scenario.settings.as_written(),
    }


def fleet_lines(curve: FleetCurve) -> pl.DataFrame:
    """Return a row for each line at each fleet size, but for proposed short turns that are idle."""
    scenario = curve.scenario
    plans = pl.concat(
        pl.DataFrame({"fleet": point.fleet, **plan_columns(scenario, point.plan, point.resources)})
        for point in curve.points
    )
    return plans.filter(~pl.col("line").is_in([*scenario.proposed, ""]) | (pl.col("vehicles") > 0))


def _fleet_figures(point: FrontierPoint) -> dict[str, Any]:
    return {
        "fleet": point.fleet,
        "vehicles": point.resources.vehicles,
        **{n: getattr(point, n) for n in ("cost", "unserved", "lost_revenue", "perceived_minutes")},
    }


def hours_summary(curve: HoursCurve) -> dict[str, Any]:
    """Return the content of `frontier.json` for a frontier of budgets."""
    points = [_hours_figures(point, curve.today) for point in curve.points]
    incomplete = f"The frontier is incomplete ({curve.ending})."
    return {
        "format": FORMAT,
        "version": __version__,
        "against": "hours",
        "enough": None,
        "verdict": incomplete if curve.ending else _what_hours_buy(points),
        "evaluations": curve.evaluations,
        "points": points,
        "today": _hours_figures(curve.today, curve.today),
        "spread": spread_source(curve.study.periods),
        **as_written(curve.notes),
        "settings": curve.study.settings.as_written(),
    }


def hours_lines(curve: HoursCurve) -> pl.DataFrame:
    """Return a row for each line in each period at each budget."""
    frames = []
    for point in curve.points:
        by_period = [
            pl.DataFrame(plan_columns(outcome.scenario, outcome.plan, outcome.resources))
            for outcome in point.outcomes
        ]
        share = pl.lit(_share(point)).alias("of_today")
        frames.append(stacked(curve.study, by_period).select(share, pl.all()))
    return pl.concat(frames)


def _share(point: HoursPoint) -> float:
    """Round a budget's share of today up, so that it can be given as `budget.of_today`."""
    # The tiny term keeps rounding error from raising a share that is already exact.
    return math.ceil(1_000 * point.share - 1e-6) / 1_000


def _hours_figures(point: HoursPoint, today: HoursPoint) -> dict[str, Any]:
    totals = day_totals([totals_of(outcome) for outcome in point.outcomes])
    todays_minutes = sum(outcome.perceived_minutes for outcome in today.outcomes)
    names = ("vehicle_hours", "vehicles", "cost", "unserved", "lost_revenue", "unreachable")
    return {
        "of_today": _share(point),
        "budget": point.budget,
        **{name: totals[name] for name in (*names, "perceived_minutes")},
        "minutes_change": totals["perceived_minutes"] / (todays_minutes or 1) - 1,
        "riders_change": point.riders_change,
        "revenue_change": point.revenue_change,
    }


def _what_hours_buy(points: Sequence[Mapping[str, Any]]) -> str:
    """Describe the two ends of the curve, and say if the largest budgets go unspent."""
    least, most = points[0], points[-1]
    verdict = (
        f"Minimum service takes {least['of_today']:.0%} of today's hours, and changes passengers' "
        f"time by {least['minutes_change']:+.1%}. A budget of {most['of_today']:.0%} changes it by "
        f"{most['minutes_change']:+.1%}."
    )
    if len(points) > 1 and most["vehicle_hours"] <= points[-2]["budget"] + LEAST_HOURS:
        verdict += (
            f" No use was found for more than {amount(most['vehicle_hours'])} hours, within the "
            "fleet and the bounds on headways and at these costs."
        )
    return verdict
