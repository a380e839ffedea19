"""Read GTFS-ride's ridership.txt, which has totals over spans of days by route, stop or trip."""

import polars as pl

from fleetline.demand.counts.sample import warn_of_no_expansion, warn_of_trips_not_run
from fleetline.demand.counts.table import COUNTS, SCHEMA, Counts, TotalsBy
from fleetline.demand.day.timing import refuse_days
from fleetline.demand.files.mean_day import Count, mean_day, one_level
from fleetline.demand.files.ridership_days import Operations, like_days, likeness, read_spans
from fleetline.demand.files.rows import warn_of_repeats
from fleetline.demand.places import Gazetteer
from fleetline.errors import InputError
from fleetline.io.gtfs.reading.service import FeedService
from fleetline.io.gtfs.reading.source import whole_day_service
from fleetline.io.tables.header import Layout, warn_of_unused
from fleetline.io.tables.table import Table
from fleetline.model.clock import DAY_MIN, WEEKDAYS
from fleetline.model.notes import note
from fleetline.model.settings import Settings

_AMOUNTS = ("total_boardings", "total_alightings", "avg_boardings", "avg_alightings")
RIDERSHIP = Layout(
    "demand",
    ("ridership_start_date", "ridership_end_date"),
    (
        *(*_AMOUNTS, "stdev_boardings", "stdev_alightings"),
        *("ridership_start_time", "ridership_end_time", "service_id", *WEEKDAYS),
        *("agency_id", "route_id", "direction_id", "trip_id", "stop_id"),
    ),
    {
        "total_boardings": ("ridership_count",),
        "avg_boardings": ("average_boardings",),
        "avg_alightings": ("average_alightings",),
        "ridership_start_time": ("service_start_time",),
        "ridership_end_time": ("service_end_time",),
    },
)
# The first fields of a `Count`, by their names in the table of counts.
_COLUMNS = ("line", "direction", "trip_id", "time", "minutes", "stop", *COUNTS, "row")


def read_ridership(table: Table, places: Gazetteer, settings: Settings) -> Counts:
    """Read the riders of a mean day like the scenario's, in as much detail as the file has."""
    refuse_days(settings, f"{table.name} says itself how many days each total covers")
    if not table.has("total_boardings") and not table.has("avg_boardings"):
        raise InputError(
            f"{table.name} has no boardings. Fill in total_boardings or avg_boardings."
        )
    warn_of_unused(table, RIDERSHIP)
    warn_of_repeats(table, [*_AMOUNTS, "stdev_boardings", "stdev_alightings"], "totals", settings)
    service = whole_day_service(settings, table.findings)
    counts = _of_running_trips(_read_counts(table, places, service, settings), service, table)
    by_route = any(count.route for count in counts)
    counts = [count for count in counts if (count.route if by_route else count.stop)]
    if not counts:
        raise InputError(f"{table.name} has totals for no route and no stop. Fill in route_id.")
    means = list(mean_day(counts, settings.network.date))
    if blanks := sum(count.boardings is None and count.trip is None for count in means):
        table.findings.warn(note("ridership-missing", file=table.name, counts=blanks))
    means = [count for count in means if count.boardings is not None]
    if not means:
        raise InputError(f"{table.name} has only blank counts for such a day. Fill them in.")
    kept = list(one_level(means, settings.period))
    days = [len(count.days) for count in kept]
    is_part = len(kept) < len(means) or len(counts) < len(table)
    table.findings.warn(
        note(
            "ridership-divided-by-days",
            file=table.name,
            has_totals=table.has("total_boardings"),
            least=min(days),
            most=max(days),
            rows_left_out=is_part,
        )
    )
    if any(0 < likeness(count.days, settings.network.date) < 1 for count in kept):
        table.findings.warn(note("ridership-mixes-days", file=table.name))
    schema = {column: SCHEMA[column] for column in _COLUMNS}
    frame = pl.DataFrame([count[: len(schema)] for count in kept], schema, orient="row")
    if not frame["alightings"].sum():
        frame = frame.with_columns(alightings=None)
    totals_by: TotalsBy = "line" if by_route else "stop"
    if by_route and any(frame[key].count() for key in ("direction", "trip_id", "stop")):
        if places.network.zoned:
            table.findings.warn(note("ridership-detail-unused", file=table.name))
        else:
            totals_by = None
    return Counts.of(table, _by_departure(frame, service), totals_by, by_trip=True).as_whole_days()


