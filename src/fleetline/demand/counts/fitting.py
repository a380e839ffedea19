"""Estimate stop-to-stop trips from the boardings and alightings along a line.

With both counts, iterative proportional fitting finds the most even matrix that matches them. With
boardings alone, a gravity model guesses where people alight.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from fleetline.demand.places import Gazetteer
from fleetline.demand.records import SCHEMA, records_frame
from fleetline.io.tables.table import Table
from fleetline.model.arrays import Bools, Floats, sum_by
from fleetline.model.network import Network, Pattern
from fleetline.model.notes import note

# Rides through a loop's terminus start this unlikely, so that they appear only if counts need them.
_THROUGH_WEIGHT = 1e-3
# Counts that no matrix can match never converge, so the fit stops after this many iterations.
_MAX_ITERATIONS = 2_000
# Where alightings are guessed, each stop attracts this share of the mean boardings besides its own,
# so that riders can alight where nobody boards.
_LEAST_ATTRACTION = 0.25
# Counts that the fit misses by less than this share of the boardings are taken to be met.
_MET_SHARE = 1e-3
_WHEN = ("date", "time", "minutes")


class StopSequence(NamedTuple):
    """The stops of a pattern or a vehicle trip, with the minutes from the first to each."""

    stops: Sequence[str]
    minutes: Floats
    loop: bool = False


class RideTimes(NamedTuple):
    """The minutes from each stop of a line to each other. Arrays are indexed `[from, to]`."""

    minutes: Floats  # infinite where no vehicle makes the ride
    through: Bools  # whether the ride passes a loop's terminus

    @classmethod
    def along(cls, sequences: Sequence[StopSequence], stops: Sequence[str]) -> "RideTimes":
        """Find the quickest ride between each pair of `stops` on any of the sequences."""
        position = {stop: i for i, stop in enumerate(stops)}
        straight, around = (np.full((len(stops), len(stops)), np.inf) for _ in range(2))
        for sequence in sequences:
            visits = np.array([position[stop] for stop in sequence.stops])
            earlier, later = np.triu_indices(len(visits), 1)
            minutes = sequence.minutes[later] - sequence.minutes[earlier]
            np.minimum.at(straight, (visits[earlier], visits[later]), minutes)
            if sequence.loop:
                rest = sequence.minutes[-1] - minutes
                np.minimum.at(around, (visits[later], visits[earlier]), rest)
        minutes = np.where(np.isinf(straight), around, straight)
        np.fill_diagonal(minutes, np.inf)
        return cls(minutes, np.isinf(straight) & np.isfinite(minutes))

    @property
    def direct(self) -> Bools:
        """Whether each ride can be made without passing a loop's terminus."""
        is_direct: Bools = np.isfinite(self.minutes) & ~self.through
        return is_direct


def _fit_trips(boardings: Floats, alightings: Floats, rides: RideTimes) -> Floats:
    """Find the most even trip matrix with these totals, by iterative proportional fitting.

    Counts seldom balance, so the boardings are matched exactly and the alightings scaled to them.
    """
    seed = rides.direct + _THROUGH_WEIGHT * rides.through
    to_factor = np.ones(len(boardings))
    # The tiny terms here and below keep every divisor above 0, even at a stop or on a line with no
    # counts.
    wanted = alightings + 1e-12 * (1 + boardings.sum())
    wanted *= max(boardings.sum(), 1e-300) / wanted.sum()
    for _ in range(_MAX_ITERATIONS):
        from_factor = boardings / np.maximum(seed @ to_factor, 1e-280)
        fitted = (from_factor * seed.any(axis=1)) @ seed * to_factor
        if np.abs(fitted - wanted).max() <= 1e-10 * boardings.sum():
            break
        to_factor *= np.divide(wanted, fitted, out=np.zeros_like(to_factor), where=fitted > 0)
        to_factor = np.maximum(to_factor / max(to_factor.max(), 1e-280), 1e-200)
    return _distribute(boardings, seed * to_factor)


