"""Render the pages of a frontier, a sweep, a comparison and a calibration."""

from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from fleetline.model.scenario import Scenario
from fleetline.report.comparison import figures_shown
from fleetline.report.frontier import frontier_rows
from fleetline.report.html import charts
from fleetline.report.html.render import render
from fleetline.report.html.report import assumptions, fit_section
from fleetline.report.spread import refused_title, rounded_table

_TITLES = {"unserved": "Boardings refused", "cost": "Cost", "vehicles": "Vehicles"}
_AGAINST_HOURS = {
    "perceived_minutes": "Passengers' perceived minutes",
    "riders_change": "Riders gained or lost, an estimate",
    "unserved": "Boardings refused",
}
_ACROSS = {"fleet": "Fleet, vehicles", "vehicle_hours": "Vehicle-hours"}


def frontier_charts(summary: Mapping[str, Any]) -> list[charts.Chart]:
    """Chart a frontier's figures against the fleet or the hours, with the main one first."""
    across, titles = "fleet", {name: _TITLES[name] for name in ("unserved", "cost")}
    if summary["against"] == "hours":
        across, titles = "vehicle_hours", _AGAINST_HOURS
    points, today = summary["points"], summary["today"]
    return [
        charts.frontier(
            [point[across] for point in points],
            [point[name] for point in points],
            (_ACROSS[across], _chart_title(name, title, loads_vary=bool(summary["spread"]))),
            (today[across], today[name]) if today else None,
            from_zero=name != "perceived_minutes",
        )
        for name, title in titles.items()
    ]


def _chart_title(name: str, title: str, *, loads_vary: bool) -> str:
    return refused_title(title, loads_vary=loads_vary and name == "unserved")


def frontier_page(scenario: Scenario, summary: Mapping[str, Any]) -> str:
    headings, rows = frontier_rows(summary)
    return render(
        "frontier.html",
        summary=summary,
        assumptions=assumptions(scenario),
        charts=frontier_charts(summary),
        headings=headings,
        rows=rows,
    )


def sweep_page(rows: pl.DataFrame, keys: Sequence[str], warnings: Sequence[str]) -> str:
    """Render a sweep's rows. `keys` are the settings that were varied."""
    loads_vary = rows["spread"].is_not_null().any()
    rows = rounded_table(rows, loads_vary=loads_vary)
    planned = rows.filter(pl.col("cost").is_not_null())
    labels = [" / ".join(map(str, values)) for values in planned.select(keys).iter_rows()]
    return render(
        "sweep.html",
        keys=keys,
        rows=rows.to_dicts(),
        loads_vary=loads_vary,
        planned=len(planned),
        warnings=warnings,
        charts=[
            charts.bars(
                labels, planned[name].to_list(), _chart_title(name, title, loads_vary=loads_vary)
            )
            for name, title in _TITLES.items()
            if labels
        ],
    )


def comparison_page(summary: Mapping[str, Any], lines: pl.DataFrame) -> str:
    """Render a comparison. Lines with the same vehicles and headway in all results come last."""
    rows = []
    for (period, line), group in lines.group_by("period", "line", maintain_order=True):
        found = {row["result"]: row for row in group.iter_rows(named=True)}
        cells = [found.get(name) for name in summary["results"]]
        services = {
            (cell["vehicles"], round(cell["headway_min"] or 0, 3)) if cell else None
            for cell in cells
        }
        name = group["name"][0] or line
        rows.append(
            {
                "name": f"{period}: {name}" if period else name,
                "cells": cells,
                "same": len(services) == 1,
            }
        )
    return render(
        "compare.html",
        summary=summary,
        figures=figures_shown(summary),
        lines=sorted(rows, key=lambda row: row["same"]),
    )


def calibration_page(scenario: Scenario, summary: Mapping[str, Any], table: pl.DataFrame) -> str:
    period = scenario.settings.period
    fit = fit_section(table, scenario.network)
    return render(
        "calibration.html", when=f"{period.start} to {period.end}", summary=summary, fit=fit
    )
