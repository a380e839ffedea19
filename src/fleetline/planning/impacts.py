"""Find who gains and who loses, by each trip's perceived minutes on its best strategy today and
under another service, and estimate the riders that this gains or loses."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from fleetline.model.arrays import Floats, sum_by
from fleetline.model.demand import Trips
from fleetline.model.impacts import (
    ELASTICITY_FACTORS,
    IMPACTS,
    REVENUE_CHANGES,
    RIDERS_CHANGES,
    Impacts,
    Journeys,
)
from fleetline.model.outcome import NOBODY, Outcome
from fleetline.model.scenario import Scenario
from fleetline.planning.strategies_compared import LOST_JOURNEYS, Comparison, Strategies, tariff

_FELT_MIN = 1.0  # A smaller change makes a trip neither a winner nor a loser.
_SHORTEST_MIN = 1.0  # No journey counts as shorter, so that a ratio of minutes stays finite.
_OF_LOSERS = ("losers", "lost_paths", "minutes_lost", "lost_path_minutes")


def against_today(
    outcome: Outcome, today: Outcome, followed: Mapping[Trips, Sequence[Journeys]] | None = None
) -> tuple[Outcome, Impacts]:
    """Compare an outcome with today's. It comes back with the cost of trips that lose their path.

    Where passengers were `followed`, through today's timetable and through the outcome's, those
    journeys say who gains and who loses, and how many riders come and go.
    """
    network, demand = outcome.scenario.network, outcome.scenario.demand
    comparison = Comparison(outcome, today)
    places, lines, cohorts = len(network.places), len(network.lines), len(demand.group_shares)
    by_origin, by_cohort, by_line = (np.zeros((len(IMPACTS), n)) for n in (places, cohorts, lines))
    lost_paths, totals_per_hour = {}, {}
    riders, revenue = np.zeros((2, len(ELASTICITY_FACTORS)))
    new_paths = riders_gained = riders_assumed = 0.0
    sizes = {"origin": places, "group": cohorts, "line": lines}
    riders_by = {by: np.zeros(size) for by, size in sizes.items()}
    riders_per_hour = {}
    for trips, hours in demand.hours_by_trips.items():
        was, now, _ = of_slice = comparison.of(trips)
        lost_paths[trips] = comparison.cost_of_lost(trips, of_slice)
        unchanged = comparison.unchanged(trips, was)
        # Winners are counted against today, and riders against today's service under new demand.
        todays, for_riders, planned = was.journeys, unchanged.journeys, now.journeys
        has_new_path = of_slice.without_short_cuts(todays, planned).made > todays.made
        given = trips.per_hour if trips.assumed is None else trips.per_hour * (1 - trips.assumed)
        new_paths += hours * float(given[has_new_path].sum())
        if followed:
            # Those whose line is cut could wait for it until the period ends, which is no journey.
            keeps_path = planned.made >= todays.made
            todays, planned = followed[trips]
            for_riders = todays
            planned = planned._replace(made=np.where(keeps_path, planned.made, 0.0))
        rows = _impacts_on_one_trip(todays, of_slice.without_short_cuts(todays, planned))
        rows *= trips.per_hour
        compared = for_riders, of_slice.without_short_cuts(for_riders, planned)
        gained = _riders_gained(outcome.scenario, *compared) * trips.per_hour
        if trips.assumed is not None:
            assumed = (
                np.maximum(compared[1].made - compared[0].made, 0) * trips.assumed * trips.per_hour
            )
            gained += assumed
            riders_assumed += hours * float(assumed.sum())
        riders += hours * gained.sum(axis=1)
        revenue += hours * _fares_of(gained, outcome.scenario, trips, unchanged, now)
        coming, leaving = np.maximum(gained[0], 0), np.maximum(-gained[0], 0)
        riders_gained += hours * float(coming.sum())
        riders_per_hour[trips] = gained[0].sum()
        riders_by["origin"] += hours * sum_by(trips.origin, gained[0], places)
        riders_by["group"] += hours * sum_by(trips.cohort, gained[0], cohorts)
        riders_by["line"] += hours * now.boardings_by_line(coming, lines)
        riders_by["line"] -= hours * was.boardings_by_line(leaving, lines)
        totals_per_hour[trips] = rows.sum(axis=1)
        for i, (name, per_hour) in enumerate(zip(IMPACTS, rows, strict=True)):
            by_origin[i] += hours * sum_by(trips.origin, per_hour, places)
            by_cohort[i] += hours * sum_by(trips.cohort, per_hour, cohorts)
            if name != "trips":
                riding = was if name in _OF_LOSERS else now
                by_line[i] += hours * riding.boardings_by_line(per_hour, lines)
    boardings = outcome.total(lambda flows, _: flows.boarding)
    by_line[IMPACTS.index("trips")] = sum_by(network.segments.line, boardings, lines)
    priced = replace(outcome, lost_paths=[lost_paths[s.trips] for s in demand.slices])
    by_slice = np.array([totals_per_hour[s.trips] for s in demand.slices]).T * demand.hours
    riders_by["group"] = riders_by["group"] @ demand.group_shares
    riders_by_slice = np.array([riders_per_hour[s.trips] for s in demand.slices]) * demand.hours
    riders_by["time"] = riders_by_slice.reshape(len(demand.dates), -1).sum(axis=0)
    return priced, Impacts(
        compared_by="followed" if followed else "perceived",
        by_origin=by_origin,
        by_group=by_cohort @ demand.group_shares,
        by_line=by_line,
        by_time=by_slice.reshape(len(IMPACTS), len(demand.dates), -1).sum(axis=1),
        **dict(zip(RIDERS_CHANGES, riders.tolist(), strict=True)),
        **dict(zip(REVENUE_CHANGES, revenue.tolist(), strict=True)),
        riders_gained=riders_gained,
        riders_lost=max(riders_gained - float(riders[0]), 0.0),
        riders_by=riders_by,
        new_paths=new_paths + riders_assumed,
        riders_assumed=riders_assumed,
    )


def _riders_gained(scenario: Scenario, was: Journeys, now: Journeys) -> Floats:
    """Estimate the trips gained for one trip of each pair, at each of `ELASTICITY_FACTORS`.

    A trip that loses its path is lost at any elasticity, since it cannot be made. One that gains a
    path adds nothing, since it has no minutes today from which to measure a response.
    """
    made_in_both = np.minimum(was.made, now.made)
    was_min, now_min = (np.maximum(journeys.minutes, _SHORTEST_MIN) for journeys in (was, now))
    # As with winners and losers, the journeys that come or go must not move the others' mean.
    now_min = np.where(was.made - made_in_both > NOBODY, np.maximum(now_min, was_min), now_min)
    now_min = np.where(now.made - made_in_both > NOBODY, np.minimum(now_min, was_min), now_min)
    elasticities = scenario.settings.demand.elasticity * np.array(ELASTICITY_FACTORS)
    growth: Floats = made_in_both * (now_min / was_min) ** elasticities[:, None] - was.made
    return growth


def _fares_of(
    gained: Floats, scenario: Scenario, trips: Trips, was: Strategies, now: Strategies
) -> Floats:
    """Sum the fares of each row of trips that are `gained`. Those who leave take today's fare with
    them, and those who come pay for the new journey."""
    base, per_km = tariff(scenario, trips)
    was_fare, now_fare = (s.boardings * base + s.distance_fares(per_km) for s in (was, now))
    fares: Floats = (gained * np.where(gained < 0, was_fare, now_fare)).sum(axis=1)
    return fares


def _impacts_on_one_trip(was: Journeys, now: Journeys) -> Floats:
    """Return a row for each of `IMPACTS`, with a column for one trip of each pair."""
    made_in_both = np.minimum(was.made, now.made)
    saved = was.minutes - now.minutes
    found, lost = now.made - made_in_both, was.made - made_in_both
    # The journeys that come or go are those with the longest waits. They move the mean of a pair,
    # although the other journeys gain or lose nothing by them.
    wins = np.where((saved > _FELT_MIN) & (lost < NOBODY), made_in_both, 0.0)
    loses = np.where((saved < -_FELT_MIN) & (found < NOBODY), made_in_both, 0.0)
    minutes = saved * wins, -saved * loses, LOST_JOURNEYS * was.minutes * lost
    return np.array([np.ones(len(saved)), wins + found, loses + lost, lost, *minutes])
