"""Boardings and alightings by stop, fitted to trips from stop to stop along each line."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import polars as pl

from fleetline.errors import InputError
from fleetline.inputs.demand.pairs import WHEN, read_when
from fleetline.inputs.demand.records import SCHEMA, Records, records_frame
from fleetline.inputs.gtfs.feed import Feed
from fleetline.inputs.gtfs.timetable import read_calls
from fleetline.inputs.tables.header import Layout
from fleetline.inputs.tables.table import Table
from fleetline.model.arrays import Bools, Floats, sum_by
from fleetline.model.network import Network
from fleetline.model.settings import Settings
from fleetline.model.text import amount, counted, listed

COUNTS = Layout(
    "demand",
    ("stop", "boardings", "alightings"),
    (
        *("line", "pattern", "direction", "time", "date"),
        *("trip_id", "stop_sequence", "record_use", "service_arrival_time"),
    ),
    {
        "stop": ("stop_id",),
        "boardings": ("ons", "on", "board"),
        "alightings": ("offs", "off", "alight"),
        "line": ("route_id", "route"),
        "direction": ("direction_id",),
        "date": WHEN["date"],
        "time": (*WHEN["time"], "service_departure_time"),
    },
)

Run = tuple[list[list[str]], pl.DataFrame]  # stop sequences, and the counts made along them


def read_counts(table: Table, network: Network, settings: Settings) -> Records:
    by_trip = table.has("trip_id") and table.has("stop_sequence")
    if by_trip:
        table = table.filter(table.raw("record_use").ne_missing("1"))  # 1: a row with no counts
    runs = _by_trip(table, settings) if by_trip else _by_line(table, network)
    parts, boarded, misfit = [pl.DataFrame(schema=SCHEMA)], 0.0, 0.0
    for sequences, counts in runs:
        stops = list(dict.fromkeys(stop for sequence in sequences for stop in sequence))
        index = counts["stop"].replace_strict(stops, range(len(stops))).to_numpy()
        on, off = (
            sum_by(index, counts[c].to_numpy(), len(stops)) for c in ("boardings", "alightings")
        )
        trips = fit_trips(on, off, _onward(sequences, stops))
        boarded, misfit = boarded + on.sum(), misfit + np.abs(trips.sum(axis=0) - off).sum()
        origin, destination = np.nonzero(trips > 1e-9)
        names = pl.Series(stops)
        ends = {"origin": names[origin], "destination": names[destination]}
        part = records_frame({**ends, "trips": pl.Series(trips[origin, destination])})
        parts.append(
            part.with_columns(
                pl.lit(counts[c][0], SCHEMA[c]).alias(c) for c in ("time", "date", "row")
            )
        )
    table.findings.warn(
        f"Trips are estimated from the counts in {table.name}, and carry no transfers: each "
        f"boarding is a trip. The fit keeps all {amount(boarded)} boardings"
        + (f", and misses the alightings by {amount(misfit)}." if misfit > 1e-3 * boarded else ".")
    )
    return Records(table.name, pl.concat(parts), by_trip, estimated=True, titles=("stop", "stop"))


def fit_trips(boardings: Floats, alightings: Floats, onward: Bools) -> Floats:
    """The most even matrix with these totals, by iterative proportional fitting.

    Counts seldom balance, so boardings have the last word. Those with nowhere to go stay on the
    diagonal, where they are reported as ending where they start.
    """
    allowed, pull = onward.astype(np.float64), np.ones(len(boardings))
    wanted = alightings + 1e-12 * (1 + boardings.sum())
    wanted *= max(boardings.sum(), 1e-300) / wanted.sum()
    for _ in range(2_000):
        push = boardings / np.maximum(allowed @ pull, 1e-280)
        reached = (push * allowed.any(axis=1)) @ allowed * pull
        if np.abs(reached - wanted).max() <= 1e-10 * boardings.sum():
            break
        pull = pull * np.divide(wanted, reached, out=np.zeros_like(pull), where=reached > 0)
        pull = np.maximum(pull / max(pull.max(), 1e-280), 1e-200)
    weights = allowed * pull + np.diag(~onward.any(axis=1))
    trips: Floats = boardings[:, None] * weights / weights.sum(axis=1, keepdims=True)
    return trips


def _onward(sequences: Sequence[Sequence[str]], stops: list[str]) -> Bools:
    position = {stop: i for i, stop in enumerate(stops)}
    onward = np.zeros((len(stops), len(stops)), np.bool_)
    for sequence in sequences:
        visits = np.array([position[stop] for stop in sequence])
        earlier, later = np.triu_indices(len(visits), 1)
        onward[visits[earlier], visits[later]] = True
    np.fill_diagonal(onward, False)
    return onward


def _counts(table: Table) -> dict[str, Any]:
    counts = {column: table.number(column) for column in ("boardings", "alightings")}
    if blanks := sum(values.null_count() for values in counts.values()):
        table.findings.warn(f"{table.name}: {counted(blanks, 'count')} missing, taken as 0.")
    filled = {column: values.fill_null(0) for column, values in counts.items()}
    return {"stop": table.text("stop", required=True), **filled, "row": table.rows}


def _by_line(table: Table, network: Network) -> Iterator[Run]:
    lines = {line.id: i for i, line in enumerate(network.lines)}
    lines |= {
        route: i for line, i in lines.items() for route in line.split("+") if route not in lines
    }
    if not table.has("line") and len(network.lines) > 1:
        raise InputError(
            f"{table.name}: there is no column 'line'. Add it, or name it in [demand.columns]."
        )
    line = table.reference("line", lines, "the network's lines", required=table.has("line"))
    way = "pattern" if table.has("pattern") else "direction"
    counts = pl.DataFrame(
        {**_counts(table), **read_when(table), "line": line, "way": table.text(way)}
    )
    table.findings.stop_on_problems()
    two_way = []
    for (name, chosen), own in counts.group_by("line", "way", maintain_order=True):
        patterns = [p for p in network.patterns if p.line == lines.get(str(name), 0)]
        picked = [p for p in patterns if chosen in (None, p.id, p.direction)]
        sequences = [[network.places.id[stop] for stop in p.stops] for p in picked]
        rows = table.filter(table.rows.is_in(own["row"].implode()))
        if not picked:
            ways = listed(
                dict.fromkeys(repr(getattr(p, way.replace("pattern", "id"))) for p in patterns)
            )
            rows.report(rows.rows > 0, way, f"is not a {way} of line {name}. Use one of {ways}.")
            continue
        served = list(dict.fromkeys(stop for sequence in sequences for stop in sequence))
        rows.reference("stop", served, f"the stops of line {name}")
        if not set(own["stop"]) <= set(served):
            continue
        onward = _onward(sequences, served)
        if chosen is None and (onward & onward.T).sum() > onward.sum() / 2:
            two_way.append(str(name))
        yield from (
            (sequences, part) for _, part in own.group_by("date", "time", maintain_order=True)
        )
    if two_way:
        table.findings.warn(
            f"{table.name}: line {listed(two_way)} serves its stops both ways, so the direction "
            "of its passengers is a guess. Add a column 'direction'."
        )


def _by_trip(table: Table, settings: Settings) -> Iterator[Run]:
    """GTFS-ride. Trips with the same stops are fitted together, in the slice of their middle."""
    counts = pl.DataFrame(
        {
            **_counts(table),
            "trip_id": table.text("trip_id", required=True),
            "sequence": table.number("stop_sequence", required=True),
            "date": table.date("date", required=table.has("date")),
            "time": table.moment("time")[1].fill_null(table.moment("service_arrival_time")[1]),
        }
    ).sort("sequence")
    trip = ["date", "trip_id"]
    counts = counts.with_columns(time=((pl.min("time") + pl.max("time")) / 2).over(trip))
    if counts["time"].has_nulls():
        scheduled = _scheduled_middles(table, settings)
        counts = counts.with_columns(
            pl.col("time").fill_null(pl.col("trip_id").replace_strict(scheduled, default=None))
        )
        untimed = table.rows.is_in(counts.filter(pl.col("time").is_null())["row"].implode())
        table.report(
            untimed,
            "trip_id",
            "has no time in the feed. Correct it, or add service_departure_time.",
        )
    table.findings.stop_on_problems()
    edges = pl.Series(settings.period.edges_min)
    counts = counts.with_columns(
        stops=pl.col("stop").implode().over(trip),
        slice=edges.search_sorted(counts["time"], "right"),
    )
    for _, own in counts.group_by("stops", "date", "slice", maintain_order=True):
        yield [own["stops"][0].to_list()], own


def _scheduled_middles(table: Table, settings: Settings) -> dict[str, float]:
    middles: dict[str, float] = {}
    for name in settings.network.feeds:
        feed = Feed(name, table.findings)
        times = feed.table("stop_times")
        wanted = set(table.raw("trip_id")) - set(feed.table("frequencies").raw("trip_id"))
        calls = read_calls(times.filter(times.raw("trip_id").is_in(list(wanted))))
        middle = (pl.first("departure") + pl.last("arrival")) / 120
        middles.update(calls.group_by("trip_id").agg(middle).iter_rows())
    return middles
