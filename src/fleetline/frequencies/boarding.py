"""Who is refused in one slice, under the scenario's boarding rule."""

from functools import cached_property

import numpy as np

from fleetline.frequencies.first_come import refused_shares
from fleetline.model.arrays import Floats, Ints, runs_from, starts_of, sum_by
from fleetline.model.flows import Flows
from fleetline.model.outcome import Refusals
from fleetline.model.plan import Plan
from fleetline.model.scenario import Scenario

# The price of a rider rises over about this share of the limit. A sharp step would make a line
# that is nearly full look as free as an empty one.
_SOFTNESS = 0.03


class BoardingRule:
    """Works out which of one slice's legs are refused, given the room that a plan offers.

    A pattern's room is the passengers an hour that it can carry over a segment.
    """

    def __init__(self, scenario: Scenario, flows: Flows) -> None:
        self._scenario = scenario
        self._flows = flows
        self._segments = segments = scenario.network.segments
        starts = segments.pattern_start
        self._line = segments.line[starts[:-1]]
        self._room_needed = np.maximum.reduceat(flows.segment, starts[:-1]) / (1 + 1e-12)
        self._leg_start = np.searchsorted(flows.legs.first, starts)

    def refusals(self, plan: Plan) -> Refusals:
        """Find the share refused of each leg, and each line's unserved riders and lost fares."""
        groups = self._scenario.settings.fare_groups
        rooms = self._flows.departures[self._segments.pattern_start[:-1]] * plan.limit[self._line]
        by_group = self._scenario.settings.planning.boarding == "revenue"
        share = np.zeros((len(groups) if by_group else 1, len(self._flows.legs)))
        unserved, lost = np.zeros((2, len(groups), len(plan.vehicles)))
        for pattern in np.flatnonzero(rooms < self._room_needed):
            riders, fares = self._riders_and_fares(pattern)
            refused = self._refused(pattern, riders, fares, rooms[pattern : pattern + 1])[0]
            share[:, self._legs(pattern)] = refused
            unserved[:, self._line[pattern]] += (refused * riders).sum(axis=1)
            lost[:, self._line[pattern]] += (refused * riders * fares).sum(axis=1)
        return Refusals(share, unserved, lost)

    def losses(self, line_start: Ints, services: Plan) -> Floats:
        """Return the cost an hour of the refusals under each of `services`.

        They are options for the lines, and `line_start` says where each line's begin. An option
        that does not run refuses nobody.
        """
        losses = np.zeros(len(services.limit))
        counts = np.diff(line_start)[self._line]
        patterns = np.repeat(np.arange(len(counts)), counts)
        options = runs_from(line_start[self._line], counts)
        rooms = services.limit[options] * self._scenario.departures.of_patterns(
            patterns, services.headway_min[options], self._flows.part
        )
        is_tight = (rooms < self._room_needed[patterns]) & services.running[options]
        first_row = starts_of(counts)
        for pattern in np.unique(patterns[is_tight]):
            start, end = first_row[pattern : pattern + 2]
            tight = start + np.flatnonzero(is_tight[start:end])
            riders, fares = self._riders_and_fares(pattern)
            refused = self._refused(pattern, riders, fares, rooms[tight])
            value = riders * (fares + self._scenario.settings.costs.refusal)
            if refused.shape[1] == 1:
                value = value.sum(axis=0, keepdims=True)
            losses[options[tight]] += np.einsum("rgl,gl->r", refused, value)
        return losses

    def prices(self, plan: Plan) -> Floats:
        """Estimate, by segment, what one more rider would cost in refusals."""
        segments = self._segments
        flows = self._flows
        room = flows.departures * plan.limit[segments.line]
        load = np.divide(flows.segment, room, out=np.zeros(len(room)), where=room > 0)
        peak = np.maximum.reduceat(load, segments.pattern_start[:-1])
        weight = np.exp((load - peak[segments.pattern]) / _SOFTNESS)
        summed = sum_by(segments.pattern, weight, len(peak))
        full = np.where(peak > 1 - 5 * _SOFTNESS, (1 + np.tanh((peak - 1) / _SOFTNESS / 2)) / 2, 0)
        for pattern in np.flatnonzero(full):
            riders, fares = self._riders_and_fares(pattern)
            full[pattern] *= (
                np.average(fares, weights=riders) + self._scenario.settings.costs.refusal
            )
        return np.asarray((full / summed)[segments.pattern] * weight)

    def _legs(self, pattern: int | np.integer) -> slice:
        return slice(self._leg_start[pattern], self._leg_start[pattern + 1])

    @cached_property
    def _tariff(self) -> Floats:
        return np.array([(g.base_fare, g.fare_per_km) for g in self._scenario.settings.fare_groups])

    @cached_property
    def _km(self) -> Floats:
        legs = self._flows.legs
        return self._segments.along(self._segments.km, legs.first, legs.last)

    def _riders_and_fares(self, pattern: int | np.integer) -> tuple[Floats, Floats]:
        """Return a pattern's riders an hour and the fare of each, by `[group, leg]`."""
        legs = self._legs(pattern)
        riders = self._scenario.demand.by_group(self._flows.legs.per_hour[:, legs])
        return riders, self._tariff[:, :1] + self._tariff[:, 1:] * self._km[legs]

    def _refused(
        self, pattern: int | np.integer, riders: Floats, fares: Floats, rooms: Floats
    ) -> Floats:
        """Return a pattern's refused shares by `[room, group, leg]`.

        Where the rule treats all groups alike, there is one row for all of them.
        """
        settings = self._scenario.settings
        legs = self._legs(pattern)
        start, end = self._segments.pattern_start[pattern : pattern + 2]
        first, last = self._flows.legs.first[legs] - start, self._flows.legs.last[legs] - start
        everyone = riders.sum(axis=0)
        if settings.planning.boarding == "first-come":
            return refused_shares(first, last, everyone, end - start, rooms)[:, None, first]

        # This loads HiGHS, which first-come boarding does not need.
        from fleetline.frequencies.least_loss import refused_riders

        loss = fares + settings.costs.refusal
        if settings.planning.boarding == "proportional":
            loss = (riders * loss).sum(axis=0, keepdims=True) / everyone
            riders = everyone[None]
        flow = self._flows.segment[start:end]
        over = np.concatenate(([0], np.cumsum(flow > rooms.min())))
        # Only a leg over an overloaded segment can be refused. On a loop it may wrap round.
        at_risk = over[last + 1] - over[first] + np.where(last < first, over[-1], 0) > 0
        group, leg = np.nonzero((riders > 0) & at_risk)
        refused = np.zeros((len(rooms), *riders.shape))
        wanted = riders[group, leg]
        refused[:, group, leg] = (
            refused_riders(first[leg], last[leg], wanted, loss[group, leg], flow, rooms) / wanted
        )
        return refused
