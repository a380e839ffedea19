"""Build a `Timetable` from the feeds' runs, without duplicates and with through rides joined."""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from fleetline.io.findings import Findings
from fleetline.io.gtfs.reading.calls import distinct_calls
from fleetline.io.gtfs.reading.duplicates import mark_duplicates
from fleetline.io.gtfs.reading.through_running import Chain, join_calls, through_rides, with_links
from fleetline.io.scenario.network import indices
from fleetline.model.clock import ROUNDING_S
from fleetline.model.notes import note
from fleetline.model.places import Places
from fleetline.model.text import natural_order
from fleetline.model.timetable import NO_BLOCK, Calls, Timetable, VehicleTrips


def build_timetable(
    runs: pl.DataFrame,
    calls: pl.DataFrame,
    links: pl.DataFrame,
    routes: pl.DataFrame,
    places: Places,
    span_s: tuple[int, int],
    findings: Findings,
) -> tuple[Timetable, pl.DataFrame]:
    """Build the timetable, and return `runs` with the `trip` that each is, is part of, or repeats.

    Warnings are only about what runs within `span_s`.
    """
    lines = natural_order(set(routes["line"]))
    number = pl.col("line").replace_strict(lines, range(len(lines)), return_dtype=pl.Int64)
    names = dict(routes.select("line", pl.coalesce("name", "line")).reverse().iter_rows())
    call_lists, numbers = distinct_calls(calls.with_columns(indices(calls["stop"], places.index)))
    line_name, fixed = pl.col("line").replace(names), pl.col("fixed").any().over("line")
    in_period = (pl.col("at_s") < span_s[1]) & (pl.col("at_s") + pl.col("duration_s") > span_s[0])
    runs = (
        runs.join(numbers, ["feed", "trip_id"])
        .join(routes.select("route_id", "line", line_name=line_name, fixed=fixed), "route_id")
        .with_columns(number=number, in_period=in_period)
        .sort("at_s", "number", "service_id", "trip_id", "day")
    )
    runs = mark_duplicates(runs, call_lists, places, findings)
    originals = _with_blocks(runs.filter("original"), findings)
    links = _without_mixed_links(links, runs, findings)
    rides = list(through_rides(originals, call_lists, places, links))
    trips = _join_rides(with_links(originals, links), rides, call_lists, findings)
    trips = trips.sort("at_s", "row").with_row_index("trip")
    labels = {"0": 0, "1": 1}
    timetable = Timetable(
        places,
        tuple(lines),
        tuple(routes.unique("line", keep="first").sort(number)["mode"]),
        call_lists,
        VehicleTrips(
            id=trips["trip_id"].to_numpy(),
            line=trips["number"].to_numpy(),
            calls=trips["calls"].to_numpy(),
            start_s=trips["at_s"].to_numpy(),
            block=trips["block"].fill_null(NO_BLOCK).to_numpy(),
            direction=trips["direction_id"].replace_strict(labels, default=-1).to_numpy(),
            headway_s=trips["headway_s"].to_numpy(),
            window_start_s=trips["window_start_s"].to_numpy(),
            window_end_s=trips["window_end_s"].to_numpy(),
            is_exact=trips["is_exact"].fill_null(True).to_numpy(),
            link=trips["link"].to_numpy(),
            linked_s=trips["linked_s"].to_numpy(),
            published=np.arange(len(trips)),
            day=trips["day"].to_numpy(),
        ),
        names=names,
    )
    parts = trips.select("trip", row="parts").explode("row")
    parts = parts.group_by("row").agg(pl.first("trip"), trips="trip")
    return timetable, runs.join(parts, "row", maintain_order="left")


