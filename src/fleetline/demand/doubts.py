"""Refuse demand that cannot be true, before any long work is done on it."""

import calendar
import datetime as dt
import re
from collections.abc import Collection, Sequence

import polars as pl

from fleetline.demand.files.titles import AMOUNTS, names_a_day
from fleetline.demand.records import Records
from fleetline.errors import InputError
from fleetline.io.findings import Findings
from fleetline.io.tables.dates import MONTHS
from fleetline.io.tables.header import normalised
from fleetline.io.tables.table import Table
from fleetline.model.demand import Demand
from fleetline.model.messages import Weight, message
from fleetline.model.network import Network
from fleetline.model.notes import Note, note
from fleetline.model.scenario import Scenario
from fleetline.model.settings import Settings
from fleetline.model.text import listed

# A long and busy line may fill and empty several times in a trip. A whole network does not.
_MAX_LOADS_A_TRIP = 5
# Where more than this share of the trips is skipped, the planner is asked to mend the names.
_MUCH_SKIPPED = 0.05
# Past this share, the file is more likely for another network.
_TOO_MUCH_SKIPPED = 0.25


def days_of_months(table: Table) -> int | None:
    """Return the number of days in the months that a table's rows name, if they name any."""
    positions = {normalised(title): i for i, title in enumerate(table.header) if title}
    found = [positions[t] for t in ("month", "yearmonth", "monthyear") if t in positions]
    if not found or table.has("date") or "day" in positions:
        return None
    month = pl.lit(table.as_titled(found[0]))
    year = table.as_titled(positions["year"]) if "year" in positions else pl.lit("")
    labels = pl.select(pl.concat_str(month, year, separator=" ")).to_series()
    months = {_year_and_month(label) for label in labels.drop_nulls().unique()}
    return sum(calendar.monthrange(*month)[1] for month in months if month) or None


def _year_and_month(label: str) -> tuple[int, int] | None:
    """Read a month such as `October 2025`, `2025-10` or `202510`. The year may be missing."""
    year = re.search(r"(19|20)\d\d", label)
    rest = label.replace(year[0], " ", 1) if year else label
    named = [number for number, name in enumerate(MONTHS, 1) if name in rest.lower()]
    numbers = [*named, *map(int, re.findall(r"\d+", rest))]
    if not numbers or not 1 <= numbers[0] <= len(MONTHS):
        return None
    return int(year[0]) if year else dt.MINYEAR, numbers[0]


def is_a_mean_day(table: Table) -> bool:
    """Whether a table's counts have a title such as `Avg Weekday Boardings`."""
    return any(names_a_day(table.titles[column]) for column in AMOUNTS if column in table.titles)


def check_days_covered(table: Table, settings: Settings) -> None:
    """Refuse counts for whole months that the settings would take for those of one period or day,
    and warn of a day's that they would take for a period's."""
    demand = settings.demand
    if "scale" in demand.model_fields_set:
        return
    if is_a_mean_day(table):
        if not (demand.days or demand.shares or table.has("time")):
            start, end = settings.period.start, settings.period.end
            doubt = note("whole-day-in-one-period", file=table.name, start=start, end=end)
            table.findings.warn(doubt)
    elif not demand.days and (days := days_of_months(table)):
        raise InputError(
            f"{table.name} has a column of months, so it seems to sum {days} days. Set "
            f"demand.days = {days}, or 1 if its counts are those of a mean day."
        )


def check_against_capacity(
    records: Records, demand: Demand, network: Network, settings: Settings, findings: Findings
) -> None:
    """Refuse counts with no times that are far more than today's vehicles could have carried. Other
    demand may be a forecast, or scaled on purpose, so that only gets a warning."""
    if any(line.headway_min is None for line in network.lines):
        return
    lines = [network.lines[pattern.line] for pattern in network.patterns]
    room = settings.period.minutes * sum(
        pattern.share * line.capacity / (line.headway_min or 1)
        for pattern, line in zip(network.patterns, lines, strict=True)
    )
    if not demand.in_period > _MAX_LOADS_A_TRIP * room > 0:
        return
    doubt = note(
        "demand-far-over-capacity",
        file=records.name,
        riders=demand.in_period,
        start=settings.period.start,
        end=settings.period.end,
        loads=demand.in_period / room,
    )
    is_scaled = "scale" in settings.demand.model_fields_set
    if demand.estimated and not records.is_timed and not is_scaled:
        raise InputError(doubt.text)
    findings.warn(doubt)


def doubt_the_matches(periods: Sequence[Scenario]) -> Note | None:
    """Refuse a study whose demand was all skipped. Return a warning if much of it was."""
    skipped = sum(period.demand.left_out.unknown_place for period in periods)
    given = sum(period.demand.in_period for period in periods)
    if skipped <= _MUCH_SKIPPED * given:
        return None
    places = dict.fromkeys(p for x in periods if x.demand.skipped for p in x.demand.skipped.places)
    file = periods[0].settings.demand.file
    if skipped >= given * (1 - 1e-9):
        example = f", such as {listed(map(repr, places), 3)}" if places else ""
        raise InputError(
            f"{file or 'The demand'}: none of its places or lines is in the network{example}. "
            + message("demand-unmatched").remedy
        )
    weight = Weight.MISTAKE if skipped > _TOO_MUCH_SKIPPED * given else Weight.TO_DO
    return note("demand-unmatched", weight=weight, file=file, share=skipped / given)


def warn_of_uncounted_lines(
    file: str, lacking: str, network: Network, counted: Collection[int], findings: Findings
) -> None:
    """Warn of the lines of which a file has no figures. `counted` numbers those that it has."""
    if others := [line.id for i, line in enumerate(network.lines) if i not in counted]:
        findings.warn(
            note("lines-uncounted", lines=network.names_of(others), file=file, lacking=lacking)
        )
