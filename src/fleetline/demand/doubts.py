"""Refuse demand that cannot be true, before any long work is done on it."""

import datetime as dt
from collections.abc import Collection, Iterable, Sequence

import polars as pl

from fleetline.demand.files.months import days_of_months
from fleetline.demand.files.titles import AMOUNTS, names_a_day
from fleetline.demand.places import Gazetteer
from fleetline.demand.records import Records
from fleetline.errors import InputError
from fleetline.io.findings import Findings
from fleetline.io.tables.header import normalised
from fleetline.io.tables.table import Table
from fleetline.model.clock import kind_of_day
from fleetline.model.demand import Demand
from fleetline.model.messages import Weight, message
from fleetline.model.network import Network
from fleetline.model.notes import Note, note
from fleetline.model.scenario import Scenario
from fleetline.model.settings import Settings
from fleetline.model.text import as_toml, listed

# A long and busy line may fill and empty several times in a trip. A whole network does not.
_MAX_LOADS_A_TRIP = 5
# Where more than this share of the trips is skipped, the planner is asked to mend the names.
_MUCH_SKIPPED = 0.05
# Past this share, the file is more likely for another network.
_TOO_MUCH_SKIPPED = 0.25
# No month has a larger share of weekdays, so more days than this take in weekends.
_WEEKDAYS_SHARE = 23 / 30


def is_a_mean_day(table: Table) -> bool:
    """Whether a table's counts have a title such as `Avg Weekday Boardings`."""
    return any(names_a_day(table.titles[column]) for column in AMOUNTS if column in table.titles)


def check_days_covered(table: Table, settings: Settings) -> None:
    """Check that the settings agree with the number of days that the counts cover.

    Monthly counts without `demand.days` are refused. A daily total that would all fall in one
    period gets a warning, and so does a `demand.days` that takes in weekends.
    """
    demand = settings.demand
    if "scale" in demand.model_fields_set:
        return
    if is_a_mean_day(table):
        if not (demand.days or demand.shares or table.has("time")):
            start, end = settings.period.start, settings.period.end
            doubt = note("whole-day-in-one-period", file=table.name, start=start, end=end)
            table.findings.warn(doubt)
    elif (days := days_of_months(table)) and not demand.days:
        raise InputError(
            f"{table.name} has counts by the month, so it seems to sum {days} days. Set "
            f"demand.days = {days}, or the number of months if each count is a mean day's."
        )
    elif days and (demand.days or 0) > _WEEKDAYS_SHARE * days and settings.network.date:
        date = settings.network.date
        table.findings.warn(note("days-of-several-kinds", file=table.name, date=date, alike=()))


def warn_of_mixed_days(
    file: str, dates: Iterable[dt.date | None], settings: Settings, findings: Findings
) -> None:
    """Warn if the demand is a mean over dates that mix weekdays, Saturdays or Sundays."""
    date, days = settings.network.date, sorted(filter(None, dates))
    if date and not settings.demand.chosen_dates and len(set(map(kind_of_day, days))) > 1:
        alike = [day for day in days if kind_of_day(day) == kind_of_day(date)]
        findings.warn(note("days-of-several-kinds", file=file, date=date, alike=alike))


def check_stop_names(table: Table, places: Gazetteer, settings: Settings) -> None:
    """Refuse a file in which most stop ids belong to other stops than the names beside them.

    That happens when a report numbers its stops along the route. It is only a warning if few ids
    disagree, or if the settings say which column to use.
    """
    titles = [t for t in table.unused if normalised(t) in ("stopname", "stationname", "name")]
    if not titles:
        return
    names = table.as_titled(table.header.index(titles[0])).alias("name")
    pairs = pl.DataFrame([table.text("stop"), names]).drop_nulls().unique(maintain_order=True)
    agree = {pair: places.are_one_place(*pair) for pair in pairs.iter_rows()}
    if not (others := [pair for pair, is_one in agree.items() if is_one is False]):
        return
    demand = settings.demand
    doubt = note(
        "stop-names-contradict-ids",
        file=table.name,
        count=len(others),
        label=others[0][0],
        name=others[0][1],
        columns=as_toml(demand.columns | {"stop": titles[0]}),
    )
    is_settled = "stop" in demand.columns or demand.places != "auto"
    if len(others) > sum(map(bool, agree.values())) and not is_settled:
        raise InputError(f'{doubt.text} To keep the ids, set demand.places = "id".')
    table.findings.warn(doubt)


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
    """Refuse a study if all its demand is at unknown places, and return a warning if much is."""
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
    file: str, lacking: str, network: Network, counted: Collection[str | None], findings: Findings
) -> None:
    """Warn of the lines of which a file has no figures. `counted` has the ids of the others."""
    if others := [line.id for line in network.lines if line.id not in counted]:
        findings.warn(
            note("lines-uncounted", lines=network.names_of(others), file=file, lacking=lacking)
        )
