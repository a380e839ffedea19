"""Find who gains and who loses, by each trip's perceived minutes on its best strategy today and
under another service, and estimate the riders that this gains or loses."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from fleetline.model.arrays import Floats, sum_by
from fleetline.model.demand import Demand, Trips
from fleetline.model.flows import Flows
from fleetline.model.impacts import (
    ELASTICITY_FACTORS,
    IMPACTS,
    REVENUE_CHANGES,
    RIDERS_CHANGES,
    Impacts,
    Journeys,
)
from fleetline.model.network import Network
from fleetline.model.outcome import NOBODY, Outcome
from fleetline.model.scenario import Scenario
from fleetline.passengers.strategies.assigner import Assigner
from fleetline.passengers.strategies.captives import Captives
from fleetline.passengers.strategies.paths import Paths, Routing, routings
from fleetline.passengers.strategies.sums import prices

_FELT_MIN = 1.0  # A smaller change makes a trip neither a winner nor a loser.
# A trip that loses its path costs this many times its minutes. Its absence can save others up to
# twice its own minutes in crowding, and cutting a line must not pay for that reason.
LOST_JOURNEYS = 3
_SHORTEST_MIN = 1.0  # No journey counts as shorter, so that a ratio of minutes stays finite.
_OF_LOSERS = ("losers", "lost_paths", "minutes_lost", "lost_path_minutes")


class _Strategies:
    """How some trips go under one slice's flows."""

    def __init__(self, routing: Routing, flows: Flows, trips: Trips, cohorts: int) -> None:
        supply = routing.loaded(flows)
        self.routing = routing
        self.paths = Paths(routing, supply, trips)
        self._captives = Captives(routing.network, routing.graph, trips, cohorts)
        self._is_free = np.bincount(self._captives.rows, minlength=len(trips.origin)) == 0
        on_their_line = self._captives.minutes(supply, len(trips.origin))
        self.minutes = np.where(self._is_free, self.paths.minutes, on_their_line)
        has_path = np.isfinite(self.minutes)
        self.journeys = Journeys(np.where(has_path, self.minutes, 0.0), has_path.astype(np.float64))

    @cached_property
    def boardings(self) -> Floats:
        """The expected boardings of one trip of each pair."""
        free = self.paths.sums(prices(self.routing.graph, board=1))
        return np.where(self._is_free, free, 1.0)

    @cached_property
    def km(self) -> Floats:
        """The expected km that one trip of each pair rides."""
        km = self.routing.network.segments.km
        free = self.paths.sums(prices(self.routing.graph, ride=km))
        return np.where(self._is_free, free, self._captives.km(len(free)))

    def distance_fares(self, per_km: Floats) -> Floats:
        """Return what one trip of each pair pays for its km. A flat fare needs no km summed."""
        return self.km * per_km if per_km.any() else per_km

    def boardings_by_line(self, per_hour: Floats, lines: int) -> Floats:
        """Load some of the trips, and return their boardings on each line."""
        if not per_hour.any():
            return np.zeros(lines)
        boarding = self.paths.load(per_hour * self._is_free)[1]
        boarding = boarding + self._captives.boarding_of(per_hour)
        return sum_by(self.routing.network.segments.line, boarding, lines)


def against_today(
    outcome: Outcome, today: Outcome, followed: Mapping[Trips, Sequence[Journeys]] | None = None
) -> tuple[Outcome, Impacts]:
    """Compare an outcome with today's. It comes back with the cost of trips that lose their path.

    Where passengers were `followed`, through today's timetable and through the outcome's, those
    journeys say who gains and who loses, and how many riders come and go.
    """
    network, demand = outcome.scenario.network, outcome.scenario.demand
    today = replace(today, scenario=today.scenario.with_places_of(outcome.scenario))
    places, lines = len(network.places), len(network.lines)
    cohorts = len(demand.group_shares)
    todays_routings = routings(today.scenario, today.plan, demand.parts.values())
    new_routings = routings(outcome.scenario, outcome.plan, demand.parts.values())
    walkable = {}
    if network.closed_stops:
        with_walks = replace(today.scenario.network, closure_walks=network.closure_walks)
        scenario = replace(today.scenario, network=with_walks)
        walkable = routings(scenario, today.plan, demand.parts.values())
    slice_of = {time_slice.trips: i for i, time_slice in enumerate(demand.slices)}
    by_origin, by_cohort, by_line = (np.zeros((len(IMPACTS), n)) for n in (places, cohorts, lines))
    lost_paths, totals_per_hour = {}, {}
    unchanged_flows = _todays_flows_under(demand, today)
    riders, revenue = np.zeros((2, len(ELASTICITY_FACTORS)))
    new_paths = riders_gained = riders_assumed = 0.0
    sizes = {"origin": places, "group": cohorts, "line": lines}
    riders_by = {by: np.zeros(size) for by, size in sizes.items()}
    riders_per_hour = {}
    for trips, hours in demand.hours_by_trips.items():
        part, number = demand.parts[trips], slice_of[trips]
        was = _Strategies(todays_routings[part], today.flows[number], trips, cohorts)
        now = was
        if outcome.flows[number] is not today.flows[number]:
            now = _Strategies(new_routings[part], outcome.flows[number], trips, cohorts)
        short_cut_min = np.zeros(len(trips.origin))
        if walkable:
            walking = _Strategies(walkable[part], today.flows[number], trips, cohorts)
            short_cut_min = _short_cut_minutes(network, trips, was, walking)
        journeys = _without_short_cuts(was.journeys, now.journeys, short_cut_min)
        rows = _impacts_on_one_trip(was.journeys, journeys) * trips.per_hour
        lost_paths[trips] = _cost_of_lost(today, was, trips, rows[IMPACTS.index("lost_paths")])
        unchanged = was
        if unchanged_flows is not today.flows:
            unchanged = _Strategies(todays_routings[part], unchanged_flows[number], trips, cohorts)
        compared = (
            unchanged.journeys,
            _without_short_cuts(unchanged.journeys, now.journeys, short_cut_min),
        )
        given = trips.per_hour if trips.assumed is None else trips.per_hour * (1 - trips.assumed)
        new_paths += hours * float(given[journeys.made > was.journeys.made].sum())
        if followed:
            # Those whose line is cut could wait for it until the period ends, which is no journey.
            todays, planned = followed[trips]
            made = np.where(now.journeys.made >= was.journeys.made, planned.made, 0.0)
            planned = _without_short_cuts(todays, planned._replace(made=made), short_cut_min)
            rows = _impacts_on_one_trip(todays, planned) * trips.per_hour
            compared = todays, planned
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


