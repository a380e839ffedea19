"""Turn a log of fare taps or of passenger events into counts."""

import re
from dataclasses import replace

import polars as pl

from fleetline.demand.files import tides
from fleetline.demand.files.when import are_moments, read_date_and_time
from fleetline.errors import InputError
from fleetline.io.tables.table import Table
from fleetline.model.notes import note
from fleetline.model.settings import Settings
from fleetline.model.text import as_toml, listed

_NO_BOARDING = (
    r"(?i)^(passenger )?(exit|alight(ed|ing)?|(tap|check|touch)[-_ ]?(off|out)|off|void(ed)?)$"
)
_KINDS = (*tides.BOARDS, *tides.ALIGHTS, *tides.NO_RIDE)
# With fewer exits than this share of the boardings, only some riders are seen to leave.
_LEAST_EXITS_SHARE = 0.5
_MOST_KINDS = 100  # A column with more values than this does not tell kinds of event.


def are_events(table: Table) -> bool:
    """Whether the rows are single events. Rows at round times that name no kind of event are more
    likely counts by the hour, under a title that is not known."""
    aside = replace(table, findings=table.findings.aside())
    return _has_kinds(table) or are_moments(pl.DataFrame(read_date_and_time(aside)))


def counted_events(table: Table, settings: Settings) -> Table:
    """Give each event its boardings and alightings. A vehicle's own events are summed by stop of
    its trip."""
    riders = table.number("event_count").fill_null(1)
    kind = table.raw("event_type").str.to_lowercase()
    if _has_kinds(table):
        remedy = "Correct it, or leave it out with demand.where."
        table.report(~kind.is_in(_KINDS).fill_null(False), "event_type", f"is no event. {remedy}")
        ons, offs = (riders * kind.is_in(kinds) for kinds in (tides.BOARDS, tides.ALIGHTS))
        others = table.raw("event_type").filter(kind.is_in(tides.NO_RIDE))
        kinds = others.unique(maintain_order=True)
        table.findings.warn(
            note("events-counted", file=table.name, boardings=ons.sum(), others=kinds)
        )
    else:
        _refuse_other_events(table, settings)
        table.findings.warn(note("rows-as-boardings", file=table.name, rows=len(table)))
        ons, offs = riders, 0 * riders
    table.findings.stop_on_problems()
    counts = pl.DataFrame({"boardings": ons, "alightings": offs})
    if offs.sum() <= _LEAST_EXITS_SHARE * float(ons.sum()):
        counts = counts.drop("alightings")
    is_kept = counts.sum_horizontal() > 0
    # Door counters see both ends of each ride, so their events are fitted along their trip.
    if kind.str.starts_with("passenger").any() and table.has("trip_id"):
        visit = [table.raw(key) for key in ("date", "trip_id", "stop_sequence", "stop")]
        counts = counts.select(pl.all().sum().over(visit))
        is_kept = pl.DataFrame(visit).select(pl.struct(pl.all()).is_first_distinct()).to_series()
        is_kept &= table.raw("stop").is_not_null() | (counts.sum_horizontal() > 0)
    else:
        table = replace(table, cells=table.cells.drop("trip_id", "stop_sequence", strict=False))
    for column in counts:
        table = table.with_numbers(column.name, column)
    # Each event has its own card, fare or device, and all are added up.
    return replace(table.filter(is_kept), unused=())


def _has_kinds(table: Table) -> bool:
    """Whether the rows say what happened in the words of TIDES."""
    return table.raw("event_type").str.to_lowercase().is_in(_KINDS).any()


def _refuse_other_events(table: Table, settings: Settings) -> None:
    """Refuse a log that also has rows for getting off, since those would count as boardings."""
    for position, title in enumerate(table.header):
        if not title or title not in (*table.unused, table.titles.get("event_type")):
            continue
        kinds = table.as_titled(position).drop_nulls().unique(maintain_order=True).head(_MOST_KINDS)
        if others := [kind for kind in kinds if re.match(_NO_BOARDING, kind)]:
            where = settings.demand.where | {title: [kind for kind in kinds if kind not in others]}
            remedy = f"Keep the others with demand.where = {as_toml(where)}."
            raise InputError(
                f"{table.name}, column {title}: rows with {listed(map(repr, others))} are no "
                f"boardings. {remedy if where[title] else 'Add the rows that are.'}"
            )
