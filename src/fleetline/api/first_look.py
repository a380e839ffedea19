"""Find the settings that the demand given to `init` implies, and list what is left to set."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fleetline.api.loading import read_periods
from fleetline.errors import InputError, UnknownPlacesError
from fleetline.io.demand.doubts import days_of_months, is_a_mean_day
from fleetline.io.demand.forms import demand_table
from fleetline.io.demand.pairs import read_date_and_time
from fleetline.io.demand.titles import kind_of_day
from fleetline.io.findings import Findings
from fleetline.io.scenario.scenario_file import overridden, read_document
from fleetline.model.demand import DayTrips, Trips
from fleetline.model.notes import Note, note
from fleetline.model.progress import Progress
from fleetline.model.scenario import Scenario
from fleetline.model.settings import Settings

_ABOUT_DAYS = frozenset({"days", "scale", "date", "dates", "mean"})


def settings_for_days(demand: Path, settings: Settings, findings: Findings) -> dict[str, Any]:
    """Return the settings that say which days a demand file holds, unless the user gave any."""
    if _ABOUT_DAYS & settings.demand.model_fields_set:
        return {}
    try:
        table = demand_table(demand, settings, findings.aside())
    except InputError:
        return {}  # `remaining_problems` says what is wrong.
    if table is None or "ridership_start_date" in table.titles or table.has("trip_id"):
        return {}
    if is_a_mean_day(table):
        return {"demand.days": 1}
    if days := days_of_months(table):
        findings.warn(note("days-from-months", file=demand.name, days=days))
        return {"demand.days": days}
    dates = read_date_and_time(table)["date"].drop_nulls().unique().sort().to_list()
    alike = [date for date in dates if kind_of_day(date) == kind_of_day(settings.network.date)]
    if len(dates) < 2 or not alike:
        return {}
    findings.warn(
        note("mean-of-like-days", file=demand.name, days=len(dates), like_days=len(alike))
    )
    return {"demand.mean": True, **({"demand.dates": alike} if alike != dates else {})}


def remaining_problems(
    folder: Path, progress: Progress, overrides: Mapping[str, Any] | None = None
) -> list[Note]:
    """Read a new scenario, short of estimating its trips, and return its problems and doubts."""
    findings = Findings(folder)
    try:
        document = overridden(read_document(folder / "scenario.toml", findings), overrides or {})
        periods = read_periods(document, "scenario.toml", {}, findings, _no_trips, progress)
    except UnknownPlacesError as error:
        # The last problem sums the unknown places up. Others may show once those are skipped.
        skipping = {"demand.unknown": "skip"}
        others = [] if overrides else remaining_problems(folder, progress, skipping)
        return [note("fix-before-planning", problem=error.problems[-1]), *others]
    except InputError as error:
        return [note("fix-before-planning", problem=problem) for problem in error.problems]
    return list(dict.fromkeys(doubt for period in periods for doubt in period.likely_mistakes))


def _no_trips(_whole_day: Scenario) -> DayTrips:
    none = np.zeros(0, np.int32)
    return DayTrips(Trips(none, none, none, np.zeros(0)), none, none, np.zeros(0), ())
