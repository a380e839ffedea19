"""Read demand from a table with a row for each pair of places, or for each journey.

A wide table, which has a column of trips for each time of day, is first turned into a long one.
"""

import re
from dataclasses import replace

import polars as pl

from fleetline.demand.files.rows import warn_of_repeats
from fleetline.demand.files.titles import SYNONYMS
from fleetline.demand.files.when import read_date_and_time
from fleetline.demand.records import Records, records_frame
from fleetline.errors import InputError
from fleetline.io.tables.dates import split_stamps
from fleetline.io.tables.header import Layout, warn_of_unused
from fleetline.io.tables.table import Table
from fleetline.io.tables.times import read_times
from fleetline.model.clock import format_clock
from fleetline.model.network import Network
from fleetline.model.notes import note
from fleetline.model.settings import Settings
from fleetline.model.text import listed

PAIRS = Layout(
    "demand",
    ("origin", "destination"),
    ("trips", "time", "date", "group", "keeps_to_line"),
    {
        "origin": (
            *("from", "origin_stop", "origin_id"),
            *("origin_station", "origin_zone", "boarding_stop_id"),
        ),
        "destination": (
            *("to", "destination_stop", "destination_id"),
            *("destination_station", "destination_zone", "alighting_stop_id"),
        ),
        "trips": ("passengers", "ridership", "count", "demand"),
        "time": (*SYNONYMS["time"], "boarding_time"),
        "date": SYNONYMS["date"],
    },
    wide=True,
)
_BEFORE_A_TIME = r"(?i)^(trips|passengers|hour|hr|h|t|x)[\s_.]*(?=\d)"


def read_pairs(table: Table, network: Network | None, settings: Settings) -> Records:
    """Read a long table into records. With no column of trips, each row is one journey."""
    table = _unpivot_times(table)
    form = settings.demand.form
    when = read_date_and_time(table)
    has_trips = "trips" in table.titles
    journeys = form == "journeys" or (not has_trips and _look_like_journeys(table, when["time"]))
    if not has_trips and (form == "pairs" or not journeys):
        raise InputError(
            f"{table.name}: there is no column 'trips'"
            + (f" (it has {listed(map(repr, table.unused))})" if table.unused else "")
            + '. Add it, name it in [demand.columns], or set demand.form = "journeys" if each row '
            "is one journey."
        )
    if journeys and form == "auto":
        table.findings.warn(note("rows-as-journeys", file=table.name, rows=len(table)))
    if not journeys:
        warn_of_unused(table, PAIRS)
        warn_of_repeats(table, ["trips"], "pairs", settings)
    # Fare gates miss some exits. Those are unknown places, which a setting can skip.
    ends = {end: table.text(end, required=not journeys).fill_null("") for end in PAIRS.required}
    trips = table.count("trips", settings.demand.suppressed, required=has_trips).fill_null(1)
    frame = records_frame(
        {**ends, **when, "trips": trips, "group": _groups(table, settings), "row": table.rows}
    )
    if network and table.has("keeps_to_line"):
        ids = [line.id for line in network.lines]
        lines = table.reference("keeps_to_line", ids, "the lines", required=False)
        frame = frame.with_columns(line=lines)
    titles = table.titles["origin"], table.titles["destination"]
    return Records(table.name, frame, instants=journeys, titles=titles)


def _look_like_journeys(table: Table, time: pl.Series) -> bool:
    """Whether the rows of a table with no column of trips are single journeys.

    They need times. Round times beside an unknown column are more likely counts by the hour.
    """
    if "rider_id" in table.unused:  # GTFS-ride's rider_trip.txt has a row for each rider.
        return True
    return time.null_count() < len(time) and (not table.unused or bool((time % 15 != 0).any()))


def _groups(table: Table, settings: Settings) -> pl.Series:
    """Read each row's fare group, which must be one of the scenario's."""
    if table.has("group") and not settings.groups:
        table.findings.warn(note("groups-unused", file=table.name))
        return table.raw("")
    names = [group.name for group in settings.groups]
    return table.reference("group", names, "[[groups]]", required=False)


def _unpivot_times(table: Table) -> Table:
    """Turn columns that are titled with times into rows. Any other table is returned as is."""
    times = {} if table.has("time") else _times(table)
    if not times:
        return table
    if len(set(times.values())) < len(times):
        raise InputError(f"{table.name}: two columns are for the same time. Keep one.")
    titles = [table.header[i] for i in times]
    table.findings.warn(note("columns-as-times", file=table.name, columns=titles))
    shared = table.cells.select(pl.exclude("trips", "time", r"^unused \d+$"), row=table.rows)
    cells = pl.concat(
        shared.with_columns(
            trips=table.raw(f"unused {i}"), time=pl.lit(time), title=pl.lit(table.header[i])
        )
        for i, time in times.items()
    )
    stored = None
    if table.stored is not None:
        stored = pl.concat(table.stored.select(trips=f"unused {i}") for i in times)
    others = [title for title in (*table.unused, table.titles.get("trips")) if title]
    return replace(
        table,
        cells=cells,
        rows=cells["row"],
        titles={**table.titles, "trips": "trips", "time": "time"},
        unused=tuple(title for title in others if title not in titles),
        stored=stored,
    ).filter(cells["trips"].is_not_null())


def _times(table: Table) -> dict[int, str]:
    """Return the time or time band that each unused column's title names, by its position."""
    unused = {i: title for i, title in enumerate(table.header) if title and title in table.unused}
    bare = {i: re.sub(_BEFORE_A_TIME, "", title) for i, title in unused.items()}
    titles = {i: title for i, title in bare.items() if title[:1].isdigit()}
    clocks = split_stamps(pl.Series(titles.values(), dtype=pl.String)).clock.fill_null("")
    starts, lengths, _ = read_times(clocks.to_list())
    return {
        i: format_clock(start) + (f"-{format_clock(start + length)}" if length else "")
        for (i, title), start, length in zip(titles.items(), starts, lengths, strict=True)
        # A bare number may as well be a year or a code.
        if start is not None and not (title.isdigit() and (start % 15 or "trips" in table.titles))
    }
