"""Find who gains and who loses, by each trip's perceived minutes on its best strategy today and
under another service."""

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

_FELT_MIN = 1.0  # A smaller change makes a trip neither a winner nor a loser.
# A trip that loses its path costs this many times its minutes. Its absence can save others up to
# twice its own minutes in crowding, and cutting a line must not pay for that reason.
_LOST_JOURNEYS = 3
_OF_LOSERS = ("losers", "lost_paths", "minutes_lost")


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
    journeys say who gains and who loses.
    """
    network, demand = outcome.scenario.network, outcome.scenario.demand
    places, lines = len(network.places), len(network.lines)
    cohorts = len(demand.group_shares)
    todays_routings = routings(today.scenario, today.plan, demand.parts.values())
    new_routings = routings(outcome.scenario, outcome.plan, demand.parts.values())
    slice_of = {time_slice.trips: i for i, time_slice in enumerate(demand.slices)}
    by_origin, by_cohort, by_line = (np.zeros((len(IMPACTS), n)) for n in (places, cohorts, lines))
    lost_paths = {}
    for trips, hours in demand.hours_by_trips.items():
        part, number = demand.parts[trips], slice_of[trips]
        was = _Strategies(todays_routings[part], today.flows[number], trips, cohorts)
        now = _Strategies(new_routings[part], outcome.flows[number], trips, cohorts)
        rows = _impacts_on_one_trip(was.journeys, now.journeys) * trips.per_hour
        lost_paths[trips] = _cost_of_lost(today, was, trips, rows[IMPACTS.index("lost_paths")])
        if followed:
            # Those whose line is cut could wait for it until the period ends, which is no journey.
            todays, planned = followed[trips]
            made = np.where(now.journeys.made >= was.journeys.made, planned.made, 0.0)
            rows = _impacts_on_one_trip(todays, planned._replace(made=made)) * trips.per_hour
        for i, (name, per_hour) in enumerate(zip(IMPACTS, rows, strict=True)):
            by_origin[i] += hours * sum_by(trips.origin, per_hour, places)
            by_cohort[i] += hours * sum_by(trips.cohort, per_hour, cohorts)
            if name != "trips":
                riding = was if name in _OF_LOSERS else now
                by_line[i] += hours * riding.boardings_by_line(per_hour, lines)
    boardings = outcome.total(lambda flows, _: flows.boarding)
    by_line[IMPACTS.index("trips")] = sum_by(network.segments.line, boardings, lines)
    priced = replace(outcome, lost_paths=[lost_paths[s.trips] for s in demand.slices])
    return priced, Impacts(by_origin, by_cohort @ demand.group_shares, by_line)


def _impacts_on_one_trip(was: Journeys, now: Journeys) -> Floats:
    """Return a row for each of `IMPACTS`, with a column for one trip of each pair."""
    made_in_both = np.minimum(was.made, now.made)
    saved = was.minutes - now.minutes
    wins = np.where(saved > _FELT_MIN, made_in_both, 0.0)
    loses = np.where(saved < -_FELT_MIN, made_in_both, 0.0)
    found, lost = now.made - made_in_both, was.made - made_in_both
    return np.array(
        [np.ones(len(saved)), wins + found, loses + lost, lost, saved * wins, -saved * loses]
    )


def _cost_of_lost(today: Outcome, was: _Strategies, trips: Trips, lost: Floats) -> float:
    """Price the trips that lose their path as if they were refused at every boarding, and spent
    their journey several times over."""
    if not lost.any():
        return 0.0
    scenario, graph = today.scenario, was.routing.graph
    costs = scenario.settings.costs
    tariff = np.array([(g.base_fare, g.fare_per_km) for g in scenario.settings.fare_groups])
    base, per_km = (scenario.demand.group_shares @ tariff)[trips.cohort].T
    boardings = was.paths.sums(prices(graph, board=1))
    km = was.paths.sums(prices(graph, ride=scenario.network.segments.km))
    refused = np.maximum(boardings, 1) * (base + costs.refusal) + km * per_km
    minutes = _LOST_JOURNEYS * np.where(lost > 0, was.minutes, 0.0)
    return float(lost @ (refused + costs.passenger_hour * minutes / 60))
