"""Save a scenario: either its settings alone, or a self-contained folder with all its inputs."""

import copy
import itertools
import os
import re
import shutil
import tomllib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import polars as pl
import tomlkit
from tomlkit import TOMLDocument
from tomlkit.items import AoT

from fleetline.errors import InputError
from fleetline.io.folders.folder import staged
from fleetline.io.gtfs.reading.feed import files_in
from fleetline.io.plain_files import write_csv, write_zip
from fleetline.io.scenario.scenario_file import Document
from fleetline.model.clock import format_clock
from fleetline.model.scenario import Scenario
from fleetline.model.text import numbered

SCENARIO, DEMAND, _ALIASES = "scenario.toml", "demand.csv", "aliases.csv"
_COUNTED_TRIPS = "counted_trips.csv"
# These are the settings that name files, by section.
_FILES = {
    "network": ("lines", "line_stops", "stops", "walks", "transfers", "gtfs", "source_gtfs"),
    "zones": ("file", "connectors"),
    "demand": ("file", "aliases"),
    "observed": ("file", "trips"),
    "people": ("file",),
}
# These keys say what a change is about, so they are written first.
_FIRST_KEYS = ("line", "remove_line", "add_line", "add_stop", "periods")


def with_paths(document: Document, folder: Path, rename: Callable[[Path], str]) -> Document:
    """Return a copy of the settings in which `rename` has replaced each file's path.

    The paths in `document` are relative to `folder`.
    """

    def renamed(name: str) -> str:
        path = folder / name
        return rename((path if path.exists() else folder / name.replace("\\", "/")).resolve())

    document = copy.deepcopy(document)
    days = document.get("day_types", ())
    periods = (period for day in (document, *days) for period in day.get("periods", ()))
    for settings in (document, *(each.get("set", {}) for each in (*days, *periods))):
        for section, keys in _FILES.items():
            # A period's `set` may have dotted keys as well as sections.
            places = [(settings.get(section, {}), key) for key in keys]
            places += [(settings, f"{section}.{key}") for key in keys]
            for table, key in places:
                if named := table.get(key):
                    is_one = isinstance(named, str)
                    table[key] = renamed(named) if is_one else [*map(renamed, named)]
    return document


def save_scenario(document: Document, source: Path, source_text: str, folder: Path) -> Path:
    """Write settings that started as those of `source`, under a name that no file in `folder` has.
    Whatever is the same as in `source_text` stays as it is written there, with its comments."""
    moved = with_paths(document, source.parent, lambda path: seen_from(folder, path))
    text = rewritten(source_text, moved)
    if not _holds(text, moved):
        raise InputError(
            f"The changes cannot be saved in the layout of {source.name}. Write its settings under "
            "[sections], and open it again."
        )
    stem = re.sub(r"-what-if(-\d+)?$", "", source.stem)
    names = (f"{name}.toml" for name in numbered(f"{stem}-what-if"))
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
        kept = {
            "dates": [date.isoformat() for date in scenario.demand.dates if date],
            "synthetic": settings.demand.synthetic,
            "suppressed": settings.demand.suppressed,
        }
        demand = self._document["demand"]
        demand.update(file=DEMAND, form="pairs", places="id", aliases=_ALIASES, adjusted=True)
        demand.update({key: value for key, value in kept.items() if value})
        if "elasticity" in settings.demand.model_fields_set:
            demand["elasticity"] = settings.demand.elasticity
        columns = {"alias": pl.String, "stop": pl.String}
        self._tables = {_ALIASES: pl.DataFrame([*scenario.aliases], columns, orient="row")}
        if scenario.measured_spread and not settings.observed.trips:
            # The spread was measured on the demand, which as pairs no longer shows it.
            self._tables[_COUNTED_TRIPS] = scenario.measured_spread.counts
            self._document.setdefault("observed", {})["trips"] = _COUNTED_TRIPS

    @property
    def names(self) -> list[str]:
        """The files that `write` creates."""
        return [SCENARIO, DEMAND, *self._tables, *self._copies]

    def _add_input(self, path: Path) -> str:
        """Register an input to copy, and return its path in the copy. Files of the same name go
        into numbered folders."""
        file = f"{path.stem}.zip" if path.is_dir() else path.name
        in_folders = (f"inputs/{n}/{file}" for n in itertools.count(2))
        candidates = itertools.chain([f"inputs/{file}"], in_folders)
        name = next(name for name in candidates if self._copies.get(name, path) == path)
        self._copies[name] = path
        return name

    def write(self, folder: Path) -> None:
        """Write the settings, the demand, the aliases and all other inputs to `folder`."""
        for name, path in self._copies.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            if path.is_dir():
                files = sorted(files_in(path).items(), key=lambda item: item[1])
                write_zip({member: file.read_bytes() for member, file in files}, folder / name)
            else:
                shutil.copyfile(path, folder / name)
        (folder / SCENARIO).write_text(tomlkit.dumps(self._document), encoding="utf-8")
        write_csv(pl.concat(self._pairs(), how="diagonal"), folder / DEMAND)
        for name, table in self._tables.items():
            write_csv(table, folder / name)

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
                band = f"{format_clock(start_min)}-{format_clock(start_min + minutes)}"
                columns: dict[str, Any] = {
                    "origin": place_ids.gather(trips.origin),
                    "destination": place_ids.gather(trips.destination),
                    "trips": pl.Series(trips.per_hour * minutes / 60).round_sig_figs(8),
                    "time": pl.lit(band),
                }
                if time_slice.date:
                    columns["date"] = pl.lit(time_slice.date)
                if any(group_names):
                    columns["group"] = pl.Series(group_names, dtype=pl.String).gather(trips.cohort)
                if trips.line is not None:
                    columns["keeps_to_line"] = line_ids.gather(trips.line)
                yield pl.select(**columns).head(len(trips.origin))


