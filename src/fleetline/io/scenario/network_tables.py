"""The tables of a network, read and checked against each other."""

import math
from collections.abc import Collection
from dataclasses import dataclass

import polars as pl

from fleetline.io.findings import Findings
from fleetline.io.tables.grid import TableSources
from fleetline.io.tables.header import Layout, read_table
from fleetline.io.tables.table import Table
from fleetline.model.settings import Settings
from fleetline.model.values import MAX_LOAD_CV, MAX_MINUTES, MIN_HEADWAY_MIN

_HEADWAYS = ("headway_min", "min_headway_min", "max_headway_min")

LINES = Layout(
    "lines",
    ("line",),
    (
        *("name", *_HEADWAYS, "round_trip_min", "layover_min", "empty_min", "capacity", "limit"),
        *("fixed", "optional", "mode", "fleet", "vehicle_type", "vehicle_types", "load_cv"),
    ),
    {"line": ("route_id", "line_id")},
)
LINE_STOPS = Layout(
    "line_stops",
    ("line", "pattern", "stop", "minutes"),
    (
        *("km", "share", "direction", "pickup", "drop_off", "loop", "coupled"),
        *("timetabled_per_hour", "dwell_min"),
    ),
    {"line": ("route_id", "line_id"), "stop": ("stop_id",)},
)
STOPS = Layout(
    "stops",
    ("stop",),
    ("name", "lat", "lon", "code", "parent", "weight"),
    {
        "stop": ("stop_id",),
        "name": ("stop_name",),
        "lat": ("stop_lat", "latitude"),
        "lon": ("stop_lon", "longitude", "lng"),
        "code": ("stop_code",),
        "parent": ("parent_station",),
    },
)
WALKS = Layout("walks", ("from", "to", "minutes"))
TRANSFERS = Layout("transfers", ("from", "to"), ("from_line", "to_line", "minutes", "forbidden"))
PATTERN = ["line", "pattern"]


@dataclass(frozen=True, eq=False)
class NetworkTables:
    """Typed frames that have every optional column."""

    lines: pl.DataFrame
    stops: pl.DataFrame
    walks: pl.DataFrame
    transfers: pl.DataFrame
    idle_lines: frozenset[str] = frozenset()
    idle_names: frozenset[str] = frozenset()


def read_role(
    sources: TableSources, layout: Layout, findings: Findings, ids: Collection[str] = ()
) -> Table:
    """Read the table of a layout's role. It has no rows if the scenario names none."""
    nothing = pl.DataFrame(schema=dict.fromkeys(layout.required, pl.String))
    return read_table(sources.get(layout.role, nothing), layout, findings, ids)


def read_network_tables(
    sources: TableSources, settings: Settings, findings: Findings
) -> tuple[NetworkTables, pl.DataFrame]:
    """Read and check the tables in `sources`, which has at least `lines` and `line_stops`. The
    latter is returned by itself, since a feed has patterns in its place."""
    tables: dict[str, Table] = {}
    named: dict[str, set[str]] = {"line": set(), "stop": set()}  # by line_stops
    for layout in (LINE_STOPS, LINES, STOPS, WALKS, TRANSFERS):
        with findings.gathering():
            ids = named.get(layout.required[0], ())
            tables[layout.role] = read_role(sources, layout, findings, ids)
            if layout is LINE_STOPS:
                named = {key: set(tables["line_stops"].text(key).drop_nulls()) for key in named}
    if len(tables) < 5:
        findings.stop_on_problems()
    for role, key in (("lines", "line"), ("stops", "stop")):  # Either may have lost its zeros.
        tables[role] = tables[role].with_leading_zeros(
            key, named[key] - set(tables[role].text(key)), only_padding=True
        )
        listed_ids = set(tables[role].text(key).drop_nulls())
        tables["line_stops"] = tables["line_stops"].with_leading_zeros(key, listed_ids)
    lines, stops = read_lines(tables["lines"], settings), _read_stops(tables["stops"])
    line_stops = _read_line_stops(tables["line_stops"])
    line_rows, call_rows = tables["lines"], tables["line_stops"]
    call_rows.reference("line", lines["line"].drop_nulls().to_list(), line_rows.name)
    line_rows.reference("line", set(line_stops["line"].drop_nulls()), call_rows.name)
    if "stops" in sources:
        call_rows.reference("stop", set(stops["stop"].drop_nulls()), tables["stops"].name)
    if lines.is_empty():
        findings.problem(f"{line_rows.name} has no rows. Add a line.")
    known = {*stops["stop"].drop_nulls(), *line_stops["stop"].drop_nulls()}
    transfers = read_transfers(tables["transfers"], known, set(lines["line"].drop_nulls()))
    return NetworkTables(lines, stops, read_walks(tables["walks"], known), transfers), line_stops


