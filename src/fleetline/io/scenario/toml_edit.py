"""Give a TOML file other values, and keep its comments and its layout."""

import tomllib
from typing import Any

import tomlkit
from tomlkit.items import AoT

_FIRST_KEYS = ("line", "remove_line", "add_line", "periods")  # They say what a change is about.


def rewritten(text: str, values: dict[str, Any]) -> str:
    """Return TOML that holds `values`, and differs from `text` only where they do."""
    document = tomlkit.parse(text if text.endswith("\n") else f"{text}\n")
    _update(document, tomllib.loads(text), values)
    return tomlkit.dumps(document)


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
    """Whether a list of tables has only had some edited, or else only been added to."""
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
