"""Who is refused in one slice, under the scenario's boarding rule.

Where loads vary, the rule is averaged over the trips. A trip with twice the usual riders refuses
the same share of them as a usual trip with half the room. So the rule is run once for each of a
fixed set of rooms, from the pattern's peak flow down to none, and taken as linear between those.
The share that is expected to be refused under any real room is then a weighted sum of those runs,
with weights in closed form. One set of runs serves all of a line's options, and the result is
smooth in the headway.
"""

from functools import cached_property
from itertools import pairwise

import numpy as np

from fleetline.frequencies.first_come import refused_shares
from fleetline.model.arrays import Floats, Ints, runs_from, sum_by
from fleetline.model.flows import Flows
from fleetline.model.outcome import Refusals
from fleetline.model.plan import Plan
from fleetline.model.scenario import Scenario
from fleetline.model.spread import share_of_riders_above, share_of_trips_above

# The price of a rider rises over about this share of the limit. A sharp step would make a line
# that is nearly full look as free as an empty one.
_SOFTNESS = 0.03
# The fixed rooms are shares of the peak flow. They lie closest together just below the peak, since
# most trips that pass the limit pass it by little. Twice as many move expected refusals by under
# 1%.
_STEPS = 16
_ROOMS: Floats = 1 - np.linspace(0, 1, _STEPS + 1) ** 2
# Where a smaller share of trips than this passes the limit, nobody is counted as refused.
_NEGLIGIBLE = 1e-6


