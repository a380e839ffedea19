"""Save a scenario: either its settings alone, or a self-contained folder with all its inputs."""

import copy
import itertools
import os
import re
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import polars as pl
import tomlkit

from fleetline.io.folders.folder import staged
from fleetline.io.gtfs.writing.files import write_zip
from fleetline.io.plain_files import write_csv
from fleetline.io.scenario.toml_edit import rewritten
from fleetline.model.clock import format_clock
from fleetline.model.scenario import Scenario

SCENARIO, DEMAND, _ALIASES = "scenario.toml", "demand.csv", "aliases.csv"
_COUNTED_TRIPS = "counted_trips.csv"
_FILES = {
    "network": ("lines", "line_stops", "stops", "walks", "transfers", "gtfs", "source_gtfs"),
    "zones": ("file", "connectors"),
    "demand": ("file", "aliases"),
    "observed": ("file", "trips"),
}


def with_paths(
    document: dict[str, Any], folder: Path, rename: Callable[[Path], str]
) -> dict[str, Any]:
    """Return a copy of the settings in which `rename` has replaced each file's path.

    The paths in `document` are relative to `folder`.
    """

    def renamed(name: str) -> str:
        path = folder / name
        return rename((path if path.exists() else folder / name.replace("\\", "/")).resolve())

    document = copy.deepcopy(document)
    for settings in (document, *(period.get("set", {}) for period in document.get("periods", ()))):
        for section, keys in _FILES.items():
            # A period's `set` may have dotted keys as well as sections.
            places = [(settings.get(section, {}), key) for key in keys]
            places += [(settings, f"{section}.{key}") for key in keys]
            for table, key in places:
                if named := table.get(key):
                    table[key] = (
                        renamed(named) if isinstance(named, str) else [*map(renamed, named)]
                    )
    return document


def save_scenario(document: dict[str, Any], source: Path, source_text: str, folder: Path) -> Path:
    """Write settings that started as those of `source`, under a name that no file in `folder` has.
    Whatever is the same as in `source_text` stays as it is written there, with its comments."""
    moved = with_paths(document, source.parent, lambda path: seen_from(folder, path))
    text = rewritten(source_text, moved)
    stem = re.sub(r"-what-if(-\d+)?$", "", source.stem)
    numbered = (f"{stem}-what-if-{n}.toml" for n in itertools.count(2))
    names = itertools.chain([f"{stem}-what-if.toml"], numbered)
    with staged(folder) as stage:
        name = next(candidate for candidate in names if not os.path.lexists(folder / candidate))
        (stage / name).write_text(text, encoding="utf-8")
    return folder / name


