"""The tables of a frontier, a sweep and a calibration, for the terminal and their pages."""

from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from fleetline.model.text import counted
from fleetline.report.cells import Cell, Row, Table, Title
from fleetline.report.figures import Display

_AGAINST = {
    "fleet": ("vehicles", "unserved", "lost_revenue", "cost"),
    "hours": ("vehicle_hours", "vehicles", "minutes_change", "riders_change", "unserved", "cost"),
}
_SWEPT = ("vehicles", "over_limit", "unserved", "lost_revenue", "mean_wait_min", "cost")
_STAGES = {"given": "As given", "settings": "With the settings", "trips": "With the demand too"}


def frontier_display(summary: Mapping[str, Any]) -> Display:
    return Display.of_settings([summary["settings"]], bool(summary["spread"]))


def frontier_table(summary: Mapping[str, Any]) -> Table:
    display = frontier_display(summary)
    across = "of_today" if summary["against"] == "hours" else "fleet"
    named = ((display.text(across, point[across]), point) for point in summary["points"])
    return display.table(display.label(across), named, _AGAINST[summary["against"]])


def sweep_display(rows: pl.DataFrame) -> Display:
    """A sweep may vary the fares themselves, so its revenue lost is always shown."""
    return Display(loads_vary=rows["spread"].is_not_null().any(), has_fares=True)


def sweep_table(rows: pl.DataFrame, keys: Sequence[str]) -> Table:
    """Return a row for each combination. `keys` are the settings that were varied."""
    travelling = pl.col("trips") - pl.col("unreachable")
    rows = rows.with_columns(mean_wait_min=(pl.col("wait_minutes") / travelling).fill_nan(0))
    named = zip(combination_names(rows, keys), rows.to_dicts(), strict=True)
    table = sweep_display(rows).table(" / ".join(keys), named, _SWEPT)
    return table.with_words("Status", rows["status"])


def combination_names(rows: pl.DataFrame, keys: Sequence[str]) -> list[str]:
    return [" / ".join(map(str, values)) for values in rows.select(keys).iter_rows()]


def calibration_tables(summary: Mapping[str, Any]) -> list[Table]:
    """Return what calibration moved, and the errors at each of its stages."""
    display = Display(loads_vary=bool(summary["spread"]))
    moved = [
        Row(key, [Cell(f"{value:g}") for value in change.values()])
        for key, change in summary["settings"].items()
    ]
    moved += [
        Row(display.label(key), [Cell(display.text(key, value)) for value in summary[key].values()])
        for key in ("trips", "unserved")
    ]
    errors = [
        Row(
            f"{counted(error['counts'], 'count')} {name.replace('_', ' ')}",
            [Cell(f"{error[stage]:.1%}") for stage in _STAGES],
        )
        for name, error in summary["errors"].items()
        if error
    ]
    return [
        Table("What moved", [Title("Before"), Title("After")], moved),
        Table("Error", list(map(Title, _STAGES.values())), errors),
    ]
