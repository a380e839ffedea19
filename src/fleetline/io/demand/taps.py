"""Read a farebox's log, which has a row for each boarding and no column of counts."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace

import polars as pl

from fleetline.errors import InputError
from fleetline.io.demand.pairs import read_date_and_time
from fleetline.io.demand.titles import SYNONYMS
from fleetline.io.tables.header import Layout
from fleetline.io.tables.table import Table
from fleetline.model.clock import format_clock
from fleetline.model.notes import note
from fleetline.model.settings import Period
from fleetline.model.text import listed

TAPS = Layout("demand", ("stop",), ("line", "direction", "time", "date"), SYNONYMS)
_NO_BOARDING = (
    r"(?i)^(passenger )?(exit|alight(ed|ing)?|(tap|check|touch)[-_ ]?(off|out)|off|void(ed)?)$"
)
_ROUND_MIN = 5  # Intervals start at multiples of this.


def are_taps(table: Table) -> bool:
    """Whether the rows are single boardings. Rows at round times are more likely counts by the hour
    under a title that is not known."""
    return are_moments(read_date_and_time(replace(table, findings=table.findings.aside())))


def are_moments(when: Mapping[str, pl.Series]) -> bool:
    """Whether some rows' times are the moments of events, and not the starts of intervals."""
    return not when["minutes"].count() and bool((when["time"] % _ROUND_MIN != 0).any())


def in_bands(time: pl.Series, period: Period) -> dict[str, pl.Series]:
    """Return the `time` and the `minutes` of each moment's band, which lies within one slice."""
    band_min = math.gcd(3_600, *(round(60 * edge_min) for edge_min in period.edges_min)) / 60
    return {
        "time": time // band_min * band_min,
        "minutes": pl.repeat(band_min, len(time), eager=True),
    }


def counted_taps(table: Table, period: Period) -> Table:
    """Turn each tap into a count of one boarding, in a band that lies within one slice."""
    _refuse_other_events(table)
    table.findings.warn(note("rows-as-boardings", file=table.name, rows=len(table)))
    when = read_date_and_time(table)
    table.findings.stop_on_problems()
    starts, minutes = in_bands(when["time"], period).values()
    bands = {s: f"{format_clock(s)}-{format_clock(s + minutes[0])}" for s in starts.unique()}
    table = table.with_cells(starts.replace_strict(bands, return_dtype=pl.String).alias("time"))
    table = table.with_cells(when["date"].cast(pl.String).alias("date"))
    table = table.with_numbers("boardings", pl.repeat(1, len(table), eager=True))
    return replace(table, unused=())  # Each tap has its own card and fare, and all are added up.


def _refuse_other_events(table: Table) -> None:
    """Refuse a log that also has rows for getting off, since those would count as boardings."""
    for position, title in enumerate(table.header):
        if title not in table.unused:
            continue
        kinds = table.as_titled(position).drop_nulls().unique(maintain_order=True)
        if others := [kind for kind in kinds.head(100) if re.match(_NO_BOARDING, kind)]:
            kept = next((kind for kind in kinds if kind not in others), "...")
            raise InputError(
                f"{table.name}, column {title}: rows with {listed(map(repr, others))} are no "
                f'boardings. Keep the others, as in demand.where = {{ "{title}" = ["{kept}"] }}.'
            )
