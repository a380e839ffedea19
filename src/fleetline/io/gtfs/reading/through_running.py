"""Find through running: a vehicle goes on from one trip to the next with its passengers aboard.

Such a chain of trips is one ride. A feed may state it in transfers.txt, or imply it by its blocks
or its times.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import polars as pl

from fleetline.model.directions import goes_on
from fleetline.model.places import Places
from fleetline.model.timetable import (
    BY_CALL,
    MAX_BLOCK_DWELL_S,
    MAX_LINKED_DWELL_S,
    MUST_ALIGHT,
    STAY_SEATED,
    UNLINKED,
    Calls,
)

# Where only their times suggest that two trips are one ride, the dwell must be as short as this.
_MAX_UNBLOCKED_DWELL_S = 120

Chain = tuple[int, ...]  # rows of the runs


def through_rides(
    runs: pl.DataFrame, calls: Sequence[Calls], places: Places, links: pl.DataFrame
) -> Iterator[Chain]:
    """Yield the rides of two or more trips. `runs` are in order of time, and numbered by `row`.

    `links` are the pairs of trips on which passengers may stay in their seat, or may not. Where a
    train splits or joins, a trip is in several rides.
    """
    calls_of_run = runs["calls"].to_list()
    # A part on which people only board, or only alight, is of use once it is joined to another.
    is_ridden = [part.pickup[:-1].any() or part.drop_off[1:].any() for part in calls]
    runs = runs.filter(pl.col("calls").is_in(np.flatnonzero(is_ridden).tolist()))
    onward: dict[int, list[int]] = defaultdict(list)
    for run, next_run in _stated_links(runs, links.filter("in_seat")).iter_rows():
        onward[run].append(next_run)
    reached = set(itertools.chain(*onward.values()))
    banned = links.filter(~pl.col("in_seat"))
    for run, next_run in _implied_links(runs, calls, places, banned).iter_rows():
        if run not in onward and next_run not in reached:
            onward[run].append(next_run)
            reached.add(next_run)

    continued: set[int] = set()
    for first in sorted(onward):
        if first in continued:
            continue
        growing: list[Chain] = [(first,)]
        while growing:
            chain = growing.pop()
            so_far = [calls[calls_of_run[row]] for row in chain]
            nexts = [
                next_run
                for next_run in onward.get(chain[-1], ())
                if _leads_further(places, so_far, calls[calls_of_run[next_run]])
            ]
            growing += [(*chain, next_run) for next_run in nexts]
            continued.update(nexts)
            if not nexts and len(chain) > 1:
                yield chain


def with_links(runs: pl.DataFrame, links: pl.DataFrame) -> pl.DataFrame:
    """Add each run's `link`, and as `linked_s` the start of the run that it is linked to."""
    stated = pl.concat(
        _stated_links(runs, links.filter(in_seat=in_seat)).with_columns(link=link)
        for in_seat, link in ((True, STAY_SEATED), (False, MUST_ALIGHT))
    ).unique("row", keep="first")
    stated = stated.join(runs.select(next="row", linked_s="at_s"), "next").drop("next")
    linked = runs.join(stated, "row", "left", maintain_order="left")
    return linked.with_columns(pl.col("link").fill_null(UNLINKED))


def join_calls(parts: Sequence[Calls], starts_s: Sequence[float]) -> Calls:
    """Join the calls of consecutive trips, which set out `starts_s` after the first."""
    columns = {name: [getattr(part, name).copy() for part in parts] for name in BY_CALL}
    for i, start in enumerate(starts_s[1:], 1):
        start = max(start, columns["departure_s"][i - 1][-1])
        columns["arrival_s"][i] += start
        columns["departure_s"][i] += start
        if parts[i].stops[0] == parts[i - 1].stops[-1]:
            for name in ("arrival_s", "km", "drop_off"):
                columns[name][i][0] = columns[name][i - 1][-1]
            for arrays in columns.values():
                arrays[i - 1] = arrays[i - 1][:-1]
    whole: dict[str, Any] = {name: np.concatenate(arrays) for name, arrays in columns.items()}
    running_s = sum(part.arrival_s[-1] for part in parts)
    return Calls(**whole, idle_s=whole["arrival_s"][-1] - running_s)


