"""Find the waits in an assignment that depend on how lines are timed to each other.

Passengers wait either for the first of several lines that share a stretch, or to transfer from one
line to another. `offsets.py` times the lines so that these waits are short.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from fleetline.model.arrays import Floats, Ints, hours_by, sum_by
from fleetline.model.geometry import WALK_M_PER_MIN
from fleetline.model.outcome import Outcome
from fleetline.model.places import Places
from fleetline.model.timetable import Timetable
from fleetline.service import tuning
from fleetline.service.merged_network import line_numbers, place_numbers


class LineRide(NamedTuple):
    """A ride on one line from a stop to a later one, all as the timetable numbers them."""

    line: int
    start: int
    end: int


class Wait(NamedTuple):
    """People who wait for the first of some rides, after a `feeder` ride or from a random time."""

    people: float
    rides: tuple[LineRide, ...]
    feeder: LineRide | None = None
    transfer_s: float = 0.0  # from the feeder's arrival until they can board

    @property
    def lines(self) -> set[int]:
        return {ride.line for ride in (*self.rides, self.feeder) if ride}


class _Ridership(NamedTuple):
    """An assignment's legs, and its segments as the timetable numbers their lines and stops."""

    first: Ints  # by leg: the segment where it boards
    last: Ints  # by leg: the segment after which it alights
    people: Floats  # by leg, in all the periods
    pattern: Ints  # by segment, as are the rest
    line: Ints
    start: Ints
    end: Ints


def waits_of(outcomes: Sequence[Outcome], timetable: Timetable) -> list[Wait]:
    """Return the busiest waits of some periods together: on shared stretches, then at transfers."""
    parts: list[_Ridership] = []
    setting_out = np.zeros(len(timetable.places))
    routes: dict[tuple[int, bytes], int] = {}  # A pattern has one number in all the periods.
    for outcome in outcomes:
        network, demand = outcome.scenario.network, outcome.scenario.demand
        segments, hours = network.segments, hours_by(outcome.flows, outcome.hours)
        stops = place_numbers(network.places, timetable.places)
        lines = line_numbers([line.id for line in network.lines], timetable.lines)
        keys = ((lines[p.line], stops[p.stops].tobytes()) for p in network.patterns)
        patterns = np.array([routes.setdefault(key, len(routes)) for key in keys])
        earlier = sum(len(part.line) for part in parts)
        parts.append(
            _Ridership(
                first=np.concatenate([flows.legs.first for flows in hours]) + earlier,
                last=np.concatenate([flows.legs.last for flows in hours]) + earlier,
                people=np.concatenate([f.legs.per_hour.sum(axis=0) * h for f, h in hours.items()]),
                pattern=patterns[segments.pattern],
                line=lines[segments.line],
                start=stops[segments.from_stop],
                end=stops[segments.to_stop],
            )
        )
        for each, slice_hours in zip(demand.slices, outcome.hours, strict=True):
            origins = stops[each.trips.origin]
            setting_out += sum_by(origins, each.trips.per_hour * slice_hours, len(setting_out))
    ridership = _Ridership(*map(np.concatenate, zip(*parts, strict=True)))
    transfers = sum(o.total(lambda flows, _: flows.boardings - flows.riders) for o in outcomes)
    flows = _transfer_flows(ridership, timetable.places, setting_out, transfers)
    return _shared_waits(ridership) + _transfer_waits(flows, timetable)