class ScenarioCopy:
    """A self-contained copy of a scenario, with its demand as a table of origin-destination pairs.

    Each input file keeps its name, because a feed's name distinguishes its ids from another feed's.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        settings = scenario.settings
        self._copies: dict[str, Path] = {}
        given = settings.model_dump(
            mode="json", by_alias=True, exclude_unset=True, exclude_none=True
        )
        self._document = with_paths(given | {"demand": {}}, Path(scenario.folder), self._add_input)
        demand = {
            "file": DEMAND,
            "form": "pairs",
            "places": "id",
            "aliases": _ALIASES,
            "adjusted": True,
        }
        dates = [date.isoformat() for date in scenario.demand.dates if date]
        kept = {
            "dates": dates,
            "synthetic": settings.demand.synthetic,
            "suppressed": settings.demand.suppressed,
        }
        self._document["demand"] = demand | {key: value for key, value in kept.items() if value}
        if "elasticity" in settings.demand.model_fields_set:
            self._document["demand"]["elasticity"] = settings.demand.elasticity
        self._tables: dict[str, pl.DataFrame] = {}
        if scenario.measured_spread and not settings.observed.trips:
            # The spread was measured on the demand, which as pairs no longer shows it.
            self._tables[_COUNTED_TRIPS] = scenario.measured_spread.counts
            self._document.setdefault("observed", {})["trips"] = _COUNTED_TRIPS

    @property
    def names(self) -> list[str]:
        """The files that `write` creates."""
        return [SCENARIO, DEMAND, _ALIASES, *self._tables, *self._copies]

    def _add_input(self, path: Path) -> str:
        """Register an input to copy, and return its path in the copy. Files of the same name go
        into numbered folders."""
        file = f"{path.stem}.zip" if path.is_dir() else path.name
        numbered = (f"inputs/{n}/{file}" for n in itertools.count(2))
        candidates = itertools.chain([f"inputs/{file}"], numbered)
        name = next(name for name in candidates if self._copies.get(name, path) == path)
        self._copies[name] = path
        return name

    def write(self, folder: Path) -> None:
        """Write the settings, the demand, the aliases and all other inputs to `folder`."""
        for name, path in self._copies.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            if path.is_dir():
                _pack(path, folder / name)
            else:
                shutil.copyfile(path, folder / name)
        (folder / SCENARIO).write_text(tomlkit.dumps(self._document), encoding="utf-8")
        write_csv(pl.concat(self._pairs(), how="diagonal"), folder / DEMAND)
        for name, table in self._tables.items():
            write_csv(table, folder / name)
        aliases = [*self._scenario.aliases]
        write_csv(
            pl.DataFrame(aliases, {"alias": pl.String, "stop": pl.String}, orient="row"),
            folder / _ALIASES,
        )

    def _pairs(self) -> Iterator[pl.DataFrame]:
        """Yield the demand, one time band at a time. A day whose slices are alike is a single
        band."""
        scenario = self._scenario
        slices = scenario.demand.pieces
        groups = scenario.settings.groups
        place_ids = pl.Series(scenario.network.places.id)
        line_ids = pl.Series([*(line.id for line in scenario.network.lines), None])
        group_names: list[str | None] = []  # A cohort that mixes groups has no name.
        if groups:
            for shares in scenario.demand.group_shares:
                group_names.append(groups[shares.argmax()].name if shares.max() == 1 else None)
        for trips in dict.fromkeys(time_slice.trips for time_slice in slices):
            alike = [time_slice for time_slice in slices if time_slice.trips is trips]
            whole_day = len(alike) == sum(time_slice.date == alike[0].date for time_slice in slices)
            for time_slice in alike[:1] if whole_day else alike:
                start_min = time_slice.start_min
                minutes = scenario.settings.period.minutes if whole_day else time_slice.minutes
                columns: dict[str, Any] = {
                    "origin": place_ids.gather(trips.origin),
                    "destination": place_ids.gather(trips.destination),
                    "trips": pl.Series(trips.per_hour * minutes / 60).round_sig_figs(8),
                    "time": pl.lit(
                        f"{format_clock(start_min)}-{format_clock(start_min + minutes)}"
                    ),
                }
                if time_slice.date:
                    columns["date"] = pl.lit(time_slice.date)
                if any(group_names):
                    columns["group"] = pl.Series(group_names, dtype=pl.String).gather(trips.cohort)
                if trips.line is not None:
                    columns["keeps_to_line"] = line_ids.gather(trips.line)
                yield pl.select(**columns).head(len(trips.origin))


def _pack(feed: Path, path: Path) -> None:
    """Zip a feed that is a folder."""
    files = {
        file.relative_to(feed).as_posix(): file.read_bytes()
        for file in sorted((*feed.glob("*"), *feed.glob("*/*")))
        if file.is_file() and file.suffix.lower() in (".txt", ".geojson")
    }
    write_zip(files, path)


def seen_from(folder: Path, path: Path) -> str:
    """Return a path relative to `folder` if the two are close enough to be moved together, and
    otherwise the absolute path."""
    try:
        relative = Path(os.path.relpath(path.resolve(), folder.resolve()))
    except ValueError:  # On Windows, no relative path leads to another drive.
        return path.resolve().as_posix()
    return (relative if relative.parts.count("..") <= 2 else path.resolve()).as_posix()
