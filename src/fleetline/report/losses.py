"""Rank origins, times and lines by what their passengers lose or gain, summed over the day.

The functions take the periods' `Tables.impacts_with_times`, one below the other.
"""

from typing import Any

import polars as pl

from fleetline.model.impacts import IMPACTS
from fleetline.model.outcome import NOBODY
from fleetline.report.cells import Table
from fleetline.report.figures import Display, over_periods

# A journey that loses its path counts as the time that planning charges for it.
LOSS_MIN = pl.col("minutes_lost") + pl.col("lost_path_minutes")
_LOSSES = ("losers", "lost_paths", "minutes_lost", "lost_path_minutes")
_WORST_HIT = 5
_MOST_AFFECTED = 8


def over_the_day(impacts: pl.DataFrame) -> pl.DataFrame:
    """Sum the periods' rows. Stops that share a name count as one, and the worst hit come first."""
    rows = impacts.group_by("by", "name", maintain_order=True).agg(
        *over_periods(*IMPACTS), pl.col("period").get(LOSS_MIN.arg_max())
    )
    return rows.sort(LOSS_MIN, descending=True, maintain_order=True)


def worst_hit(impacts: pl.DataFrame, *, with_periods: bool) -> list[dict[str, Any]]:
    origins = over_the_day(impacts).filter(pl.col("losers") > NOBODY, by="origin")
    columns = ("name", "trips", *_LOSSES, *(["period"] if with_periods else []))
    return origins.select(columns).head(_WORST_HIT).to_dicts()


def losses_by_time(impacts: pl.DataFrame) -> list[dict[str, Any]]:
    """Return each slice's times, with what the journeys that start in it lose."""
    return impacts.filter(by="time").select(*_LOSSES, start="id", end="end").to_dicts()


def most_affected(impacts: pl.DataFrame, display: Display) -> list[Table]:
    """Return the tables of winners and losers, or none if hardly anybody is either."""
    rows = over_the_day(impacts)
    total = rows.filter(by="origin").select(pl.sum(*IMPACTS)).row(0, named=True)
    columns = {
        "winners": ("winners", "minutes_gained"),
        "losers": ("losers", "minutes_lost"),
        "lost_paths": ("lost_paths", "lost_path_minutes"),
    }
    keys = [key for count, pair in columns.items() if total[count] >= 0.5 for key in pair]
    losing = rows.filter(pl.col("losers") > NOBODY) if "losers" in keys else rows.clear()
    gaining = rows.filter(pl.col("winners") >= 0.5).sort(-pl.col("minutes_gained"))
    changing = rows.filter(pl.col("winners") + pl.col("losers") >= 0.5).sort(
        -LOSS_MIN - pl.col("minutes_gained"), maintain_order=True
    )
    ranked = {
        "Worst hit, by where they set out": (losing, "origin"),
        "Worst hit, by when they set out": (losing, "time"),
        "Best served": (gaining, "origin"),
        "By line, in boardings": (changing, "line"),
        "By group": (changing, "group"),
    }
    tables = []
    for heading, (candidates, by) in ranked.items():
        chosen = candidates.filter(by=by).head(_MOST_AFFECTED).to_dicts()
        # The only slice or group would just repeat the totals.
        if chosen and (by in ("origin", "line") or len(rows.filter(by=by)) > 1):
            tables.append(display.table(heading, ((row["name"], row) for row in chosen), keys))
    return tables
