"""Find the settings that say which days a demand file holds, for a new scenario."""

import datetime as dt
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from fleetline.demand.doubts import is_a_mean_day
from fleetline.demand.files.forms import demand_table
from fleetline.demand.files.months import days_of_months
from fleetline.demand.files.rows import rows_of_the_day
from fleetline.demand.files.when import read_date_and_time
from fleetline.errors import InputError
from fleetline.io.findings import Findings
from fleetline.io.tables.table import Table
from fleetline.model.clock import kind_of_day
from fleetline.model.notes import note
from fleetline.model.settings import Settings

_ABOUT_DAYS = frozenset({"days", "scale", "date", "dates", "mean"})


class DayOfService(NamedTuple):
    date: dt.date
    days_a_year: int
    trips: int  # that are scheduled on it


def settings_for_days(demand: Path, settings: Settings, findings: Findings) -> dict[str, Any]:
    """Return the settings for a scenario of one date, unless the user gave any."""
    if _ABOUT_DAYS & settings.demand.model_fields_set:
        return {}
    table = _table(demand, settings, findings)
    if table is None or _is_ridership(table) or table.has("trip_id"):
        return {}
    if found := _days_summed(table, demand, findings):
        return found
    dates = _dates(table)
    alike = _alike(dates, settings.network.date)
    if len(dates) < 2 or not alike:
        return {}
    findings.warn(
        note("mean-of-like-days", file=demand.name, days=len(dates), like_days=len(alike))
    )
    return {"demand.mean": True, **({"demand.dates": alike} if alike != dates else {})}


def settings_for_a_week(
    demand: Path, settings: Settings, days: Mapping[str, DayOfService], findings: Findings
) -> tuple[dict[str, Any], dict[str, dict[str, Any]]]:
    """Return the demand settings that all day types share, and each day type's own.

    A day type takes the file's rows for its kind of day. One that has no such rows borrows another
    day's demand, scaled by the ratio of their scheduled trips.
    """
    given, table = settings.demand, _table(demand, settings, findings)
    if table is not None and _is_ridership(table):
        return {}, {name: {} for name in days}  # It says for itself which days each count is of.
    is_stated = bool(_ABOUT_DAYS & given.model_fields_set)
    shared = (
        {}
        if table is None or is_stated or table.has("trip_id")
        else _days_summed(table, demand, findings)
    )
    own = {} if table is None else _own_rows(table, settings, days)
    summed = shared.get("demand.days", given.days or 1)
    year = sum(day.days_a_year for day in days.values())
    if summed > 1 and any("demand.where" in each for each in own.values()):
        # Rows are a sum over just the days that they are for. A weekend's are for two day types.
        for each in own.values():
            sharing = [name for name in own if own[name]["demand.where"] == each["demand.where"]]
            their_days = sum(days[name].days_a_year for name in sharing)
            each["demand.days"] = round(summed * their_days / year, 2)
    is_mean = summed > 1 and not own
    lender = next(iter(own or days))
    mean_trips = sum(day.days_a_year * day.trips for day in days.values()) / year
    usual_trips = mean_trips if is_mean else days[lender].trips
    borrowers = [name for name in days if name not in own and (is_mean or name != lender)]
    if borrowers:
        findings.warn(
            note(
                "demand-split-by-trips",
                file=demand.name,
                names=borrowers,
                is_mean=is_mean,
                name=lender,
            )
        )
    for name in borrowers:
        scale = round(given.scale * days[name].trips / usual_trips, 4)
        own[name] = own.get(lender, {}) | {"demand.scale": scale}
    return shared, {name: own.get(name, {}) for name in days}


def _own_rows(
    table: Table, settings: Settings, days: Mapping[str, DayOfService]
) -> dict[str, dict[str, Any]]:
    """Return the settings that select each day type's rows: by date, or by a column of day
    types."""
    dates = [] if {"date", "dates"} & settings.demand.model_fields_set else _dates(table)
    own: dict[str, dict[str, Any]] = {}
    for name, day in days.items():
        if alike := _alike(dates, day.date):
            own[name] = {"demand.mean": True, "demand.dates": alike}
        elif not dates and (where := rows_of_the_day(table, day.date)) and all(where.values()):
            own[name] = {"demand.where": where}
    return own


def _table(demand: Path, settings: Settings, findings: Findings) -> Table | None:
    try:
        return demand_table(demand, settings, findings.aside())
    except InputError:
        return None  # Reading the new scenario says what is wrong.


def _is_ridership(table: Table) -> bool:
    return "ridership_start_date" in table.titles


def _days_summed(table: Table, demand: Path, findings: Findings) -> dict[str, Any]:
    if is_a_mean_day(table):
        return {"demand.days": 1}
    if days := days_of_months(table):
        findings.warn(note("days-from-months", file=demand.name, days=days))
        return {"demand.days": days}
    return {}


def _dates(table: Table) -> list[dt.date]:
    return read_date_and_time(table)["date"].drop_nulls().unique().sort().to_list()


def _alike(dates: list[dt.date], date: dt.date | None) -> list[dt.date]:
    return [each for each in dates if kind_of_day(each) == kind_of_day(date)]