def _short_cut_minutes(
    network: Network, trips: Trips, was: _Strategies, walking: _Strategies
) -> Floats:
    """Return the minutes that each trip would save today by `walking` as if its stop were closed.

    Riders who keep to a line are set free when their stop is closed, so that counts too.
    """
    closed = list(network.closed_stops)
    is_at_closed = np.isin(trips.origin, closed) | np.isin(trips.destination, closed)
    least_min = np.where(is_at_closed, walking.paths.minutes, walking.minutes)
    return np.subtract(
        was.minutes, least_min, out=np.zeros(len(least_min)), where=least_min < was.minutes
    )


def _without_short_cuts(was: Journeys, now: Journeys, short_cut_min: Floats) -> Journeys:
    """Take back what trips gain by a closed stop's walk. They could take that walk today, and only
    the model keeps them from it, so it is no gain from closing the stop."""
    minutes = np.maximum(now.minutes, np.minimum(now.minutes + short_cut_min, was.minutes))
    return Journeys(minutes, np.where(np.isinf(short_cut_min), was.made, now.made))


def _todays_flows_under(demand: Demand, today: Outcome) -> Sequence[Flows]:
    """Return the flows of today's service if it had to carry `demand`.

    A change that scales the demand alters the crowding. Measured from these flows, that is not
    mistaken for a better or a worse service.
    """
    slices = zip(demand.slices, today.scenario.demand.slices, strict=True)
    is_same = all(np.array_equal(new.trips.per_hour, old.trips.per_hour) for new, old in slices)
    if is_same or today.scenario.settings.assignment.crowding == "none":
        return today.flows
    return Assigner(replace(today.scenario, demand=demand)).assign(today.plan, settle=True)[0]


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
    gained: Floats, scenario: Scenario, trips: Trips, was: _Strategies, now: _Strategies
) -> Floats:
    """Sum the fares of each row of trips that are `gained`. Those who leave take today's fare with
    them, and those who come pay for the new journey."""
    base, per_km = _tariff(scenario, trips)
    was_fare, now_fare = (s.boardings * base + s.distance_fares(per_km) for s in (was, now))
    fares: Floats = (gained * np.where(gained < 0, was_fare, now_fare)).sum(axis=1)
    return fares


def _tariff(scenario: Scenario, trips: Trips) -> Floats:
    """Return two rows, with each pair's mean fare for a boarding and for a km."""
    by_group = np.array([(g.base_fare, g.fare_per_km) for g in scenario.settings.fare_groups])
    by_pair: Floats = (scenario.demand.group_shares @ by_group)[trips.cohort].T
    return by_pair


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


def _cost_of_lost(today: Outcome, was: _Strategies, trips: Trips, lost: Floats) -> float:
    """Price the trips that lose their path as if they were refused at every boarding, and spent
    their journey several times over."""
    if not lost.any():
        return 0.0
    costs = today.scenario.settings.costs
    base, per_km = _tariff(today.scenario, trips)
    refused = np.maximum(was.boardings, 1) * (base + costs.refusal) + was.distance_fares(per_km)
    minutes = LOST_JOURNEYS * np.where(lost > 0, was.minutes, 0.0)
    return float(lost @ (refused + costs.passenger_hour * minutes / 60))