def _by_departure(frame: pl.DataFrame, service: FeedService | None) -> pl.DataFrame:
    """Set each trip's `time` to the minute at which it is halfway.

    A trip in frequencies.txt has many departures, so its count is split equally over those in the
    row's time band.
    """
    is_of_trip = pl.col("trip_id").fill_null("") != ""
    others = frame.filter(~is_of_trip).with_columns(trip_id=pl.lit(None, pl.String))
    if not service:
        return others
    middle = (pl.col("at_s") + pl.col("duration_s") / 2) / 60
    runs = service.runs.filter(day=0).select("trip_id", middle=middle).unique(maintain_order=True)
    is_in_band = ((pl.col("middle") - pl.col("time")) % DAY_MIN < pl.col("minutes")).fill_null(True)
    rows = frame.join(runs, "trip_id", maintain_order="left_right")
    rows = rows.filter(is_in_band | ~is_in_band.any().over("row")).with_columns(
        pl.col(COUNTS) / pl.len().over("row"), time="middle", minutes=pl.lit(None, pl.Float64)
    )
    return pl.concat([rows.drop("middle"), others])


def _read_counts(
    table: Table, places: Gazetteer, service: FeedService | None, settings: Settings
) -> list[Count]:
    """Read the rows for days like the scenario's, each as a total over its days."""
    operations = Operations(service)
    known = {"route_id": operations.trips["route_id"], "trip_id": operations.trips["trip_id"]}
    for column, ids in known.items():
        table = table.with_leading_zeros(column, set(ids)) if table.has(column) else table
    direction = table.number("direction_id", high=1).cast(pl.Int64).cast(pl.String)
    keys = {key: table.text(f"{key}_id") for key in ("route", "trip", "stop")}
    amounts = {column: table.count(column, settings.demand.suppressed) for column in _AMOUNTS}
    rows = pl.DataFrame(keys | amounts | {"direction": direction, "row": table.rows})
    trips = operations.trips.unique("trip_id", keep="first").rename({"trip_id": "trip"})
    rows = rows.hstack(_read_bands(table)).join(trips, "trip", "left", maintain_order="left")
    lines = places.network.lines
    only_line = pl.when(pl.col("direction").is_not_null() & (len(lines) == 1))
    rows = rows.with_columns(
        route=pl.coalesce("route", "route_id", only_line.then(pl.lit(lines[0].id))),
        direction=pl.coalesce("direction_id", "direction"),
        trip_service="service_id",
    )
    spans = read_spans(table, rows, operations)
    days = like_days(table, set(spans), operations, settings.network.date)
    if not days:
        raise InputError(
            f"{table.name} has no totals for a day like the scenario's. Change the date."
        )
    day_counts = pl.Series([len(days.get(span, ())) for span in spans])
    on, off = (
        pl.coalesce(f"total_{end}", pl.col(f"avg_{end}") * day_counts)
        for end in ("boardings", "alightings")
    )
    # Blank boardings are 0 at a stop where people alight. On a whole route they equal the
    # alightings.
    implied = pl.when(off > 0).then(pl.when(pl.col("stop").is_null()).then(off).otherwise(0.0))
    if blanks := rows.filter(on.is_null() & (implied == 0) & (day_counts > 0)).height:
        table.findings.warn(note("ridership-without-boardings", file=table.name, rows=blanks))
    rows = rows.with_columns(boardings=pl.coalesce(on, implied), alightings=off.fill_null(0))
    return [
        Count._make((*row, span.service, days[span]))
        for row, span in zip(
            rows.select(Count._fields[: len(_COLUMNS)]).iter_rows(), spans, strict=True
        )
        if span in days
    ]


def _read_bands(table: Table) -> pl.DataFrame:
    """Read each row's `time` and `minutes`, and whether it `ends_next_day`."""
    columns = "ridership_start_time", "ridership_end_time"
    start, end = (table.moment(column)[1] for column in columns)
    for column, other in (columns, columns[::-1]):
        alone = table.raw(column).is_null() & table.raw(other).is_not_null()
        table.report(alone, column, f"is empty, unlike {other}. Fill in both, or neither.")
    # A band that ends at 08:59:59 is meant to reach the next one.
    minutes = pl.lit(end.round() - start.round())
    return pl.select(
        time=start.round(),
        minutes=pl.when(minutes > 0).then(minutes).otherwise((minutes - 1) % DAY_MIN + 1),
        ends_next_day=(end <= start).fill_null(False),
    )


def _of_running_trips(
    counts: list[Count], service: FeedService | None, table: Table
) -> list[Count]:
    """Leave out the counts of trips that do not run on the scenario's date.

    If none of the trips runs, all counts are kept without their trip ids, and are summed by route.
    """
    trips = dict.fromkeys(count.trip for count in counts if count.trip)
    running = set(service.runs.filter(day=0)["trip_id"]) if service else set()
    others = [trip for trip in trips if trip not in running]
    if not others:
        return counts
    if service and len(others) < len(trips):
        warn_of_trips_not_run(table, others, service)
        return [count for count in counts if not count.trip or count.trip in running]
    warn_of_no_expansion(table, service)
    # The empty id keeps the sum of the trips apart from any total that the route has too.
    return [count._replace(trip="") if count.trip else count for count in counts]