def _guess_trips(boardings: Floats, attraction: Floats, rides: RideTimes) -> Floats:
    """Guess a trip matrix from boardings alone, with a gravity model.

    Trips to a stop are in proportion to its `attraction`, and fall exponentially with ride time.
    """
    reachable = np.isfinite(rides.minutes)
    minutes = np.where(reachable, rides.minutes, 0.0)
    mean = (_distribute(boardings, reachable * attraction) * minutes).sum() / (boardings.sum() or 1)
    # The exponent is capped, so that a very long ride keeps a weight above 0.
    deterrence = np.exp(-np.minimum(minutes / (mean or 1), 50))
    return _distribute(boardings, reachable * attraction * deterrence)


def _distribute(boardings: Floats, weights: Floats) -> Floats:
    """Split each stop's boardings over destinations in proportion to its row of `weights`.

    Boardings with nowhere to go stay on the diagonal, and are reported as ending where they start.
    """
    weights = weights + np.diag(~weights.any(axis=1))
    trips: Floats = boardings[:, None] * weights / weights.sum(axis=1, keepdims=True)
    return trips


class CountGroup(NamedTuple):
    """Counts of one line, date and time that are fitted together, and the stops they lie along."""

    line: str | None  # its id, if the network has it
    sequences: Sequence[StopSequence]
    counts: pl.DataFrame


def estimate_trips(
    fits: Sequence[tuple[Sequence[CountGroup], Gazetteer]], table: Table
) -> pl.DataFrame:
    """Estimate each group's trips, as demand records with a `line`, and warn of how well they fit.

    Each item of `fits` is some groups, and the gazetteer of the network that they were matched to.
    """
    groups: list[CountGroup] = []
    station: dict[str, str] = {}
    for on_network, places in fits:
        network = places.network
        weights = dict(zip(network.places.id, places.stop_weights, strict=True))
        at_stops = [_at_stops(group, weights, table) for group in on_network]
        groups += _at_their_termini(at_stops, network, table)
        station |= dict(zip(network.places.id, network.places.station, strict=True))
    parts = [pl.DataFrame(schema=SCHEMA | {"line": pl.String})]
    by_station = _boardings_by_station(groups, station)
    mean = np.mean([*by_station.values()] or 1) or 1
    boarded = guessed = misfit = 0.0
    for line, sequences, counts in groups:
        # A stop that is not on the line keeps its boardings, to be reported as an unknown place.
        along = [stop for sequence in sequences for stop in sequence.stops]
        stops = list(dict.fromkeys([*along, *counts["stop"]]))
        index = counts["stop"].replace_strict(stops, range(len(stops))).to_numpy()
        rides = RideTimes.along(sequences, stops)
        ons = sum_by(index, counts["boardings"].to_numpy(), len(stops))
        offs = sum_by(index, counts["alightings"].to_numpy(), len(stops))
        if offs.any():
            trips = _fit_trips(ons, offs, rides)
            misfit += np.abs(trips.sum(axis=0) - offs).sum()
        else:  # People mostly alight where they will board for the return trip.
            boarding_there = np.array([by_station.get(station.get(s, s), 0.0) for s in stops])
            trips = _guess_trips(ons, _LEAST_ATTRACTION * mean + boarding_there, rides)
            guessed += ons.sum()
        boarded += ons.sum()
        origin, destination = np.nonzero(trips > 1e-9)
        names = pl.Series(stops)
        rows = pl.Series(np.full(len(stops), counts["row"][0])).scatter(index, counts["row"])
        ends = {"origin": names[origin], "destination": names[destination], "row": rows[origin]}
        part = records_frame({**ends, "trips": pl.Series(trips[origin, destination])})
        when = (pl.lit(counts[c][0], SCHEMA[c]).alias(c) for c in _WHEN)
        parts.append(part.with_columns(*when, line=pl.lit(line, pl.String)))
    misfit = misfit if misfit > _MET_SHARE * boarded else 0.0
    table.findings.warn(
        note("estimated-from-counts", file=table.name, boardings=boarded, misfit=misfit)
    )
    if misfit > boarded / 2:
        table.findings.warn(note("alightings-do-not-fit", file=table.name))
    if guessed:
        table.findings.warn(note("alightings-guessed", file=table.name, boardings=guessed))
    return pl.concat(parts)


