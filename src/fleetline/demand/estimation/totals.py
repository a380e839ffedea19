"""Trips across the whole network, from totals by stop or by line."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import reduce
from operator import add
from typing import TypeAlias

import numpy as np

from fleetline.demand.estimation import tuning
from fleetline.demand.estimation.adjusting import adjusted
from fleetline.demand.estimation.gravity import Gravity, SampledPairs, ridden_pairs
from fleetline.errors import InputError
from fleetline.model.arrays import Floats, Ints, hours_by, sum_by
from fleetline.model.demand import Demand, Slice, Totals, Trips
from fleetline.model.network import Network
from fleetline.model.notes import Note, note
from fleetline.model.observed import Observed
from fleetline.model.plan import stand_in_plan
from fleetline.model.progress import Progress
from fleetline.model.scenario import Scenario
from fleetline.passengers.strategies.paths import Paths, Routing

# Slices share one estimate if they have the same totals and the same `Slice.part`, which selects
# their departures.
_Key: TypeAlias = tuple[Totals, int | None]


def with_trips_from_totals(scenario: Scenario, progress: Progress) -> Scenario:
    """Estimate trips with a gravity model, then adjust them to any totals of boardings."""
    demand = scenario.demand
    mean_km = scenario.settings.demand.mean_trip_km
    hours = hours_by(demand.totals, demand.hours)
    scenario = replace(scenario, demand=replace(demand, totals=()))
    entries, exits = np.sum([np.array((t.entries, t.exits)) * h for t, h in hours.items()], axis=0)
    if not entries.any():
        return scenario
    if mean_km and not scenario.network.segments.km.any():
        raise InputError("demand.mean_trip_km needs distances. Give line_stops the column km.")
    progress("Estimating trips from the totals")
    max_pairs = max(
        min(tuning.MAX_PAIRS, tuning.MAX_PAIRS_IN_ALL_SLICES // len(hours)), tuning.MIN_PAIRS
    )
    pairs = ridden_pairs(scenario, entries, exits, max_pairs)
    if not len(pairs.origin):
        raise InputError(
            "No line leads from a stop with entries to another with exits, so no trip can be "
            "estimated. Give totals for all stops."
        )
    gravity = Gravity(pairs, len(entries))
    decay = gravity.decay(entries, exits, mean_km)
    fitted = {totals: gravity.trips(totals.entries, totals.exits, decay) for totals in hours}
    whole = reduce(add, (fitted[totals] * weight for totals, weight in hours.items()))
    trips = {totals: _as_trips(pairs, fitted.pop(totals), totals, exits) for totals in hours}
    notes = [*_exit_notes(pairs, whole, exits)]
    keys = _keys(demand)
    by_part = {key: replace(trips[key[0]]) for key in keys}
    if demand.totals[0].counted:
        by_part, notes = _adjusted_to_boardings(scenario, demand, by_part, progress)
    km = float(np.average(pairs.km, weights=whole))
    if mean_km and abs(km / mean_km - 1) > tuning.WARNING_SHARE:
        notes.append(note("mean-trip-unmet", km=km, wanted_km=mean_km))
    elif km and not mean_km:
        notes.append(note("mean-trip-estimated", km=km))
    slices = (replace(s, trips=by_part[key]) for s, key in zip(demand.slices, keys, strict=True))
    return replace(scenario, demand=replace(scenario.demand, slices=(*slices,))).with_notes(*notes)


def first_boardings(scenario: Scenario, trips: Trips) -> tuple[Ints, Ints, Floats]:
    """List the rows, segments and shares that are boarded at the origins, with no crowding."""
    if not len(trips.origin):
        return trips.origin, trips.origin, trips.per_hour
    plan = stand_in_plan(scenario.network, scenario.settings)
    departures = scenario.departures.boarded(plan, None)
    routing = Routing(scenario, departures > 0)
    return Paths(routing, routing.empty(departures), trips).first_boardings()


def _as_trips(pairs: SampledPairs, per_hour: Floats, totals: Totals, exits: Floats) -> Trips:
    """Make a table of trips from the trips an hour of each pair.

    Entries from which no ride leads are sent to the busiest place, so that they are reported as
    having no path. Totals of boardings get no such trips.
    """
    kept = per_hour > 0
    stuck = np.setdiff1d(np.flatnonzero(totals.entries), pairs.origin)
    second, busiest = np.argsort(exits, kind="stable")[-2:]
    if totals.counted:
        stuck = stuck[:0]
    origin = np.append(pairs.origin[kept], stuck).astype(np.int32)
    ends = np.append(pairs.destination[kept], np.where(stuck == busiest, second, busiest))
    rates = np.append(per_hour[kept], totals.entries[stuck])
    trips = Trips(origin, ends.astype(np.int32), np.zeros_like(origin), rates)
    return trips.take(np.lexsort((origin, ends))) if len(stuck) else trips


def _exit_notes(pairs: SampledPairs, trips: Floats, exits: Floats) -> Iterator[Note]:
    reached = sum_by(pairs.destination, trips, len(exits))
    missed = np.abs(reached - exits * reached.sum() / exits.sum()).sum() / 2
    if missed > tuning.WARNING_SHARE * trips.sum():
        yield note("exits-unmet", trips=missed)


def _adjusted_to_boardings(
    scenario: Scenario, given: Demand, trips: Mapping[_Key, Trips], progress: Progress
) -> tuple[dict[_Key, Trips], list[Note]]:
    """Adjust trips to the totals of boardings, and warn of any total that stays unmet.

    If a total covers several slices, those slices are fitted together, each on its own departures.
    """
    met: dict[_Key, Trips] = {}
    wanted, modelled = [], []
    hours = hours_by(_keys(given), given.hours)
    for keys in _fitted_together(given, by_date=bool(scenario.settings.demand.shares)):
        all_hours = sum(hours[key] for key in keys)
        wanted.append(np.sum([hours[key] * _counts(key).passengers for key in keys], axis=0))
        counts = replace(_counts(keys[0]), passengers=wanted[-1] / all_hours)
        slices = (Slice(None, 0, 60 * hours[key] / all_hours, trips[key], key[1]) for key in keys)
        hour = replace(scenario, demand=replace(scenario.demand, slices=(*slices,)))
        demand, found = adjusted(
            hour,
            counts,
            progress,
            regularisation=tuning.TOTALS_REGULARISATION,
            rounds=tuning.TOTALS_ROUNDS,
        )
        met |= zip(keys, (time_slice.trips for time_slice in demand.slices), strict=True)
        modelled.append(found * all_hours)
    whole = replace(counts, passengers=np.sum(wanted, axis=0))
    return met, list(_boarding_notes(whole, np.sum(modelled, axis=0), scenario.network))


def _keys(demand: Demand) -> list[_Key]:
    parts = (time_slice.part for time_slice in demand.slices)
    return list(zip(demand.totals, parts, strict=True))


def _counts(key: _Key) -> Observed:
    totals, _ = key
    assert totals.counted
    return totals.counted


def _fitted_together(demand: Demand, *, by_date: bool) -> list[list[_Key]]:
    """Group the slices that must be fitted together, because they share one set of totals.

    With `by_date`, a date's slices form one group, since `demand.shares` made their totals from
    one.
    """
    groups = defaultdict[object, list[_Key]](list)
    for key, time_slice in dict(zip(_keys(demand), demand.slices, strict=True)).items():
        groups[time_slice.date if by_date else key[0]].append(key)
    return list(groups.values())


def _boarding_notes(counts: Observed, modelled: Floats, network: Network) -> Iterator[Note]:
    missed = np.abs(modelled - counts.passengers)
    # Half a passenger more is allowed, since totals are rounded to whole passengers.
    allowed = tuning.WARNING_SHARE * counts.passengers + 0.5
    off = [i for i in np.argsort(-missed) if missed[i] > allowed[i]]
    if off:
        spots, index = [counts.spots[i] for i in off], network.places.index
        lines = network.names_of(spot.line for spot in spots if spot.line)
        stops = network.places.names_at(index[spot.stop or ""] for spot in spots if not spot.line)
        names = [(lines.get(spot.line or ""), stops.get(spot.stop or "")) for spot in spots]
        totals = [
            (*name, modelled[i], counts.passengers[i]) for i, name in zip(off, names, strict=True)
        ]
        yield note("boardings-unmet", lines=lines, stops=stops, totals=totals)
