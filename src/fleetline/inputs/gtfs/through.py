"""Trips that are one ride: a vehicle goes on from one to the next with its passengers aboard."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import polars as pl

from fleetline.model.compass import goes_on
from fleetline.model.network import Places
from fleetline.model.timetable import BY_CALL, Calls

# The longest stand between two trips of one ride, by what shows that they are one.
_STATED_S, _IN_A_BLOCK_S, _BY_TIMES_S = 3_600, 900, 120

Chain = tuple[int, ...]  # rows of the runs


def chains(
    runs: pl.DataFrame, calls: Sequence[Calls], places: Places, links: pl.DataFrame
) -> Iterator[Chain]:
    """The rides of two or more trips. `runs` are in the order of time, with their `row` numbers.

    `links` are pairs of trips on which passengers may stay in their seat, or may not. Where a
    train splits or joins, a trip is in several rides.
    """
    kinds = runs["calls"].to_list()
    ridden = [i for i, own in enumerate(calls) if own.in_service]
    runs = runs.filter(pl.col("calls").is_in(ridden))
    onward: dict[int, list[int]] = defaultdict(list)
    for a, b in _stated(runs, links.filter("in_seat")).iter_rows():
        onward[a].append(b)
    reached = set(itertools.chain(*onward.values()))
    for a, b in _implied(runs, calls, places, links.filter(~pl.col("in_seat"))).iter_rows():
        if a not in onward and b not in reached:
            onward[a].append(b)
            reached.add(b)

    continued: set[int] = set()
    for first in sorted(onward):
        growing: list[Chain] = [] if first in continued else [(first,)]
        while growing:
            chain = growing.pop()
            so_far = [calls[kinds[row]] for row in chain]
            nexts = [
                b for b in onward.get(chain[-1], ()) if _is_new(places, so_far, calls[kinds[b]])
            ]
            growing += [(*chain, b) for b in nexts]
            continued.update(nexts)
            if not nexts and len(chain) > 1:
                yield chain


def joined(parts: Sequence[Calls], starts_s: Sequence[float]) -> Calls:
    """The calls of trips that set out at these times after the first, as one."""
    columns = {name: [getattr(part, name).copy() for part in parts] for name in BY_CALL}
    for i, start in enumerate(starts_s[1:], 1):
        start = max(start, columns["departure_s"][i - 1][-1])
        columns["arrival_s"][i] += start
        columns["departure_s"][i] += start
        if parts[i].stops[0] == parts[i - 1].stops[-1]:
            for name in ("arrival_s", "km", "drop_off"):
                columns[name][i][0] = columns[name][i - 1][-1]
            for own in columns.values():
                own[i - 1] = own[i - 1][:-1]
    whole: dict[str, Any] = {name: np.concatenate(own) for name, own in columns.items()}
    running_s = sum(part.arrival_s[-1] for part in parts)
    return Calls(**whole, idle_s=whole["arrival_s"][-1] - running_s)


def _is_new(places: Places, so_far: Sequence[Calls], following: Calls) -> bool:
    """A vehicle may be linked from trip to trip all day. A ride ends where it only repeats."""
    stops = np.concatenate([part.stops for part in so_far]).tolist()
    onward = following.stops.tolist()
    seen = {places.station[stop] for stop in stops}
    repeats = set(itertools.pairwise(stops)) & set(itertools.pairwise(onward))
    return not repeats and any(places.station[stop] not in seen for stop in onward)


def _stated(runs: pl.DataFrame, links: pl.DataFrame) -> pl.DataFrame:
    ending = runs.join(links, left_on=["feed", "trip_id"], right_on=["feed", "from_trip"])
    pairs = _next_start(
        ending, runs.with_columns(to_trip="trip_id"), ["feed", "to_trip"], _STATED_S
    )
    return pairs.select("row", "next")


def _implied(
    runs: pl.DataFrame, calls: Sequence[Calls], places: Places, banned: pl.DataFrame
) -> pl.DataFrame:
    """A trip, and one of its line that goes on from where it ends; the closest in time first.

    The second is the next in the block, or, with no blocks, one that leaves at once.
    """
    numbers: dict[bytes, int] = {}
    ways = [numbers.setdefault(own.stops.tobytes(), i) for i, own in enumerate(calls)]
    runs = runs.with_columns(way=pl.Series(ways, dtype=pl.Int64).gather(runs["calls"]))
    by_line = runs.group_by("line").agg(pl.col("way").unique())
    meeting = pl.DataFrame(
        [
            (line, a, b, bool(calls[a].stops[-1] == calls[b].stops[0]))
            for line, own in by_line.iter_rows()
            for a, b in itertools.permutations(own, 2)
            if places.together(calls[a].stops[-1], calls[b].stops[0])
            and goes_on(places, calls[a].stops, calls[b].stops)
        ],
        {"line": pl.String, "way": pl.Int64, "next_way": pl.Int64, "same_stop": pl.Boolean},
        orient="row",
    )
    runs = runs.with_columns(pl.col("block").fill_null(-1))
    pairs = _next_start(
        runs.join(meeting, ["line", "way"]),
        runs.with_columns(next_way="way"),
        ["line", "block", "next_way"],
        _IN_A_BLOCK_S,
    )
    successor = runs.select("row", successor=pl.col("row").shift(-1).over("block"))
    return (
        pairs.join(successor, "row")
        .filter(
            pl.when(pl.col("block") >= 0)
            .then(pl.col("next") == pl.col("successor"))
            .otherwise(pl.col("same_stop") & (pl.col("stand_s") <= _BY_TIMES_S))
        )
        .join(
            banned,
            how="anti",
            left_on=["feed", "trip_id", "next_trip"],
            right_on=["feed", "from_trip", "to_trip"],
        )
        .sort("stand_s", "row", "next")
        .select("row", "next")
    )


def _next_start(
    ending: pl.DataFrame, starting: pl.DataFrame, by: list[str], longest_s: int
) -> pl.DataFrame:
    """Each of `ending` with the first of `starting` that is alike and sets out after it ends."""
    ends = ending.with_columns(end_s=pl.col("at_s") + pl.col("duration_s") - 1e-3).sort("end_s")
    starts = starting.select(*by, next="row", next_s="at_s", next_trip="trip_id")
    return (
        ends.join_asof(
            starts,
            left_on="end_s",
            right_on="next_s",
            by=by,
            strategy="forward",
            check_sortedness=False,
        )
        .with_columns(stand_s=(pl.col("next_s") - pl.col("end_s")).round())
        .filter(pl.col("stand_s") <= longest_s, pl.col("next") > pl.col("row"))
    )