def _boardings_by_station(
    groups: Sequence[CountGroup], station: dict[str, str]
) -> dict[str, float]:
    """Sum the boardings at each station, if any group lacks alightings and so needs them."""
    if all(group.counts["alightings"].sum() for group in groups):
        return {}
    counts = pl.concat(group.counts.select("stop", "boardings") for group in groups)
    sums = counts.group_by(pl.col("stop").replace(station), maintain_order=True).sum()
    return dict(sums.iter_rows())


def sequence_of(pattern: Pattern, network: Network) -> StopSequence:
    stops = [network.places.id[stop] for stop in pattern.stops]
    return StopSequence(stops, np.cumsum([0, *pattern.minutes]), pattern.loop)


def _at_stops(group: CountGroup, weights: Mapping[str, float], table: Table) -> CountGroup:
    """Spread the boardings that name no stop evenly over the group's sequences, and along each by
    the weights of its stops."""
    counts, has_stop = group.counts, pl.col("stop").is_not_null()
    if not counts["stop"].has_nulls():
        return group
    table.findings.warn(note("ridership-without-stops", file=table.name))
    parts = []
    for sequence in group.sequences:
        stops = sequence.stops[:-1]
        # The tiny term spreads the boardings evenly if every stop's weight is 0.
        weight = np.array([weights.get(stop, 1.0) + 1e-9 for stop in stops])
        parts.append(pl.DataFrame({"stop": stops, "part": weight / weight.sum()}))
    spread = counts.filter(~has_stop).drop("stop").join(pl.concat(parts), how="cross")
    boardings = pl.col("boardings") * pl.col("part") / len(parts)
    spread = spread.with_columns(boardings, alightings=0.0).select(counts.columns)
    return group._replace(counts=pl.concat([counts.filter(has_stop), spread]))


def _at_their_termini(
    groups: Sequence[CountGroup], network: Network, table: Table
) -> list[CountGroup]:
    """Move the boardings that were counted where a trip ends to the trip that leaves from there.

    A counter often files them under the bay at which the vehicle arrived, or under its last trip.
    """
    groups = list(groups)
    of_line: dict[str | None, list[int]] = defaultdict(list)
    for number, group in enumerate(groups):
        of_line[group.line].append(number)
    moved = 0.0
    for number in range(len(groups)):
        line, sequences, counts = groups[number]
        onward = {stop for sequence in sequences for stop in sequence.stops[:-1]}
        stranded = counts.filter(~pl.col("stop").is_in(list(onward)), pl.col("boardings") > 0)
        for (stop,), rows in stranded.group_by("stop", maintain_order=True):
            if not (leaving := _pattern_leaving(network, line, str(stop))):
                continue
            sequence = sequence_of(leaving, network)
            rows = rows.with_columns(stop=pl.lit(sequence.stops[0]), alightings=0.0)
            emptied = pl.when(stop=stop).then(0.0).otherwise("boardings").alias("boardings")
            group = groups[number]
            groups[number] = group._replace(counts=group.counts.with_columns(emptied))
            alike = (n for n in of_line[line] if _can_take(groups[n], rows))
            if (target := next(alike, None)) is None:
                groups.append(CountGroup(line, [sequence], rows))
                of_line[line].append(len(groups) - 1)
            else:
                together = pl.concat([groups[target].counts, rows], how="diagonal_relaxed")
                groups[target] = groups[target]._replace(counts=together)
            moved += float(rows["boardings"].sum())
    if moved:
        table.findings.warn(note("terminus-boardings-moved", file=table.name, boardings=moved))
    return groups


def _pattern_leaving(network: Network, line: str | None, stop_id: str) -> Pattern | None:
    """Return the line's commonest pattern that starts at a stop, or at another bay there."""
    places = network.places
    if (stop := places.index.get(stop_id)) is None:
        return None
    of_line = (p for p in network.patterns if network.lines[p.line].id == line)
    leaving = (p for p in of_line if places.together(stop, p.stops[0]))
    return max(leaving, key=lambda pattern: pattern.share, default=None)


def _can_take(group: CountGroup, rows: pl.DataFrame) -> bool:
    """Whether a group is of the same date and time as some rows, and leaves from their stop."""
    leaves = any(sequence.stops[0] == rows["stop"][0] for sequence in group.sequences)
    return leaves and group.counts.select(_WHEN).row(0) == rows.select(_WHEN).row(0)
