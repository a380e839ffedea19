"""Write the files of `fleetline init`: a commented scenario, and a feed's service as tables."""

from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any

import polars as pl
import tomlkit

from fleetline.model.modes import GUESSED_CAPACITY
from fleetline.outputs.plain_files import write_csv

GUESS = "a guess: replace it with what your vehicles hold"


def write_starter(
    tables: Mapping[str, pl.DataFrame], values: Mapping[str, Any], folder: Path
) -> None:
    """Write the tables and `scenario.toml`. The settings in `values` replace the template's.

    If no capacity is given, one is guessed for each mode and marked as a guess.
    """
    template = files(__package__).joinpath("starter.toml").read_text(encoding="utf-8")
    document: Any = tomlkit.parse(template)
    for section, entries in values.items():
        if section in document and section != "budget":  # Its two keys exclude each other.
            document[section].update(entries)
        else:
            document[section] = entries
    lines = tables["lines"].with_columns(
        pl.lit(None, pl.Float64).alias(column)
        for column in ("round_trip_min", "min_headway_min", "max_headway_min", "capacity", "limit")
    )
    if "capacity" not in values.get("fleet", {}):
        usual = lines["mode"].mode().sort()[0]
        document["fleet"]["capacity"] = tomlkit.integer(GUESSED_CAPACITY[usual]).comment(GUESS)
        other = pl.when(pl.col("mode") != usual)
        lines = lines.with_columns(
            capacity=other.then(pl.col("mode").replace_strict(GUESSED_CAPACITY)),
            note=other.then(pl.lit(f"capacity is {GUESS}")),
        )
    (folder / "scenario.toml").write_text(tomlkit.dumps(document), encoding="utf-8")
    for name, frame in {**tables, "lines": lines}.items():
        write_csv(frame, folder / f"{name}.csv")
