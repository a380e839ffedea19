"""The summary and tables of a frontier, which is the best plan found for each fleet size."""

from typing import Any

import polars as pl

from fleetline.model.outcome import FleetCurve, FrontierPoint
from fleetline.outputs.summary import FORMAT
from fleetline.outputs.tables import plan_columns
from fleetline.version import __version__


def frontier_summary(curve: FleetCurve) -> dict[str, Any]:
    """Return the content of `frontier.json`."""
    return {
        "format": FORMAT,
        "version": __version__,
        "enough": curve.enough,
        "verdict": curve.verdict,
        "evaluations": curve.evaluations,
        "points": [_figures(point) for point in curve.points],
        "today": _figures(curve.today) if curve.today else None,
        "warnings": list(curve.warnings),
        "settings": curve.scenario.settings.as_written(),
    }


def points_table(curve: FleetCurve) -> pl.DataFrame:
    return pl.DataFrame([_figures(point) for point in curve.points])


def lines_table(curve: FleetCurve) -> pl.DataFrame:
    """Return a row for each line at each fleet size. A proposed short turn has one only if it
    runs."""
    plans = pl.concat(
        pl.DataFrame(
            {"fleet": point.fleet, **plan_columns(curve.scenario, point.plan, point.resources)}
        )
        for point in curve.points
    )
    return plans.filter(
        ~pl.col("line").is_in([*curve.scenario.proposed, ""]) | (pl.col("vehicles") > 0)
    )


def _figures(point: FrontierPoint) -> dict[str, Any]:
    return {
        "fleet": point.fleet,
        "vehicles": point.resources.vehicles,
        **{n: getattr(point, n) for n in ("cost", "unserved", "lost_revenue", "perceived_minutes")},
    }