def _with_blocks(runs: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """Give each run the number of its `block`, or null if its block_id does not identify a vehicle.

    A block is ignored if its trips overlap. All of a feed's blocks are ignored if none has two
    trips.
    """
    block = ["feed", "day", "block_id"]
    named = pl.col("block_id").is_not_null() & ~pl.col("by_frequency")
    free_s = (pl.col("at_s") + pl.col("duration_s")).shift()
    runs = runs.with_columns(
        overlaps=(named & (pl.col("at_s") < free_s - ROUNDING_S)).any().over(block)
    )
    if len(broken := runs.filter("overlaps", "in_period")["block_id"].unique(maintain_order=True)):
        findings.warn(note("blocks-overlap", blocks=broken))
    runs = runs.with_columns(chained=named & (pl.len().over(block) > 1))
    usable = named & ~pl.col("overlaps") & pl.col("chained").any().over("feed")
    return runs.with_columns(block=pl.when(usable).then(pl.first("row").over(block)))


def _without_mixed_links(
    links: pl.DataFrame, runs: pl.DataFrame, findings: Findings
) -> pl.DataFrame:
    """Drop in-seat links between a fixed line and a planned one, since a ride has one line."""
    trips = runs.group_by("feed", "trip_id").agg(
        pl.first("line", "line_name", "fixed"), pl.any("in_period")
    )
    for end in ("from", "to"):
        at_end = trips.select("feed", pl.exclude("feed").name.prefix(f"{end}_"))
        links = links.join(
            at_end, left_on=["feed", f"{end}_trip"], right_on=["feed", f"{end}_trip_id"]
        )
    mixed = pl.col("in_seat") & (pl.col("from_fixed") != pl.col("to_fixed"))
    if len(parted := links.filter(mixed, "from_in_period")):
        names = dict(trips.select("line", "line_name").iter_rows())
        lines, pairs = _line_pairs(parted.select("from_line", "to_line").rows(), names)
        findings.warn(note("in-seat-link-to-fixed-line", lines=lines, pairs=pairs))
    return links.filter(~mixed).select("feed", "from_trip", "to_trip", "in_seat")


def _join_rides(
    runs: pl.DataFrame, rides: Sequence[Chain], call_lists: list[Calls], findings: Findings
) -> pl.DataFrame:
    """Replace the runs of each through ride by one row with their `parts`, and extend `call_lists`.

    A ride over several lines belongs to the first of them in the order of their ids.
    """
    runs = runs.with_columns(parts=pl.concat_list("row"))
    if not rides:
        return runs
    calls, at_s, line, number, in_period = (
        runs[name].to_list() for name in ("calls", "at_s", "line", "number", "in_period")
    )
    known: dict[tuple[tuple[int, float], ...], int] = {}
    numbers = []
    for ride in rides:
        key = tuple((calls[row], at_s[row] - at_s[ride[0]]) for row in ride)
        if key not in known:
            known[key] = len(call_lists)
            parts = [call_lists[i] for i, _ in key]
            call_lists.append(join_calls(parts, [start_s for _, start_s in key]))
        numbers.append(known[key])
    names = dict(runs.select("line", "line_name").iter_rows())
    owners = [min(ride, key=number.__getitem__) for ride in rides]
    if moved := [
        (line[row], line[owner])
        for ride, owner in zip(rides, owners, strict=True)
        for row in ride
        if in_period[row] and names[line[row]] != names[line[owner]]
    ]:
        lines, pairs = _line_pairs(moved, names)
        findings.warn(note("through-rides-joined", lines=lines, pairs=pairs))
    whole = runs[[ride[0] for ride in rides]].with_columns(
        *runs[[ride[-1] for ride in rides]].select("link", "linked_s"),
        calls=pl.Series(numbers),
        number=runs["number"].gather(owners),
        parts=pl.Series([list(ride) for ride in rides]),
    )
    # Where a train splits, only one portion keeps the block of the shared first trip.
    whole = whole.with_columns(block=pl.when(pl.col("row").is_first_distinct()).then("block"))
    return pl.concat([runs.filter(~pl.col("row").is_in(np.concatenate(rides))), whole])


def _line_pairs(
    ids: Sequence[tuple[str, str]], names: Mapping[str, str]
) -> tuple[dict[str, str], list[tuple[str, str]]]:
    """Return the names of the lines in some pairs, by id, and the distinct pairs by name."""
    lines = {line: names[line] for pair in ids for line in pair}
    return lines, sorted({(names[a], names[b]) for a, b in ids})
