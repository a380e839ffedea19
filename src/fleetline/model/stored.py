"""A saved result, as it is read back from its folder."""

from typing import NamedTuple

import polars as pl

from fleetline.model.summary import SimulationSummary, Summary

_NUMBERS = ("vehicles", "headway_min", "peak_load", "unserved")
_MORE_NUMBERS = ("vehicle_hours", "boardings", "departures")
# The columns of lines.csv that are read. One that an earlier release lacks is empty.
LINE_COLUMNS = {
    **dict.fromkeys(("period", "line", "name"), pl.String),
    **dict.fromkeys((*_NUMBERS, *_MORE_NUMBERS), pl.Float64),
    **dict.fromkeys((f"today_{name}" for name in (*_NUMBERS, *_MORE_NUMBERS)), pl.Float64),
    **dict.fromkeys(("service", "today_service", "held_by"), pl.String),
}


class SavedResult(NamedTuple):
    """The contents of a result's summary.json, and of its lines.csv if it has one."""

    summary: Summary | SimulationSummary
    lines: pl.DataFrame | None
