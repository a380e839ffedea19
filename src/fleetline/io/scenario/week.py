"""Make a scenario of each of a file's [[day_types]]."""

from collections.abc import Mapping
from typing import Any

from fleetline.errors import InputError
from fleetline.io.scenario.scenario_file import Document, overridden, plain, validated
from fleetline.model.settings import DayType
from fleetline.model.text import listed
from fleetline.model.values import Section

# A leap year has this many days, so the day types may not add up to more.
_DAYS_A_YEAR = 366


class _DayTypes(Section):
    day_types: tuple[DayType, ...]


def is_a_week(document: Document) -> bool:
    """Whether a scenario has types of day, and picks none of them by `day_type`."""
    return "day_types" in document and "day_type" not in document


def documents_by_day(document: Document, file: str) -> dict[str, Document]:
    """Lay each type of day over the settings that all share. A budget in hours is the year's, so no
    day gets it."""
    types = validated(_DayTypes, {"day_types": document["day_types"]}, file).day_types
    _check(types, file)
    shared = {key: value for key, value in document.items() if key != "day_types"}
    if hours_a_year(document):
        del shared["budget"]
    days = {}
    for kind, written in zip(types, document["day_types"], strict=True):
        own: Document = {"network.date": kind.date, "costs.days_a_year": kind.days_a_year}
        day = overridden(shared, own | {"day_type": kind.name})
        if kind.periods:
            day["periods"] = plain(written["periods"])
        # Each day's export runs on all the days of its type, unless the scenario says otherwise.
        if not day.get("timetable", {}).keys() & {"dates", "days_alike"}:
            day = overridden(day, {"timetable.days_alike": True})
        if kind.set.get("timetable.dates") or kind.set.get("timetable", {}).get("dates"):
            day = overridden(day, {"timetable.days_alike": None})
        day = overridden(day, kind.set)
        if isinstance(changes := day.get("changes"), list):
            names = [each.name for each in types]
            day["changes"] = [c for c in changes if _holds_on(c, kind.name, names, file)]
        days[kind.name] = day
    return days


def one_day(document: Document, file: str) -> Document:
    """Return the type of day that `day_type` picks, or a scenario that has none as it is."""
    if "day_types" not in document:
        return document
    days = documents_by_day(document, file)
    name = document.get("day_type")
    if not isinstance(name, str) or name not in days:
        raise InputError(
            f"This works on one type of day, and {file} has {listed(days)}. Pick one, as in "
            f"--set day_type={next(iter(days))}."
        )
    if hours_a_year(document) and "budget" not in days[name]:
        raise InputError(
            f"{file}: budget.vehicle_hours is for the whole year, and day_type picks one day. Give "
            "budget.of_today."
        )
    return days[name]


def with_days_edited(document: Document, days: Mapping[str, Document], file: str) -> Document:
    """Return the scenario's document, edited so that `documents_by_day` gives `days`.

    Each of `days` may differ from the present day type only in its fleet, budget or periods, or by
    further changes.
    """
    whole, before = plain(document), documents_by_day(document, file)
    for entry, (name, was) in zip(whole["day_types"], before.items(), strict=True):
        now = days[name]
        own = dict(entry.get("set", {}))
        for key in ("vehicles", "limit"):
            if (value := now.get("fleet", {}).get(key)) != was.get("fleet", {}).get(key):
                own[f"fleet.{key}"] = value
        if now.get("budget") != was.get("budget"):
            if hours_a_year(document):
                raise InputError(
                    f"{file} has one budget in hours for the year, so that of {name} cannot be "
                    "saved. Empty it, or give the file budget.of_today."
                )
            own["budget"] = now["budget"]
        if now.get("periods") != was.get("periods"):
            entry["periods"] = now["periods"]
        added = now.get("changes", [])[len(was.get("changes", [])) :]
        if added and "changes" in own:
            own["changes"] = now["changes"]
        elif added:
            whole.setdefault("changes", []).extend(c | {"day_types": [name]} for c in added)
        if own:
            entry["set"] = own
    return dict(whole)


def hours_a_year(document: Document) -> Any:
    budget = document.get("budget")
    return budget.get("vehicle_hours") if isinstance(budget, dict) else None


def _check(types: tuple[DayType, ...], file: str) -> None:
    if not types:
        raise InputError(f"{file} has an empty list of day_types. Add some, or remove it.")
    for what in ("name", "date"):
        values = [str(getattr(kind, what)).casefold() for kind in types]
        if twice := [value for value in values if values.count(value) > 1]:
            raise InputError(f"{file}: [[day_types]] has the {what} {twice[0]} twice; change one.")
    if (days := sum(kind.days_a_year for kind in types)) > _DAYS_A_YEAR:
        raise InputError(f"{file}: the days_a_year of [[day_types]] come to {days:g}. Lower them.")


def _holds_on(change: Any, name: str, names: list[str], file: str) -> bool:
    """Take a change's `day_types` out of it, and say whether they include this one."""
    wanted = change.pop("day_types", names) if isinstance(change, dict) else names
    wanted = wanted if isinstance(wanted, list) else [wanted]
    if not wanted or any(each not in names for each in wanted):
        raise InputError(
            f"{file}: a change has day_types = {wanted}. Name some of {listed(names)}, or leave "
            "that out to mean all."
        )
    return name in wanted
