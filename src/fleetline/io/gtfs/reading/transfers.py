"""Read transfers.txt: the rules for changing vehicles, and the links between trips."""

from collections import Counter

import polars as pl

from fleetline.io.findings import Findings
from fleetline.io.gtfs.reading.feed import Feed, known_references
from fleetline.io.gtfs.reading.stops import minutes_on_foot
from fleetline.model.clock import DAY_S
from fleetline.model.notes import note
from fleetline.model.timetable import Timetable

# These are values of transfer_type.
_FORBIDDEN = 3
_IN_SEAT = 4
_ENDS = ("from", "to")
_NARROWED_BY = ("from_route", "to_route", "from_trip", "to_trip")
_KEY = ("from", "to", "from_line", "to_line")

# This selects the rules that name no route and no trip.
BINDS_EVERYONE = pl.all_horizontal(pl.col(_NARROWED_BY).is_null())


def read_links(feed: Feed) -> pl.DataFrame:
    """Return the linked pairs of trips, and whether passengers may stay `in_seat` between them."""
    table = feed.table("transfers")
    kinds = table.number("transfer_type", high=5)
    trips = {f"{end}_trip": table.raw(f"{end}_trip_id") for end in _ENDS}
    return pl.DataFrame({**trips, "in_seat": kinds == _IN_SEAT}).filter(kinds >= _IN_SEAT).unique()


def read_rules(feed: Feed, stops: pl.DataFrame) -> pl.DataFrame:
    """Return the rules between stops, with any routes and trips that they are limited to.

    Each has its `minutes` if stated, and whether it is `forbidden`. A rule for a stop overrides one
    for its station.
    """
    table = feed.table("transfers")
    table = table.filter(table.number("transfer_type", high=5).fill_null(0) < _IN_SEAT)
    known = pl.concat([stops["stop"], stops["parent"].drop_nulls()])
    for column in ("from_stop_id", "to_stop_id"):
        table = known_references(table, column, known, "stops.txt", needed=False)
    rules = pl.DataFrame(
        {
            **{end: table.raw(f"{end}_stop_id") for end in _ENDS},
            **{column: table.raw(f"{column}_id") for column in _NARROWED_BY},
            "minutes": table.number("min_transfer_time", high=DAY_S) / 60,
            "forbidden": table.number("transfer_type").fill_null(0) == _FORBIDDEN,
        }
    ).with_columns(stations=0)
    platforms = stops.select("parent", "stop").drop_nulls()
    for end in _ENDS:  # A rule for a station holds for each of its stops.
        rules = rules.join(platforms, left_on=end, right_on="parent", how="left")
        rules = rules.with_columns(
            pl.coalesce("stop", end).alias(end), pl.col("stations") + pl.col("stop").is_not_null()
        ).drop("stop")
    key = (*_ENDS, *_NARROWED_BY)
    closest = pl.col("stations") == pl.col("stations").min().over(key)
    return rules.filter(closest).group_by(key).agg(pl.min("minutes"), pl.any("forbidden"))


def transfers_table(
    rules: pl.DataFrame,
    stops: pl.DataFrame,
    runs: pl.DataFrame,
    timetable: Timetable,
    span_s: tuple[int, int],
    findings: Findings,
) -> pl.DataFrame:
    """Return the transfer rules by line, in place of by route or trip.

    A rule for all lines is left out unless it forbids the transfer or takes longer than the walk,
    since the walks already cover it.
    """
    on_foot = minutes_on_foot(stops, rules)
    rules = rules.with_columns(pl.col("minutes").fill_null(on_foot)).filter(
        ~BINDS_EVERYONE | pl.col("forbidden") | (pl.col("minutes") > on_foot)
    )
    lines = pl.Series(timetable.lines).gather(timetable.trips.line)
    running = runs.filter(timetable.under_way(*span_s)[runs["trip"]])
    running = running.with_columns(line=lines.gather(running["trip"]))
    for end in _ENDS:
        rules = _with_line(rules, running, end)
    for_trips = pl.any_horizontal(pl.col("from_trip", "to_trip").is_not_null())
    by_trips = _line_rules_from_trips(rules.filter(for_trips), timetable, span_s, findings)
    others = rules.filter(~for_trips).join(by_trips, _KEY, "anti", nulls_equal=True)
    return (
        pl.concat([part.select(*_KEY, "minutes", "forbidden") for part in (by_trips, others)])
        .group_by(_KEY)
        .agg(pl.max("minutes").round(4), pl.any("forbidden"))
        .with_columns(pl.when(~pl.col("forbidden")).then("minutes"))
        .sort(_KEY)
    )


def _with_line(rules: pl.DataFrame, running: pl.DataFrame, end: str) -> pl.DataFrame:
    """Add the line at one `end` of each rule, and drop rules whose route or trip is not running."""
    route, trip = pl.col(f"{end}_route"), pl.col(f"{end}_trip")
    line = pl.col("line").alias(f"{end}_line")
    by_trip = running.group_by("feed", pl.col("trip_id").alias(f"{end}_trip")).agg(
        line.first(), pl.col("trip").alias(f"{end}_trips")
    )
    by_route = running.select(pl.col("route_id").alias(f"{end}_route"), line).unique()
    named = [
        rules.join(by_trip, ["feed", f"{end}_trip"]),
        rules.filter(trip.is_null()).join(by_route, f"{end}_route"),
        rules.filter(trip.is_null(), route.is_null()),
    ]
    return pl.concat(named, how="diagonal")


def _line_rules_from_trips(
    rules: pl.DataFrame, timetable: Timetable, span_s: tuple[int, int], findings: Findings
) -> pl.DataFrame:
    """Turn rules for single trips into rules for lines, where most of a line's trips have one."""
    bound = rules.group_by(_KEY).agg(
        pl.len(),
        pl.median("minutes"),
        pl.mean("forbidden") > 0.5,
        pl.col("from_trips", "to_trips").explode().drop_nulls().n_unique(),
    )
    calling = _trips_calling(timetable, span_s) if len(bound) else Counter()
    most = [
        all(
            not row[f"{end}_trips"] or 2 * row[f"{end}_trips"] > calling[end, row[end], row[line]]
            for end, line in zip(_ENDS, _KEY[2:], strict=True)
        )
        for row in bound.iter_rows(named=True)
    ]
    usual = pl.Series(most, dtype=pl.Boolean)
    if len(rare := bound.filter(~usual).sort(_KEY)):
        places = timetable.places
        stops = places.names_at(places.index[stop] for stop in rare["from"] if stop in places.index)
        count, example = int(rare["len"].sum()), rare["from"][0]
        findings.warn(note("trip-transfer-rules-unused", stops=stops, rules=count, example=example))
    return bound.filter(usual)


def _trips_calling(timetable: Timetable, span_s: tuple[int, int]) -> Counter[tuple[str, str, str]]:
    """Count the trips that passengers can change `from` and `to`, by stop and line."""
    trips = timetable.trips.take(timetable.under_way(*span_s))
    ids = timetable.places.id
    calling: Counter[tuple[str, str, str]] = Counter()
    alike = Counter(zip(trips.line.tolist(), trips.calls.tolist(), strict=True))
    for (line, calls), count in alike.items():
        stops = timetable.calls[calls].stops.tolist()
        for end, open_stops in zip(_ENDS, (stops[1:], stops[:-1]), strict=True):
            calling.update({(end, ids[stop], timetable.lines[line]): count for stop in open_stops})
    return calling