def seen_from(folder: Path, path: Path) -> str:
    """Return a path relative to `folder` if the two are close enough to be moved together, and
    otherwise the absolute path."""
    try:
        relative = Path(os.path.relpath(path.resolve(), folder.resolve()))
    except ValueError:  # On Windows, no relative path leads to another drive.
        return path.resolve().as_posix()
    return (relative if relative.parts.count("..") <= 2 else path.resolve()).as_posix()


def rewritten(text: str, values: dict[str, Any]) -> str:
    """Return TOML that holds `values`, and keeps the comments and the layout of `text`."""
    document = tomlkit.parse(text if text.endswith("\n") else f"{text}\n")
    _update(document, tomllib.loads(text), values)
    return tomlkit.dumps(document)


def _holds(text: str, values: dict[str, Any]) -> bool:
    try:
        return tomllib.loads(text) == values
    except tomllib.TOMLDecodeError:
        return False


def _update(table: Any, old: dict[str, Any], new: dict[str, Any]) -> None:
    for key, value in new.items():
        was = old.get(key)
        if was == value:
            continue
        if isinstance(was, dict) and isinstance(value, dict):
            _update(table[key], was, value)
        elif _has_the_same_entries(was, value):
            for number, entry in enumerate(value):
                if number < len(old[key]):
                    _update(table[key][number], old[key][number], entry)
                else:
                    _append(table[key], _tidy(entry))
        elif isinstance(value, dict) and not isinstance(table, TOMLDocument):
            # Among dotted keys, a new [section] would take in the settings that follow it.
            inline = tomlkit.inline_table()
            inline.update(_tidy(value))
            table[key] = inline
        else:
            table[key] = _tidy(value)
    for key in old.keys() - new.keys():
        del table[key]


def _append(entries: Any, entry: dict[str, Any]) -> None:
    """Add to a list of tables, after a blank line unless the list is written inline."""
    if isinstance(entries, AoT) and not entries[-1].as_string().endswith("\n\n"):
        entries[-1].add(tomlkit.nl())
    entries.append(entry)


def _has_the_same_entries(old: Any, new: Any) -> bool:
    """Whether a TOML list of tables can be updated in place, which keeps its comments.

    It can if its length is unchanged, or if entries were only appended.
    """
    if not (old and isinstance(old, list) and isinstance(new, list) and isinstance(old[0], dict)):
        return False
    return len(new) == len(old) or new[: len(old)] == old


def _tidy(value: Any) -> Any:
    """Write 60.0 as 60, and put a table's keys in the order in which people would."""
    if isinstance(value, dict):
        keys = dict.fromkeys([*filter(value.__contains__, _FIRST_KEYS), *value])
        return {key: _tidy(value[key]) for key in keys}
    if isinstance(value, list):
        return [_tidy(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value