def _shared_waits(ridership: _Ridership) -> list[Wait]:
    """Return the waits of people who can take any of several lines.

    All who choose among the same patterns are counted as waiting where most of them do.
    """
    legs = pl.DataFrame(
        {
            "pattern": ridership.pattern[ridership.first],
            "line": ridership.line[ridership.first],
            "start": ridership.start[ridership.first],
            "end": ridership.end[ridership.last],
            "people": ridership.people,
        }
    )
    people = pl.col("people")
    by_choice = (
        legs.group_by("start", "end", "pattern", "line", maintain_order=True)
        .agg(people.sum())
        .filter(people > tuning.MIN_FLOW_SHARE * people.sum().over("start", "end"))
        .group_by("start", "end", maintain_order=True)
        .agg(people.sum(), patterns=pl.col("pattern").sort(), lines=pl.col("line").unique().sort())
        .with_columns(people.round(6))
        .sort("people", descending=True, maintain_order=True)
        .group_by("patterns", maintain_order=True)
        .agg(pl.first("lines", "start", "end"), people.sum())
        .filter(pl.col("lines").list.len() > 1)
    )
    busiest = _busiest(by_choice, tuning.MAX_SHARED_WAITS)
    return [
        Wait(count, tuple(LineRide(line, start, end) for line in lines))
        for lines, start, end, count in busiest.select("lines", "start", "end", "people").rows()
    ]


def _transfer_flows(
    ridership: _Ridership, places: Places, setting_out: Floats, total: float
) -> pl.DataFrame:
    """Estimate the people who transfer from each arriving segment to each one of another line.

    Legs do not record transfers, so a station's are split by the segments' shares of its alightings
    and boardings. The onward segment's columns end in `_on`.
    """
    _, station = np.unique(places.station, return_inverse=True)
    from_station, to_station = station[ridership.start], station[ridership.end]
    boardings = sum_by(ridership.first, ridership.people, len(ridership.line))
    alightings = sum_by(ridership.last, ridership.people, len(ridership.line))
    # Those who board at a station but did not set out there have changed vehicles.
    by_station = np.clip(
        sum_by(from_station, boardings, len(station)) - sum_by(station, setting_out, len(station)),
        0,
        sum_by(to_station, alightings, len(station)),
    )
    # Those who walk to their first stop look like transfers, so the true total caps the estimate.
    by_station *= min(total / (by_station.sum() or 1), 1)
    transferring = pl.lit(pl.Series(by_station)).gather("station")
    arriving = _station_shares(ridership, to_station, alightings)
    leaving = _station_shares(ridership, from_station, boardings)
    return (
        arriving.join(leaving, "station", suffix="_on", maintain_order="left_right")
        .filter(pl.col("line") != pl.col("line_on"))
        .with_columns(people=pl.col("share") * pl.col("share_on") * transferring)
    )


def _transfer_waits(flows: pl.DataFrame, timetable: Timetable) -> list[Wait]:
    """Return the busiest of the transfer `flows`, each with the time that it takes to walk."""
    stated_min = {
        (rule.from_stop, rule.to_stop): rule.minutes
        for rule in timetable.transfers
        if rule.minutes < np.inf
    }
    waits = []
    for row in _busiest(flows, tuning.MAX_TRANSFER_WAITS).iter_rows(named=True):
        feeder = LineRide(row["line"], row["start"], row["end"])
        onward = LineRide(row["line_on"], row["start_on"], row["end_on"])
        metres = np.nan_to_num(timetable.places.metres(feeder.end, onward.start))
        walk_min = stated_min.get((feeder.end, onward.start), metres / WALK_M_PER_MIN)
        waits.append(
            Wait(row["people"], (onward,), feeder, 60 * walk_min + tuning.TRANSFER_MARGIN_S)
        )
    return waits


def _station_shares(ridership: _Ridership, station: Ints, counts: Floats) -> pl.DataFrame:
    """Return each line's and segment's share of its station's `counts`, which are by segment."""
    rides = {"line": ridership.line, "start": ridership.start, "end": ridership.end}
    people = pl.col("people")
    return (
        pl.DataFrame(rides | {"station": station, "people": counts})
        .group_by("station", "line", "start", "end", maintain_order=True)
        .agg(people.sum())
        .with_columns(share=people / people.sum().over("station"))
        .filter(people > 0, pl.col("share") > tuning.MIN_FLOW_SHARE)
    )


def _busiest(rows: pl.DataFrame, max_rows: int) -> pl.DataFrame:
    """Return the rows with the most people, busiest first."""
    # Rounding keeps the order in which threads added up from deciding ties.
    rows = rows.with_columns(pl.col("people").round(3)).filter(pl.col("people") > 0)
    return rows.sort("people", descending=True, maintain_order=True).head(max_rows)
