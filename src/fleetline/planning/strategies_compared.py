"""Find how each trip goes on its best strategy today and under another service, and price the trips
that lose their path."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fleetline.model.arrays import Floats, sum_by
from fleetline.model.demand import Trips
from fleetline.model.flows import Flows
from fleetline.model.impacts import Journeys
from fleetline.model.outcome import Outcome
from fleetline.model.scenario import Scenario
from fleetline.passengers.strategies.assigner import Assigner
from fleetline.passengers.strategies.captives import Captives
from fleetline.passengers.strategies.paths import Paths, Routing, routings
from fleetline.passengers.strategies.sums import prices

# A trip that loses its path costs this many times its minutes. Its absence can save others up to
# twice its own minutes in crowding, and cutting a line must not pay for that reason.
LOST_JOURNEYS = 3


class Strategies:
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


class ComparedSlice(NamedTuple):
    """One slice's trips, today and under the other service."""

    was: Strategies
    now: Strategies
    # What each trip would save today by walking as if its stop were closed; None if none is.
    short_cut_min: Floats | None

    def without_short_cuts(self, was: Journeys, now: Journeys) -> Journeys:
        """Take back what trips gain by a closed stop's walk. They could take that walk today, and
        only the model keeps them from it, so it is no gain from closing the stop."""
        if self.short_cut_min is None:
            return now
        minutes = np.maximum(now.minutes, np.minimum(now.minutes + self.short_cut_min, was.minutes))
        return Journeys(minutes, np.where(np.isinf(self.short_cut_min), was.made, now.made))


class Comparison:
    """Compares an outcome with today's, one slice at a time, since strategies take much memory."""

    def __init__(self, outcome: Outcome, today: Outcome) -> None:
        self._outcome, self._demand = outcome, outcome.scenario.demand
        self._today = replace(today, scenario=today.scenario.with_places_of(outcome.scenario))
        self._numbers = {each.trips: i for i, each in enumerate(self._demand.slices)}
        self._routings: dict[Scenario, dict[int | None, Routing]] = {}

    def of(self, trips: Trips) -> ComparedSlice:
        outcome, today, number = self._outcome, self._today, self._numbers[trips]
        now = was = self._strategies(today, trips)
        if outcome.flows[number] is not today.flows[number]:
            now = self._strategies(outcome, trips)
        if not (closed := list(outcome.scenario.network.closed_stops)):
            return ComparedSlice(was, now, None)
        # Riders who keep to a line are set free when their stop is closed, so that counts too.
        walking = self._strategies(self._today_with_walks, trips)
        is_at_closed = np.isin(trips.origin, closed) | np.isin(trips.destination, closed)
        least_min = np.where(is_at_closed, walking.paths.minutes, walking.minutes)
        saved_min = np.zeros(len(least_min))
        np.subtract(was.minutes, least_min, out=saved_min, where=least_min < was.minutes)
        return ComparedSlice(was, now, saved_min)

    def unchanged(self, trips: Trips, was: Strategies) -> Strategies:
        """Return the strategies on today's service if it had to carry the outcome's demand.

        A change that scales the demand alters the crowding. Measured from these, that is not
        mistaken for a better or a worse service.
        """
        return self._strategies(self._today_rescaled, trips) if self._today_rescaled else was

    def cost_of_lost(self, trips: Trips, compared: ComparedSlice) -> float:
        """Price the trips that lose their path as if they were refused at every boarding, and spent
        their journey several times over."""
        was, scenario = compared.was, self._today.scenario
        made = compared.without_short_cuts(was.journeys, compared.now.journeys).made
        lost = np.maximum(was.journeys.made - made, 0) * trips.per_hour
        if not lost.any():
            return 0.0
        costs, (base, per_km) = scenario.settings.costs, tariff(scenario, trips)
        refused = np.maximum(was.boardings, 1) * (base + costs.refusal) + was.distance_fares(per_km)
        minutes = LOST_JOURNEYS * was.journeys.minutes
        return float(lost @ (refused + costs.passenger_hour * minutes / 60))

    def _strategies(self, outcome: Outcome, trips: Trips) -> Strategies:
        scenario, parts = outcome.scenario, self._demand.parts
        if scenario not in self._routings:
            self._routings[scenario] = routings(scenario, outcome.plan, parts.values())
        routing, flows = self._routings[scenario][parts[trips]], outcome.flows[self._numbers[trips]]
        return Strategies(routing, flows, trips, len(self._demand.group_shares))

    @cached_property
    def _today_with_walks(self) -> Outcome:
        scenario, walks = self._today.scenario, self._outcome.scenario.network.closure_walks
        network = replace(scenario.network, closure_walks=walks)
        return replace(self._today, scenario=replace(scenario, network=network))

    @cached_property
    def _today_rescaled(self) -> Outcome | None:
        today = self._today
        slices = zip(self._demand.slices, today.scenario.demand.slices, strict=True)
        is_same = all(np.array_equal(new.trips.per_hour, old.trips.per_hour) for new, old in slices)
        if is_same or today.scenario.settings.assignment.crowding == "none":
            return None
        assigner = Assigner(replace(today.scenario, demand=self._demand))
        return replace(today, flows=assigner.assign(today.plan, settle=True)[0])


def with_lost_paths(outcome: Outcome, today: Outcome) -> Outcome:
    """Return an outcome with the cost of the trips that have a path today, and lose it."""
    comparison, slices = Comparison(outcome, today), outcome.scenario.demand.slices
    flows_of = {each.trips: flows for each, flows in zip(slices, outcome.flows, strict=True)}
    costs = {
        trips: comparison.cost_of_lost(trips, comparison.of(trips)) if flows.unreachable else 0.0
        for trips, flows in flows_of.items()
    }
    return replace(outcome, lost_paths=[costs[each.trips] for each in slices])


def tariff(scenario: Scenario, trips: Trips) -> Floats:
    """Return two rows, with each pair's mean fare for a boarding and for a km."""
    by_group = np.array([(g.base_fare, g.fare_per_km) for g in scenario.settings.fare_groups])
    by_pair: Floats = (scenario.demand.group_shares @ by_group)[trips.cohort].T
    return by_pair
