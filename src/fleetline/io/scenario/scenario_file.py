"""The scenario file and its overrides, to checked settings."""

import datetime as dt
import os
import re
import tomllib
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias, TypeVar, get_args

import numpy as np
from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from fleetline.errors import InputError
from fleetline.io.findings import Findings, read_bytes
from fleetline.io.tables.encoding import to_utf8
from fleetline.model.clock import DAY_MIN
from fleetline.model.settings import NamedPeriod, NetworkSettings, Settings
from fleetline.model.text import suggest
from fleetline.model.values import Section

Document: TypeAlias = dict[str, Any]
Model = TypeVar("Model", bound=BaseModel)


class _Periods(Section):
    periods: tuple[NamedPeriod, ...]


def read_text(path: Path, findings: Findings) -> str:
    text = to_utf8(read_bytes(findings.locate(path.name)), path.name, findings).decode()
    return re.sub(r"\r\n?", "\n", text)


def read_document(path: Path, findings: Findings) -> Document:
    try:
        return tomllib.loads(read_text(path, findings))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{path.name}: {error}. Correct the TOML there: text and times go in straight quotes, "
            "decimals take a point, and paths take / between folders."
        ) from None


def parse_value(text: str) -> Any:
    """Read the value of a `--set` as TOML, or else as bare text."""
    try:
        (value,) = tomllib.loads(f"value = {text}").values()
    except ValueError:
        return text.strip()
    return value


def overridden(document: Mapping[str, Any], overrides: Mapping[str, Any]) -> Document:
    """Return a copy of a document with each dotted key set, or removed if its value is None. An
    entry of a list is picked by its name or its number."""
    result: Document = plain(document)
    for key, value in overrides.items():
        *sections, last = key.strip().split(".")
        place: Any = result
        for section in sections:
            if isinstance(place, list):
                place = _entry(place, section, key)
            else:
                place = place.setdefault(section, {})
            if not isinstance(place, dict | list):
                raise InputError(f"{key}: {section} is a value, not a section. Shorten the key.")
        if isinstance(place, list):
            raise InputError(f"{key}: name the entry as well, as in {sections[-1]}.NAME.{last}.")
        if sections == ["budget"] and value is not None:
            place.clear()  # Either way to give a budget takes the place of the other.
        if key.strip() == "budget":
            place.pop(last, None)
        if isinstance(value, Mapping) and isinstance(place.get(last), dict):
            place[last] = overridden(place[last], value)
        elif value is None:
            place.pop(last, None)
        else:
            place[last] = plain(value)
    return result


def _entry(entries: list[Any], name: str, key: str) -> Any:
    for number, entry in enumerate(entries, 1):
        if isinstance(entry, dict) and _composed(name) == _composed(str(entry.get("name", number))):
            return entry
    raise InputError(f"{key}: no entry is named {name!r}. Use the name that the scenario gives it.")


def plain(value: Any) -> Any:
    """Return a deep copy that is made only of the types that TOML has."""
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    if isinstance(value, np.generic):
        return value.item()
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def settings_from(document: Document, name: str) -> Settings:
    return validated(Settings, document, name)


def date_from(given: dt.date | str | None, place: str) -> dt.date | None:
    return validated(NetworkSettings, {"date": given}, place).date


class PeriodSettings(NamedTuple):
    """One period of a scenario file, as a scenario of its own."""

    name: str | None  # None where the file has a single [period]
    document: Document
    settings: Settings


def periods_in(document: Document, file: str) -> list[PeriodSettings]:
    """Return the checked settings of each period, in the order of the clock."""
    if "periods" not in document:
        return [PeriodSettings(None, document, settings_from(document, file))]
    periods = [
        PeriodSettings(name, alone, settings_from(alone, f"{file}, period {name}"))
        for name, alone in _documents_by_period(document, file).items()
    ]
    periods.sort(key=lambda period: period.settings.period.start_min)
    starts_min = [period.settings.period.start_min for period in periods]
    next_starts_min = [*starts_min[1:], starts_min[0] + DAY_MIN]
    for i, period in enumerate(periods):
        if period.settings.period.end_min > next_starts_min[i]:
            later = periods[(i + 1) % len(periods)]
            raise InputError(
                f"{file}: the periods {period.name} and {later.name} overlap. Move an edge."
            )
    return periods


def _documents_by_period(document: Document, file: str) -> dict[str, Document]:
    """Lay each of a day's [[periods]] over the settings that all of them share."""
    shared = {key: value for key, value in document.items() if key != "periods"}
    periods = validated(_Periods, {"periods": document["periods"]}, file).periods
    if not periods:
        raise InputError(f"{file} has an empty list of periods. Add some, or give one [period].")
    day: dict[str, Document] = {}
    for period in periods:
        overrides: Document = {"period.start": period.start, "period.end": period.end}
        for key in ("vehicles", "headways_min"):
            if (value := getattr(period, key)) is not None:
                overrides[f"fleet.{key}"] = value
        if period.name in day:
            raise InputError(f"{file}: [[periods]] has the name {period.name!r} twice; rename one.")
        day[period.name] = overridden(overridden(shared, overrides), period.set)
    return day


def validated(model: type[Model], document: Document, name: str) -> Model:
    try:
        return model.model_validate(_composed(document))
    except ValidationError as error:
        raise InputError(*(f"{name}: {_explain(model, e)}" for e in error.errors())) from None


def _composed(value: Any) -> Any:
    """Make each accent and its letter one character, as they are in the cells of tables."""
    if isinstance(value, dict):
        return {_composed(key): _composed(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_composed(item) for item in value]
    return unicodedata.normalize("NFC", value) if isinstance(value, str) else value


def _explain(model: type[BaseModel], error: ErrorDetails) -> str:
    """Turn one of pydantic's errors into a message that names the key and the remedy."""
    location = error["loc"]
    key = ".".join(str(part + 1 if isinstance(part, int) else part) for part in location)
    if error["type"] == "extra_forbidden":
        section = ".".join(part for part in location[:-1] if isinstance(part, str))
        keys, name = setting_keys(model), str(location[-1])
        beside = [k.rpartition(".")[2] for k in keys if k.rpartition(".")[0] == section]
        hint = suggest(name, beside) or suggest(name, [k for k in keys if k.endswith(f".{name}")])
        return f"{key} is not a setting. Correct or remove it.{hint or suggest(key, keys)}"
    if error["type"] == "missing":
        return f"{key} is missing. Add it."
    if error["type"] == "value_error":
        return f"{key}{': ' if key else ''}{error['msg'].removeprefix('Value error, ')}."
    if error["type"] in ("model_type", "tuple_type"):
        header = f"[{key}]" if error["type"] == "model_type" else f"[[{key}]]"
        return f"{key} has the wrong shape. Write it as {header} with its keys below, or as a list."
    return f"{key} is {error['input']!r}, but {error['msg'].replace('Input', 'it', 1)}."


def setting_keys(model: type[BaseModel] = Settings, prefix: str = "") -> list[str]:
    """Every section and setting, as a dotted key."""
    keys = []
    for name, field in model.model_fields.items():
        key = prefix + (field.alias or name)
        keys.append(key)
        for kind in (field.annotation, *get_args(field.annotation)):
            if isinstance(kind, type) and issubclass(kind, BaseModel):
                keys += setting_keys(kind, f"{key}.")
    return keys