class BoardingRule:
    """Works out which of one slice's legs are refused, given the room that a plan offers.

    A pattern's room is the passengers an hour that it can carry over a segment. Where a line's
    loads vary from trip to trip, every figure is an expected value.
    """

    def __init__(self, scenario: Scenario, flows: Flows) -> None:
        self._scenario = scenario
        self._flows = flows
        self._segments = segments = scenario.network.segments
        starts = segments.pattern_start
        self._line = segments.line[starts[:-1]]
        # The tiny margin keeps rounding error from refusing anybody on a pattern that is exactly
        # full.
        self._room_needed = np.maximum.reduceat(flows.segment, starts[:-1]) / (1 + 1e-12)
        self._load_cv = np.array([line.load_cv for line in scenario.network.lines])[self._line]
        self._leg_start = np.searchsorted(flows.legs.first, starts)

    def refusals(self, plan: Plan) -> Refusals:
        """Find the share refused of each leg, and each line's unserved riders and lost fares."""
        groups = self._scenario.settings.fare_groups
        departures = self._flows.departures[self._segments.pattern_start[:-1]]
        rooms = departures * plan.limit[self._line]
        by_group = self._scenario.settings.planning.boarding == "revenue"
        share = np.zeros((len(groups) if by_group else 1, len(self._flows.legs)))
        unserved, lost = np.zeros((2, len(groups), len(plan.vehicles)))
        over = self._share_over_limit(np.arange(len(rooms)), rooms)
        tight = np.flatnonzero(over > _NEGLIGIBLE)
        weights = self._weights(tight, rooms[tight])
        for pattern, of_runs in zip(tight, weights, strict=True):
            riders, fares = self._riders_and_fares(pattern)
            if self._load_cv[pattern]:
                refused = self._refused(pattern, riders, fares, self._runs(pattern), of_runs[None])
            else:
                refused = self._refused(pattern, riders, fares, rooms[pattern : pattern + 1])
            share[:, self._legs(pattern)] = refused[0]
            unserved[:, self._line[pattern]] += (refused[0] * riders).sum(axis=1)
            lost[:, self._line[pattern]] += (refused[0] * riders * fares).sum(axis=1)
        trips = sum_by(self._line, departures, len(plan.vehicles))
        trips_over = sum_by(self._line, departures * over, len(plan.vehicles))
        return Refusals(share, unserved, lost, trips, trips_over)

    def losses(self, line_start: Ints, services: Plan) -> Floats:
        """Return the cost an hour of the refusals under each of `services`.

        They are options for the lines, and `line_start` says where each line's begin. An option
        that does not run refuses nobody.
        """
        losses = np.zeros(len(services.limit))
        patterns, options, departures = self._of_options(line_start, services)
        rooms = services.limit[options] * departures
        is_tight = self._share_over_limit(patterns, rooms) > _NEGLIGIBLE
        tight = np.flatnonzero(is_tight & services.running[options])
        weights = self._weights(patterns[tight], rooms[tight])
        crowded, starts = np.unique(patterns[tight], return_index=True)
        for pattern, span in zip(crowded, pairwise([*starts, len(tight)]), strict=True):
            rows = tight[slice(*span)]
            riders, fares = self._riders_and_fares(pattern)
            varies = self._load_cv[pattern] > 0
            tried = self._runs(pattern) if varies else rooms[rows]
            refused = self._refused(pattern, riders, fares, tried)
            value = riders * (fares + self._scenario.settings.costs.refusal)
            if refused.shape[1] == 1:
                value = value.sum(axis=0, keepdims=True)
            lost = np.einsum("rgl,gl->r", refused, value)
            losses[options[rows]] += weights[slice(*span)] @ lost if varies else lost
        return losses

    def trips_over_limit(self, line_start: Ints, services: Plan) -> Floats:
        """Return two rows for `services`, which are as for `losses`: the vehicle trips an hour, and
        those of them that pass the limit somewhere."""
        patterns, options, departures = self._of_options(line_start, services)
        over = self._share_over_limit(patterns, services.limit[options] * departures)
        count = len(services.limit)
        return np.array(
            [sum_by(options, trips, count) for trips in (departures, departures * over)]
        )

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
        if (varies := (self._load_cv > 0) & (peak > 0)).any():
            at_risk = share_of_riders_above(1 / peak[varies], self._load_cv[varies])
            full[varies] = np.where(at_risk > _NEGLIGIBLE, at_risk, 0.0)
        for pattern in np.flatnonzero(full):
            riders, fares = self._riders_and_fares(pattern)
            full[pattern] *= (
                np.average(fares, weights=riders) + self._scenario.settings.costs.refusal
            )
        return np.asarray((full / summed)[segments.pattern] * weight)

    def _of_options(self, line_start: Ints, services: Plan) -> tuple[Ints, Ints, Floats]:
        """List each pattern under each option of its line, with its departures an hour there."""
        counts = np.diff(line_start)[self._line]
        patterns = np.repeat(np.arange(len(counts)), counts)
        options = runs_from(line_start[self._line], counts)
        headway_min = services.headway_min[options]
        departures = self._scenario.departures.of_patterns(patterns, headway_min, self._flows.part)
        return patterns, options, departures

    def _share_over_limit(self, patterns: Ints, rooms: Floats) -> Floats:
        """Return the share of each pattern's trips that pass the limit, with the room beside it."""
        needed = self._room_needed[patterns]
        factor = np.divide(rooms, needed, out=np.full(len(rooms), np.inf), where=needed > 0)
        return share_of_trips_above(factor, self._load_cv[patterns])

    def _runs(self, pattern: int | np.integer) -> Floats:
        """Return the rooms to run the rule for. At the peak flow itself it refuses nobody."""
        return float(self._room_needed[pattern]) * _ROOMS[1:]

    def _weights(self, patterns: Ints, rooms: Floats) -> Floats:
        """Return the weight of each run of the rule, by `[room, run]`, for patterns that have
        riders.

        A trip with `factor` times the mean load refuses the same share as a mean trip with
        `room / factor`. The expected shortfall of that effective room below a fixed room is convex
        in the fixed room, and its second differences are the weights.
        """
        room = (rooms / self._room_needed[patterns])[:, None]  # as a share of the peak flow
        load_cv = self._load_cv[patterns, None]
        factor = room / _ROOMS[:-1]
        shortfall = _ROOMS[:-1] * share_of_riders_above(factor, load_cv)
        shortfall -= room * share_of_trips_above(factor, load_cv)
        slopes = np.diff(shortfall, axis=1, append=0.0) / np.diff(_ROOMS)
        weights: Floats = np.maximum(-np.diff(slopes, axis=1, append=0.0), 0.0)
        return weights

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
        self,
        pattern: int | np.integer,
        riders: Floats,
        fares: Floats,
        rooms: Floats,
        weights: Floats | None = None,
    ) -> Floats:
        """Return a pattern's refused shares by `[room, group, leg]`.

        With `weights`, which are by `[sum, room]`, the first axis has those weighted sums in place
        of the rooms. If the rule treats all groups alike, the second axis has length 1.
        """
        settings = self._scenario.settings
        legs = self._legs(pattern)
        start, end = self._segments.pattern_start[pattern : pattern + 2]
        first, last = self._flows.legs.first[legs] - start, self._flows.legs.last[legs] - start
        everyone = riders.sum(axis=0)
        if settings.planning.boarding == "first-come":
            by_stop = refused_shares(first, last, everyone, end - start, rooms)
            return (by_stop if weights is None else weights @ by_stop)[:, None, first]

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
        return refused if weights is None else np.tensordot(weights, refused, 1)
