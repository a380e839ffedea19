"""Who is refused in one slice, under the scenario's boarding rule."""

from functools import cached_property

import numpy as np

from fleetline.frequencies.first_come import refused_shares
from fleetline.model.arrays import Floats, Ints, runs_from, starts_of, sum_by
from fleetline.model.flows import Flows
from fleetline.model.outcome import Refusals
from fleetline.model.plan import Plan
from fleetline.model.scenario import Scenario

_SOFTNESS = 0.03  # of the limit


class BoardingRule:
    """One slice's legs, tried against the room that plans offer them.

    A pattern's room is the passengers an hour that it can carry over a segment.
    """

    def __init__(self, scenario: Scenario, flows: Flows) -> None:
        self._scenario, self._flows = scenario, flows
        self._segments = segments = scenario.network.segments
        starts = segments.pattern_start
        self._line = segments.line[starts[:-1]]
        self._room_needed = np.maximum.reduceat(flows.segment, starts[:-1]) / (1 + 1e-12)
        self._leg_start = np.searchsorted(flows.legs.first, starts)

    def refusals(self, plan: Plan) -> Refusals:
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
        """What refusals cost an hour under each of `services`, which `line_start` cuts by line.
        One that does not run refuses nobody."""
        losses, counts = np.zeros(len(services.limit)), np.diff(line_start)[self._line]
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
        """By segment, about what one more rider would cost in refusals. It rises smoothly through
        the limit, so that a line which is nearly full is not taken for an empty one."""
        segments, flows = self._segments, self._flows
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
        """A pattern's riders an hour and the fare of each, as `[group, leg]`."""
        legs = self._legs(pattern)
        riders = self._scenario.demand.by_group(self._flows.legs.per_hour[:, legs])
        return riders, self._tariff[:, :1] + self._tariff[:, 1:] * self._km[legs]

    def _refused(
        self, pattern: int | np.integer, riders: Floats, fares: Floats, rooms: Floats
    ) -> Floats:
        """Shares by `[room, group, leg]`, with one row of groups where they all fare alike."""
        settings, legs = self._scenario.settings, self._legs(pattern)
        start, end = self._segments.pattern_start[pattern : pattern + 2]
        first, last = self._flows.legs.first[legs] - start, self._flows.legs.last[legs] - start
        everyone = riders.sum(axis=0)
        if settings.planning.boarding == "first-come":
            return refused_shares(first, last, everyone, end - start, rooms)[:, None, first]

        from fleetline.frequencies.least_loss import refused_riders  # Loads HiGHS.

        loss = fares + settings.costs.refusal
        if settings.planning.boarding == "proportional":
            riders, loss = everyone[None], (riders * loss).sum(axis=0, keepdims=True) / everyone
        flow = self._flows.segment[start:end]
        over = np.concatenate(([0], np.cumsum(flow > rooms.min())))
        at_risk = over[last + 1] - over[first] + (last < first) * over[-1] > 0
        group, leg = np.nonzero((riders > 0) & at_risk)
        refused = np.zeros((len(rooms), *riders.shape))
        wanted = riders[group, leg]
        refused[:, group, leg] = (
            refused_riders(first[leg], last[leg], wanted, loss[group, leg], flow, rooms) / wanted
        )
        return refused
