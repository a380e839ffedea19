"""Render the pages of a frontier, a sweep, a comparison and a calibration."""

from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from fleetline.model.scenario import Scenario
from fleetline.report import studies
from fleetline.report.assumptions import assumptions
from fleetline.report.comparison import SideBySide
from fleetline.report.figures import ABOUT_THE_OBJECTIVE, Display
from fleetline.report.html import charts
from fleetline.report.html.parts import fit_section
from fleetline.report.html.render import render

# The figure along each kind of frontier, and those that are charted against it.
_CHARTED = {
    "fleet": ("fleet", ("unserved", "cost")),
    "hours": ("vehicle_hours", ("perceived_minutes", "riders_change", "unserved")),
}
# A calibration's verdict opens with the notes of these kinds.
_IN_THE_VERDICT = ("counts-made-the-demand", "demand-fitted-to-counts")


def frontier_charts(summary: Mapping[str, Any]) -> list[charts.Chart]:
    """Chart a frontier's figures against the fleet or the hours, with the main one first."""
    across, keys = _CHARTED[summary["against"]]
    display = studies.frontier_display(summary)
    return [charts.frontier(summary, display, across, key) for key in keys]


def frontier_page(scenario: Scenario, summary: Mapping[str, Any]) -> str:
    return render(
        "frontier.html",
        summary=summary,
        assumptions=assumptions(scenario),
        charts=frontier_charts(summary),
        table=studies.frontier_table(summary),
        about_the_objective=ABOUT_THE_OBJECTIVE,
    )


def sweep_page(rows: pl.DataFrame, keys: Sequence[str], warnings: Sequence[str]) -> str:
    """Render a sweep's rows. `keys` are the settings that were varied."""
    planned = rows.filter(pl.col("cost").is_not_null())
    names, display = studies.combination_names(planned, keys), studies.sweep_display(rows)
    failed = rows.filter(pl.col("cost").is_null())
    reasons = zip(studies.combination_names(failed, keys), failed["reason"], strict=True)
    return render(
        "sweep.html",
        keys=keys,
        table=studies.sweep_table(rows, keys),
        planned=len(planned),
        reasons=[f"{name}: {reason}" for name, reason in reasons],
        warnings=warnings,
        about_the_objective=ABOUT_THE_OBJECTIVE,
        charts=[
            charts.bars(names, planned[key].to_list(), display.label(key))
            for key in ("unserved", "cost", "vehicles")
            if names
        ],
    )


def comparison_page(results: SideBySide, warnings: Sequence[str]) -> str:
    return render(
        "compare.html",
        warnings=warnings,
        figures=results.figures(),
        by_line={Display().label(k): results.by_line(k) for k in ("vehicle_hours", "boardings")},
        services=results.services(),
        settings=results.settings(),
        about_the_objective=ABOUT_THE_OBJECTIVE,
    )


def calibration_page(scenario: Scenario, summary: Mapping[str, Any], table: pl.DataFrame) -> str:
    period = scenario.settings.period
    return render(
        "calibration.html",
        when=f"{period.start} to {period.end}",
        summary=summary,
        tables=studies.calibration_tables(summary),
        warnings=[note["text"] for note in summary["notes"] if note["kind"] not in _IN_THE_VERDICT],
        fit=fit_section(table, scenario.network),
    )
