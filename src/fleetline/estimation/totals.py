"""Trips across the whole network, from totals by stop or by line."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import reduce
from operator import add
from typing import TypeAlias

import numpy as np

from fleetline.errors import InputError
from fleetline.estimation.adjusting import adjusted
from fleetline.estimation.gravity import Gravity
from fleetline.estimation.pairs import Pairs, ridden_pairs
from fleetline.model.arrays import Floats, hours_by, sum_by
from fleetline.model.demand import Slice, Totals, Trips
from fleetline.model.observed import Observed
from fleetline.model.progress import Progress
from fleetline.model.scenario import Scenario
from fleetline.model.text import amount, counted, listed

_MOST_PAIRS, _IN_ALL_SLICES, _FEWEST_PAIRS = 1_500_000, 12_000_000, 100_000
_TOLD = 0.02  # the share by which a total may be missed without a word

_Key: TypeAlias = tuple[Totals, int | None]  # with the part of the period whose service they meet


def with_trips_from_totals(scenario: Scenario, progress: Progress) -> Scenario:
    demand, mean_km = scenario.demand, scenario.settings.demand.mean_trip_km
    hours = hours_by(demand.totals, demand.hours)
    scenario = replace(scenario, demand=replace(demand, totals=()))
    entries, exits = np.sum([np.array((t.entries, t.exits)) * h for t, h in hours.items()], axis=0)
    if not entries.any():
        return scenario
    if mean_km and not scenario.network.segments.km.any():
        raise InputError("demand.mean_trip_km needs distances. Give line_stops the column km.")
    progress("Estimating trips from the totals")
    most = max(min(_MOST_PAIRS, _IN_ALL_SLICES // len(hours)), _FEWEST_PAIRS)
    pairs = ridden_pairs(scenario, entries, exits, most)
    if not len(pairs.origin):
        raise InputError(
            "No line leads from a stop with entries to another with exits, so no trip can be "
            "estimated. Give totals for all stops."
        )
    gravity = Gravity(pairs, len(entries))
    decay = gravity.decay(entries, exits, mean_km)
    fitted = {own: gravity.trips(own.entries, own.exits, decay) for own in hours}
    whole = reduce(add, (fitted[own] * weight for own, weight in hours.items()))
    trips = {own: _trips(pairs, fitted.pop(own), own, exits) for own in hours}
    warnings = [*_exits_missed(pairs, whole, exits)]
    keys = [
        (totals, piece.part) for totals, piece in zip(demand.totals, demand.slices, strict=True)
    ]
    by_part = {key: replace(trips[key[0]]) for key in keys}
    if demand.totals[0].counted:
        by_part, warnings = _meeting_boardings(
            scenario, by_part, hours_by(keys, demand.hours), progress
        )
    warnings += _of_the_mean_trip(float(np.average(pairs.km, weights=whole)), mean_km)
    slices = (replace(s, trips=by_part[key]) for s, key in zip(demand.slices, keys, strict=True))
    return replace(scenario, demand=replace(scenario.demand, slices=(*slices,))).told(*warnings)


def _trips(pairs: Pairs, per_hour: Floats, totals: Totals, exits: Floats) -> Trips:
    """Those who can ride to nowhere head for the busiest place, and are seen to have no path."""
    kept, stuck = per_hour > 0, np.setdiff1d(np.flatnonzero(totals.entries), pairs.origin)
    second, busiest = np.argsort(exits, kind="stable")[-2:]
    stuck = stuck[: 0 if totals.counted else None]
    origin = np.append(pairs.origin[kept], stuck).astype(np.int32)
    ends = np.append(pairs.destination[kept], np.where(stuck == busiest, second, busiest))
    rates = np.append(per_hour[kept], totals.entries[stuck])
    trips = Trips(origin, ends.astype(np.int32), np.zeros_like(origin), rates)
    return trips.take(np.lexsort((origin, ends))) if len(stuck) else trips


def _exits_missed(pairs: Pairs, trips: Floats, exits: Floats) -> Iterator[str]:
    reached = sum_by(pairs.destination, trips, len(exits))
    missed = np.abs(reached - exits * reached.sum() / exits.sum()).sum() / 2
    if missed > _TOLD * trips.sum():
        yield (
            f"Of the estimated trips, {amount(missed)} end elsewhere than the exits say, since no "
            "line leads there from the entries."
        )


def _of_the_mean_trip(km: float, wanted_km: float | None) -> Iterator[str]:
    if wanted_km and abs(km / wanted_km - 1) > _TOLD:
        yield (
            f"The totals allow no mean trip of {wanted_km:g} km, and the estimate has "
            f"{amount(km)}. Check demand.mean_trip_km, and the network's distances."
        )
    elif km and not wanted_km:
        yield f"The mean estimated trip is {amount(km)} km. Set demand.mean_trip_km if it is known."


def _meeting_boardings(
    scenario: Scenario,
    trips: Mapping[_Key, Trips],
    hours: Mapping[_Key, float],
    progress: Progress,
) -> tuple[dict[_Key, Trips], list[str]]:
    """Slices that share their totals meet them together, each with the lines that run in it."""
    met, wanted, modelled = dict[_Key, Trips](), [], []
    for totals in dict.fromkeys(totals for totals, _ in trips):
        keys, counts = [key for key in trips if key[0] is totals], totals.counted
        assert counts
        all_hours = sum(hours[key] for key in keys)
        slices = (Slice(None, 0, 60 * hours[key] / all_hours, trips[key], key[1]) for key in keys)
        hour = replace(scenario, demand=replace(scenario.demand, slices=(*slices,)))
        demand, found = adjusted(hour, counts, progress, doubt=0.01, rounds=10)
        met |= zip(keys, (piece.trips for piece in demand.slices), strict=True)
        wanted.append(counts.passengers * all_hours)
        modelled.append(found * all_hours)
    assert counts
    whole = replace(counts, passengers=np.sum(wanted, axis=0))
    return met, list(_unmet(whole, np.sum(modelled, axis=0)))


def _unmet(counts: Observed, modelled: Floats) -> Iterator[str]:
    missed = np.abs(modelled - counts.passengers)
    off = [i for i in np.argsort(-missed) if missed[i] > _TOLD * counts.passengers[i] + 0.5]
    if off:
        named = (
            f"{f'line {spot.line}' if spot.line else spot.stop} has {amount(modelled[i])} against "
            f"{amount(counts.passengers[i])}"
            for i in off
            for spot in [counts.spots[i]]
        )
        yield (
            f"No trips were found that meet {counted(len(off), 'total')} of boardings, since the "
            f"model's passengers choose otherwise: {listed(named, 4)}."
        )