def read_lines(table: Table, settings: Settings) -> pl.DataFrame:
    types = [kind.name for kind in settings.vehicle_types]
    fleets = [fleet.name for fleet in settings.fleets]
    return pl.DataFrame(
        [
            table.key("line"),
            table.text("name"),
            *(table.number(c, low=MIN_HEADWAY_MIN, high=MAX_MINUTES) for c in _HEADWAYS),
            table.number("round_trip_min", positive=True, high=100 * MAX_MINUTES),
            *(table.number(column, high=MAX_MINUTES) for column in ("layover_min", "empty_min")),
            table.number("capacity", positive=True),
            table.number("limit", positive=True),
            table.number("load_cv", high=MAX_LOAD_CV),
            table.flag("fixed"),
            table.flag("optional"),
            table.text("mode"),
            table.reference("fleet", fleets, "[[fleets]]", required=False),
            table.reference("vehicle_type", types, "[[vehicle_types]]", required=False),
            _type_lists(table, types),
        ]
    )


def _type_lists(table: Table, known: Collection[str]) -> pl.Series:
    lists = table.text("vehicle_types").str.replace_all(r"\s*[;|,]\s*", ";").str.split(";")
    unknown = lists.list.eval(~pl.element().is_in([*known, ""])).list.any()
    table.report(
        unknown, "vehicle_types", "names a type that [[vehicle_types]] lacks. Add or correct it."
    )
    return lists


def _read_line_stops(table: Table) -> pl.DataFrame:
    frame = pl.DataFrame(
        [
            *(table.text(column, required=True) for column in ("line", "pattern", "stop")),
            table.number("minutes", high=MAX_MINUTES),
            # No two places on earth are much more than 20,000 km apart.
            table.number("km", high=20_000),
            table.number("share", positive=True, high=100),
            table.text("direction"),
            *(table.flag(column) for column in ("pickup", "drop_off", "loop")),
            table.text("coupled"),
            table.number("timetabled_per_hour"),
            table.number("dwell_min", high=MAX_MINUTES),
        ]
    )

    def rows(condition: pl.Expr) -> pl.Series:
        return frame.select(condition.over(PATTERN)).to_series()

    first = rows(pl.int_range(pl.len()) == 0)
    table.filter(~first).number("minutes", required=True, high=MAX_MINUTES)
    table.report(
        first & (frame["minutes"] > 0),
        "minutes",
        "is on a pattern's first stop. Minutes run from the previous stop, so start with 0.",
    )
    table.report(
        ~first & (frame["dwell_min"] > frame["minutes"]),
        "dwell_min",
        "is more than the row's minutes, which include it. Lower it, or raise those.",
    )
    if table.has("km"):
        partial = rows(pl.col("km").slice(1).is_not_null().any()) & frame["km"].is_null() & ~first
        table.report(partial, "km", "is empty, unlike the rest of its pattern. Fill it in.")
    table.report(rows(pl.len() < 2), "pattern", "has one stop. Add the rest, or remove it.")
    for column in ("share", "direction", "loop"):
        differs = rows(pl.col(column) != pl.col(column).drop_nulls().first())
        table.report(differs, column, "differs from the pattern's earlier rows. Give it one value.")
    open_ended = rows(pl.col("stop").first() != pl.col("stop").last())
    table.report(
        frame["loop"] & open_ended & first, "loop", "needs the pattern to end where it starts."
    )
    return frame


def _read_stops(table: Table) -> pl.DataFrame:
    return pl.DataFrame(
        [table.key("stop"), table.text("name"), *read_coordinates(table)]
        + [table.text(column) for column in ("code", "parent")]
        + [table.number("weight")]
    )


def read_coordinates(table: Table) -> list[pl.Series]:
    return [table.number("lat", low=-90, high=90), table.number("lon", low=-180, high=180)]


def read_walks(table: Table, stops: Collection[str]) -> pl.DataFrame:
    """Read the walks, which may also end at places that are not stops."""
    ends = [table.with_leading_zeros(end, stops).text(end, required=True) for end in ("from", "to")]
    return pl.DataFrame([*ends, table.number("minutes", required=True, high=MAX_MINUTES)])


def read_transfers(table: Table, stops: Collection[str], lines: Collection[str]) -> pl.DataFrame:
    """Read the rules for transfers. One that is forbidden gets infinite minutes."""
    forbidden = table.flag("forbidden").fill_null(False)
    table.filter(~forbidden).number("minutes", required=True, high=MAX_MINUTES)
    return pl.DataFrame(
        [
            *(table.reference(end, stops, "the network's stops") for end in ("from", "to")),
            table.reference("from_line", lines, "the lines", required=False),
            table.reference("to_line", lines, "the lines", required=False),
            table.number("minutes", high=MAX_MINUTES),
        ]
    ).with_columns(minutes=pl.when(forbidden).then(math.inf).otherwise("minutes"))
