"""Each trip's perceived minutes against today's, on its best strategy at each equilibrium."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from fleetline.assignment.captives import Captives
from fleetline.assignment.paths import Paths, Routing, routings
from fleetline.assignment.sums import prices
from fleetline.model.arrays import Floats, sum_by
from fleetline.model.demand import Trips
from fleetline.model.flows import Flows
from fleetline.model.impacts import IMPACTS, Impacts, Journeys
from fleetline.model.outcome import Outcome

_FELT_MIN = 1.0
_LOST_JOURNEYS = 3  # A trip adds up to twice its own minutes to other people's crowding.
_OF_LOSERS = [IMPACTS.index(name) for name in ("losers", "lost_paths", "minutes_lost")]


class _Strategies:
    """How some trips go under one slice's flows."""

    def __init__(self, routing: Routing, flows: Flows, trips: Trips, cohorts: int) -> None:
        supply, self._routing = routing.loaded(flows), routing
        self.paths = Paths(routing, supply, trips)
        self._captives = Captives(routing.network, routing.graph, trips, cohorts)
        self._is_free = np.bincount(self._captives.rows, minlength=len(trips.origin)) == 0
        own = self._captives.minutes(supply, len(trips.origin))
        self.minutes = np.where(self._is_free, self.paths.minutes, own)
        has_path = np.isfinite(self.minutes)
        self.journeys = Journeys(np.where(has_path, self.minutes, 0.0), has_path.astype(np.float64))

    def by_line(self, per_hour: Floats, lines: int) -> Floats:
        """Boardings."""
        if not per_hour.any():
            return np.zeros(lines)
        boarding = self.paths.load(per_hour * self._is_free)[1] + self._captives.boarding_of(
            per_hour
        )
        return sum_by(self._routing.network.segments.line, boarding, lines)


def against_today(
    outcome: Outcome, today: Outcome, followed: Mapping[Trips, Sequence[Journeys]] | None = None
) -> tuple[Outcome, Impacts]:
    """The outcome comes back with the cost of the trips that lose their path.

    Where passengers were `followed`, through today's timetable and through the outcome's, those
    journeys say who gains and who loses.
    """
    scenario, demand = outcome.scenario, outcome.scenario.demand
    places, lines, cohorts = (
        len(scenario.network.places),
        len(scenario.network.lines),
        len(demand.group_shares),
    )
    by_part = [routings(own.scenario, own.plan, demand.parts.values()) for own in (today, outcome)]
    flows = {
        s.trips: own for s, *own in zip(demand.slices, today.flows, outcome.flows, strict=True)
    }
    by_origin, by_cohort, by_line = (np.zeros((len(IMPACTS), n)) for n in (places, cohorts, lines))
    lost_paths = {}
    for trips, hours in demand.hours_by_trips.items():
        both = [own[demand.parts[trips]] for own in by_part]
        was, now = (
            _Strategies(*own, trips, cohorts) for own in zip(both, flows[trips], strict=True)
        )
        rows = _measures(was.journeys, now.journeys) * trips.per_hour
        lost_paths[trips] = _price(today, both[0], was, trips, rows[IMPACTS.index("lost_paths")])
        if followed:
            # Those whose line is cut could wait for it until the period ends, which is no journey.
            todays, planned = followed[trips]
            made = planned.made * (now.journeys.made >= was.journeys.made)
            rows = _measures(todays, planned._replace(made=made)) * trips.per_hour
        for i, own in enumerate(rows):
            by_origin[i] += hours * sum_by(trips.origin, own, places)
            by_cohort[i] += hours * sum_by(trips.cohort, own, cohorts)
            if i:
                by_line[i] += hours * (was if i in _OF_LOSERS else now).by_line(own, lines)
    by_line[0] = sum_by(
        scenario.network.segments.line, outcome.total(lambda f, _: f.boarding), lines
    )
    priced = replace(outcome, lost_paths=[lost_paths[piece.trips] for piece in demand.slices])
    return priced, Impacts(by_origin, by_cohort @ demand.group_shares, by_line)


def _measures(was: Journeys, now: Journeys) -> Floats:
    """For one trip of each row, by `IMPACTS`."""
    both, saved = np.minimum(was.made, now.made), was.minutes - now.minutes
    wins, loses = both * (saved > _FELT_MIN), both * (saved < -_FELT_MIN)
    found, lost = now.made - both, was.made - both
    return np.array(
        [np.ones(len(both)), wins + found, loses + lost, lost, saved * wins, -saved * loses]
    )


def _price(today: Outcome, routing: Routing, was: _Strategies, trips: Trips, lost: Floats) -> float:
    """As if they were refused at every boarding, and spent their journey several times over."""
    if not lost.any():
        return 0.0
    scenario, costs, graph = today.scenario, today.scenario.settings.costs, routing.graph
    tariff = np.array([(g.base_fare, g.fare_per_km) for g in scenario.settings.fare_groups])
    base, per_km = (scenario.demand.group_shares @ tariff)[trips.cohort].T
    boardings, km = (
        was.paths.sums(own)
        for own in (prices(graph, board=1), prices(graph, ride=scenario.network.segments.km))
    )
    refused = np.maximum(boardings, 1) * (base + costs.refusal) + km * per_km
    minutes = _LOST_JOURNEYS * np.where(lost > 0, was.minutes, 0.0)
    return float(lost @ (refused + costs.passenger_hour * minutes / 60))
