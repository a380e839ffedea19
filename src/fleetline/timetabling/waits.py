"""Where an assignment's passengers wait: for any of some lines, or to change between two."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
import polars as pl

from fleetline.model.arrays import Floats, Ints, hours_by, sum_by
from fleetline.model.geometry import WALK_M_PER_MIN
from fleetline.model.outcome import Outcome
from fleetline.model.timetable import Timetable
from fleetline.timetabling.ground import line_numbers, place_numbers

_MOST_WAITS, _MOST_CHANGES = 4_000, 1_500  # The busiest stand for all.
_LEAST_SHARE = 0.05  # of those between two stops, for a pattern to count as one that they wait for
_MARGIN_S = 60  # to spare at a change
_LONGEST_CHANGE_S = 1_800  # Past this, passengers find another way.


class Ride(NamedTuple):
    """A line's trips from one stop to a later one, in a timetable's numbers."""

    line: int
    start: int
    end: int


# When a ride's trips leave its start, or with True when they reach its end.
Times: TypeAlias = Callable[[Ride, bool], Floats]


class Wait(NamedTuple):
    """People who wait for the first of some rides, after another ride or straight from home."""

    people: float
    rides: tuple[Ride, ...]
    arrival: Ride | None = None
    change_s: float = 0.0

    @property
    def lines(self) -> set[int]:
        return {ride.line for ride in (*self.rides, self.arrival) if ride}

    def minutes(self, times: Times, span_s: tuple[int, int]) -> float:
        """That they all wait together."""
        leaves_s = np.sort(np.concatenate([times(ride, False) for ride in self.rides]))
        if self.arrival:
            ready_s = times(self.arrival, True) + self.change_s
            ready_s = ready_s[(span_s[0] <= ready_s) & (ready_s < span_s[1])]
            next_s = np.append(leaves_s, np.inf)[np.searchsorted(leaves_s, ready_s)]
            waits_s = np.minimum(next_s - ready_s, _LONGEST_CHANGE_S)
            return self.people * float(waits_s.mean() if len(waits_s) else _LONGEST_CHANGE_S) / 60
        first, last = np.searchsorted(leaves_s, span_s)
        gaps_s = np.diff(leaves_s[max(first - 1, 0) : last + 1])
        return self.people * float(gaps_s @ gaps_s / (2 * gaps_s.sum() or 1)) / 60


def waits_of(outcome: Outcome, timetable: Timetable) -> list[Wait]:
    """Those that depend on how two lines or more are timed to each other."""
    network = outcome.scenario.network
    at, segments = place_numbers(network.places, timetable.places), network.segments
    line = line_numbers([own.id for own in network.lines], timetable.lines)[segments.line]
    station = np.unique(network.places.station, return_inverse=True)[1]
    hours = hours_by(outcome.flows, outcome.hours)
    first, last = (np.concatenate([getattr(f.legs, n) for f in hours]) for n in ("first", "last"))
    people = np.concatenate([f.legs.per_hour.sum(axis=0) * h for f, h in hours.items()])
    legs = pl.DataFrame(
        {
            "pattern": segments.pattern[first],
            "line": line[first],
            "start": at[segments.from_stop[first]],
            "end": at[segments.to_stop[last]],
            "people": people,
        }
    )
    shared = _busiest(_shared(legs).filter(pl.col("lines").list.len() > 1), _MOST_WAITS)
    waits = [
        Wait(count, tuple(Ride(line, start, end) for line in lines))
        for lines, start, end, count in shared.select("lines", "start", "end", "people").rows()
    ]
    ends = {"line": line, "start": at[segments.from_stop], "end": at[segments.to_stop]}
    on, off = (sum_by(own, people, len(segments)) for own in (first, last))
    changing = _changing(
        outcome,
        station,
        sum_by(station[segments.from_stop], on, len(station)),
        sum_by(station[segments.to_stop], off, len(station)),
    )
    arriving, leaving = (
        _shares(pl.DataFrame(ends | {"station": station[stops], "people": own}))
        for stops, own in ((segments.to_stop, off), (segments.from_stop, on))
    )
    changes = (
        arriving.join(leaving, "station", suffix="_on", maintain_order="left_right")
        .filter(pl.col("line") != pl.col("line_on"))
        .with_columns(
            people=pl.col("share")
            * pl.col("share_on")
            * pl.lit(pl.Series(changing)).gather("station")
        )
    )
    ruled_min = {
        (r.from_stop, r.to_stop): r.minutes for r in timetable.transfers if r.minutes < np.inf
    }
    for row in _busiest(changes, _MOST_CHANGES).iter_rows(named=True):
        arrival = Ride(row["line"], row["start"], row["end"])
        onward = Ride(row["line_on"], row["start_on"], row["end_on"])
        metres = np.nan_to_num(timetable.places.metres(arrival.end, onward.start))
        walk_min = ruled_min.get((arrival.end, onward.start), metres / WALK_M_PER_MIN)
        waits.append(Wait(row["people"], (onward,), arrival, 60 * walk_min + _MARGIN_S))
    return waits


def _shared(legs: pl.DataFrame) -> pl.DataFrame:
    """All who can take the same patterns, as if they waited where most of them do."""
    people = pl.col("people")
    return (
        legs.group_by("start", "end", "pattern", "line", maintain_order=True)
        .agg(people.sum())
        .filter(people > _LEAST_SHARE * people.sum().over("start", "end"))
        .group_by("start", "end", maintain_order=True)
        .agg(people.sum(), patterns=pl.col("pattern").sort(), lines=pl.col("line").unique().sort())
        .with_columns(people.round(6))
        .sort("people", descending=True, maintain_order=True)
        .group_by("patterns", maintain_order=True)
        .agg(pl.first("lines", "start", "end"), people.sum())
    )


def _changing(outcome: Outcome, station: Ints, boardings: Floats, alightings: Floats) -> Floats:
    """By station, those who board but did not set out there. An estimate, since legs do not say."""
    setting_out = np.zeros(len(station))
    for piece, hours in zip(outcome.scenario.demand.slices, outcome.hours, strict=True):
        setting_out += sum_by(
            station[piece.trips.origin], piece.trips.per_hour * hours, len(station)
        )
    changing: Floats = np.clip(boardings - setting_out, 0, alightings)
    in_all = outcome.total(lambda flows, _: flows.boardings - flows.riders)
    return changing * min(in_all / (changing.sum() or 1), 1)


def _shares(segments: pl.DataFrame) -> pl.DataFrame:
    """Each line's part of a station's boardings, or of its alightings."""
    people = pl.col("people")
    return (
        segments.group_by("station", "line", "start", "end", maintain_order=True)
        .agg(people.sum())
        .with_columns(share=people / people.sum().over("station"))
        .filter(people > 0, pl.col("share") > _LEAST_SHARE)
    )


def _busiest(rows: pl.DataFrame, most: int) -> pl.DataFrame:
    """Rounded, so that the order in which threads added up cannot matter."""
    rows = rows.with_columns(pl.col("people").round(3)).filter(pl.col("people") > 0)
    return rows.sort("people", descending=True, maintain_order=True).head(most)
