"""A saved result, as it is read back from its folder."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import polars as pl

LINE_FIGURES = ("vehicles", "headway_min", "peak_load", "unserved")


class SavedResult(NamedTuple):
    """The contents of a result's summary.json, and of its lines.csv if it has one."""

    summary: Mapping[str, Any]
    lines: pl.DataFrame | None