def _leads_further(places: Places, so_far: Sequence[Calls], following: Calls) -> bool:
    """Whether the `following` trip reaches a new station, and repeats no segment of the ride.

    This ends a ride whose vehicle is linked from trip to trip all day.
    """
    stops = np.concatenate([part.stops for part in so_far]).tolist()
    onward = following.stops.tolist()
    seen = {places.station[stop] for stop in stops}
    repeats = set(itertools.pairwise(stops)) & set(itertools.pairwise(onward))
    return not repeats and any(places.station[stop] not in seen for stop in onward)


def _stated_links(runs: pl.DataFrame, links: pl.DataFrame) -> pl.DataFrame:
    """Return the `row` and the `next` row of runs that `links` join."""
    ending = runs.join(links, left_on=["feed", "trip_id"], right_on=["feed", "from_trip"])
    starting = runs.with_columns(to_trip="trip_id")
    pairs = _next_start(ending, starting, ["feed", "to_trip"], MAX_LINKED_DWELL_S)
    return pairs.select("row", "next").sort("row", "next")  # A join gives no fixed order.


def _implied_links(
    runs: pl.DataFrame, calls: Sequence[Calls], places: Places, banned: pl.DataFrame
) -> pl.DataFrame:
    """Return the `row` and the `next` row of runs that seem to be one ride, shortest dwell first.

    The second is of the same line, and goes on from where the first ends. It must be next in the
    block or, with no blocks, leave the same stop at once.
    """
    numbers: dict[bytes, int] = {}
    patterns = [numbers.setdefault(trip.stops.tobytes(), i) for i, trip in enumerate(calls)]
    runs = runs.with_columns(pattern=pl.Series(patterns, dtype=pl.Int64).gather(runs["calls"]))
    by_line = runs.group_by("line").agg(pl.col("pattern").unique())
    meeting = pl.DataFrame(
        [
            (line, a, b, bool(calls[a].stops[-1] == calls[b].stops[0]))
            for line, of_line in by_line.iter_rows()
            for a, b in itertools.permutations(of_line, 2)
            if places.together(calls[a].stops[-1], calls[b].stops[0])
            and goes_on(places, calls[a].stops, calls[b].stops)
        ],
        {"line": pl.String, "pattern": pl.Int64, "next_pattern": pl.Int64, "same_stop": pl.Boolean},
        orient="row",
    )
    runs = runs.with_columns(pl.col("block").fill_null(-1))
    ending = runs.join(meeting, ["line", "pattern"])
    starting = runs.with_columns(next_pattern="pattern")
    pairs = _next_start(ending, starting, ["line", "block", "next_pattern"], MAX_BLOCK_DWELL_S)
    banned = banned.select("feed", trip_id="from_trip", next_trip="to_trip")
    successor = runs.select("row", successor=pl.col("row").shift(-1).over("block"))
    return (
        pairs.join(successor, "row")
        .filter(
            pl.when(pl.col("block") >= 0)
            .then(pl.col("next") == pl.col("successor"))
            .otherwise(pl.col("same_stop") & (pl.col("dwell_s") <= _MAX_UNBLOCKED_DWELL_S))
        )
        .join(banned, ["feed", "trip_id", "next_trip"], "anti")
        .sort("dwell_s", "row", "next")
        .select("row", "next")
    )


def _next_start(
    ending: pl.DataFrame, starting: pl.DataFrame, by: list[str], longest_s: int
) -> pl.DataFrame:
    """Pair each of `ending` with the first of `starting` that matches `by` and leaves after it."""
    # The millisecond keeps rounding error from hiding a trip that leaves just as this one ends.
    ends = ending.with_columns(end_s=pl.col("at_s") + pl.col("duration_s") - 1e-3).sort("end_s")
    starts = starting.select(*by, next="row", next_s="at_s", end_s="at_s", next_trip="trip_id")
    pairs = ends.join_asof(starts, on="end_s", by=by, strategy="forward", check_sortedness=False)
    pairs = pairs.with_columns(dwell_s=(pl.col("next_s") - pl.col("end_s")).round())
    return pairs.filter(pl.col("dwell_s") <= longest_s, pl.col("next") > pl.col("row"))
