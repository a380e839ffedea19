"""Assign a scenario's demand to a plan, which gives the flows of every slice."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from fleetline.model.arrays import Floats, sum_by
from fleetline.model.demand import Trips
from fleetline.model.departures import divisors
from fleetline.model.flows import Flows, Legs
from fleetline.model.plan import Plan
from fleetline.model.progress import Progress, Step, silent
from fleetline.model.scenario import Scenario
from fleetline.model.settings import AssignmentSettings
from fleetline.passengers.jit.lanes import WIDTH
from fleetline.passengers.strategies.captives import Captives
from fleetline.passengers.strategies.crowding import CrowdingCurve, crowding_curve, ride_minutes
from fleetline.passengers.strategies.equilibrium import (
    LoadStability,
    equilibrate,
    headway_gradients,
)
from fleetline.passengers.strategies.graph import leg_ends
from fleetline.passengers.strategies.mixture import StoredMixture
from fleetline.passengers.strategies.paths import Routing, routings
from fleetline.passengers.strategies.queueing import (
    AveragedFlows,
    equilibrate_queues,
    frequency_when_full,
)
from fleetline.passengers.strategies.router import Router, Tally, cut_into_batches
from fleetline.passengers.strategies.strategies import Supply
from fleetline.passengers.strategies.tuning import CACHED_GRAPHS, WARM_START_PASS_DIVISOR

_SliceStart: TypeAlias = StoredMixture | AveragedFlows | None


class WarmStart(NamedTuple):
    """The equilibrium of each distinct slice, from which a similar plan's is found sooner."""

    running: bytes  # the open segments; strategies hold only for those that they were found on
    slices: Sequence[_SliceStart]


class RouteChoice:
    """One slice's trips, prepared for routing on the lines that a plan runs in its `part`."""

    def __init__(self, routing: Routing, trips: Trips, part: int | None, cohorts: int) -> None:
        self.routing, self.trips, self.part = routing, trips, part
        self.captives = Captives(routing.network, routing.graph, trips, cohorts)
        batches = cut_into_batches(self.captives.free, routing.graph, routing.rank)
        self.router = Router(routing.graph, batches, cohorts, routing.pool)


class Assigner:
    """Assigns one scenario's demand to plan after plan."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._slices = [time_slice.trips for time_slice in scenario.demand.slices]
        self._parts = scenario.demand.parts
        self._routes: dict[bytes, dict[Trips, RouteChoice]] = {}

    @cached_property
    def work(self) -> int:
        """A measure of the time of one pass over all slices: batches times segments."""
        counts = (np.count_nonzero(np.bincount(trips.destination)) for trips in {*self._slices})
        batches = sum(-(-int(destinations) // WIDTH) for destinations in counts)
        return batches * len(self._scenario.network.segments)

    def _running(self, plan: Plan) -> bytes:
        """Make a key that says which segments can be boarded in each part of the period."""
        departures, parts = self._scenario.departures, dict.fromkeys(self._parts.values())
        return b"".join((departures.boarded(plan, part) > 0).tobytes() for part in parts)

    def routes(self, plan: Plan) -> dict[Trips, RouteChoice]:
        """Prepare the route choice for the lines that `plan` runs, or reuse a recent one.

        It is keyed by a slice's trips, so slices with equal trips are routed once.
        """
        key = self._running(plan)
        if (routes := self._routes.pop(key, None)) is None:
            cohorts = len(self._scenario.demand.group_shares)
            by_part = routings(self._scenario, plan, self._parts.values())
            routes = {
                trips: RouteChoice(by_part[part], trips, part, cohorts)
                for trips, part in self._parts.items()
            }
        self._routes[key] = routes
        if len(self._routes) > CACHED_GRAPHS:
            del self._routes[next(iter(self._routes))]
        return routes

    def assign(
        self,
        plan: Plan,
        gap: float | None = None,
        start: WarmStart | None = None,
        on_pass: Callable[[float], None] = lambda _gap: None,
        *,
        settle: bool = False,
        rough: bool = False,
    ) -> tuple[list[Flows], WarmStart]:
        """Return each slice's flows, and a warm start for a similar plan.

        The equilibrium is found to `gap`, or else to the scenario's, and `on_pass` is told each gap
        as it is measured. With `settle`, it goes on until the loads are stable too, unless the
        scenario's gap is rougher than the default. With `rough`, a single pass is tried first.
        """
        settings = self._scenario.settings.assignment
        settle = settle and settings.gap <= AssignmentSettings().gap
        routes = self.routes(plan)
        running = self._running(plan)
        starts = start.slices if start and start.running == running else [None] * len(routes)
        solved = {}
        for (trips, choice), slice_start in zip(routes.items(), starts, strict=True):
            assigner = _SliceAssigner(self._scenario, choice, plan)
            solved[trips] = assigner.assign(
                gap or settings.gap, slice_start, on_pass, settle, rough
            )
        ends = WarmStart(running, [end for _, end in solved.values()])
        return [solved[trips][0] for trips in self._slices], ends

    def gradients(
        self,
        plan: Plan,
        end: WarmStart,
        minute: float,
        prices: Sequence[Floats],
        progress: Progress = silent,
    ) -> list[Floats]:
        """For each distinct slice, differentiate a cost by the logarithm of each line's headway.

        `end` is the warm start that assigning `plan` returned. The cost is `minute` for each
        perceived minute, plus the slice's `prices` for each rider of a segment.
        """
        by_slice: list[Floats] = []
        for choice, start, price in zip(
            self.routes(plan).values(), end.slices, prices, strict=True
        ):
            assert not isinstance(start, AveragedFlows)
            progress(Step("Estimating passengers' response", "", len(by_slice) / len(prices)))
            assigner = _SliceAssigner(self._scenario, choice, plan)
            by_slice.append(assigner.gradients(start, minute, price))
        return by_slice


class _SliceAssigner:
    """Assigns one slice's trips to one plan."""

    def __init__(self, scenario: Scenario, choice: RouteChoice, plan: Plan) -> None:
        self._settings = scenario.settings.assignment
        self._segments = scenario.network.segments
        self._choice, self._plan = choice, plan
        self._vehicles = scenario.departures.vehicles(plan, choice.part)
        self._empty = choice.routing.empty(scenario.departures.boarded(plan, choice.part))

    def assign(
        self,
        target_gap: float,
        start: _SliceStart,
        on_pass: Callable[[float], None],
        settle: bool,
        rough: bool,
    ) -> tuple[Flows, _SliceStart]:
        """Return the flows under the scenario's crowding model, and their warm start."""
        settings, segments, supply = self._settings, self._segments, self._empty
        router, captives = self._choice.router, self._choice.captives
        limit = self._plan.limit[segments.line]
        gaps: list[float] = []
        opening_passes = 1 if start is None else 0
        max_passes: float = settings.max_passes
        if isinstance(start, AveragedFlows):
            max_passes /= WARM_START_PASS_DIVISOR
        stability = LoadStability(segments, self._vehicles * limit) if settle else None

        def should_stop(gap: float, flow: Floats | None = None) -> bool:
            gaps.append(gap)
            on_pass(gap)
            reached = gap <= target_gap
            if stability and flow is not None:
                stability.record(gap, flow + captives.flow)
                reached = reached and stability.is_stable
            return reached or opening_passes + len(gaps) >= max_passes

        end: _SliceStart = None
        if settings.crowding == "none" or not len(self._choice.trips.origin):
            tally = router.tally(supply, router.best(supply))
        elif settings.crowding == "queue":
            assert not isinstance(start, StoredMixture)
            room = limit * divisors(self._vehicles)
            end, tally, supply = equilibrate_queues(
                router, captives, segments, supply, room, settings.beta, start, should_stop
            )
        else:
            assert not isinstance(start, AveragedFlows)
            curve = self._curve()
            if rough and start is None:
                flows, start = self._in_one_pass(curve)
                if flows.gaps[-1] <= target_gap:
                    return flows, start
            mixture = equilibrate(router, supply, curve, start, target_gap, should_stop)
            supply = supply._replace(ride_min=ride_minutes(curve, mixture.flow, np.inf)[0])
            end = mixture.stored()
            tally = router.tally(supply, mixture.shares)
        tally = captives.added_to(tally, supply.frequency)
        return self._flows(supply, tally, gaps, opening_passes + len(gaps)), end

    def gradients(self, start: StoredMixture | None, minute: float, price: Floats) -> Floats:
        supply, choice = self._empty, self._choice
        slopes = headway_gradients(choice.router, supply, self._curve(), start, minute, price)
        slopes += minute * supply.wait_factor * choice.captives.headways_waited(supply.frequency)
        return sum_by(self._segments.line, slopes, len(self._plan.vehicles))

    def _curve(self) -> CrowdingCurve:
        segments = self._segments
        room = divisors(self._vehicles) * self._plan.capacity[segments.line]
        curve = crowding_curve(segments.minutes, segments.dwell_min, room, self._settings)
        return curve._replace(captive=self._choice.captives.flow)

    def _in_one_pass(self, curve: CrowdingCurve) -> tuple[Flows, StoredMixture]:
        """Put everyone on the strategies that are best in empty vehicles.

        Crowding only adds minutes, so nobody could save more than it adds. Its share of all minutes
        thus bounds the gap, with no second pass to measure that.
        """
        supply, router = self._empty, self._choice.router
        choices = router.new_choices()
        tally = router.tally(supply, router.best(supply, choices))
        flow = self._legs(tally).segment_flows(self._segments)
        loaded = supply._replace(ride_min=ride_minutes(curve, flow, np.inf)[0])
        tally = self._choice.captives.added_to(tally, supply.frequency)
        flows = self._flows(loaded, tally, [], 1)
        added_min = float(flows.segment @ (loaded.ride_min - supply.ride_min))
        gap = added_min / flows.perceived_minutes if added_min else 0.0
        return replace(flows, gaps=(gap,)), StoredMixture(choices, (), np.ones((1, router.bundles)))

    def _legs(self, tally: Tally) -> Legs:
        return Legs(*leg_ends(self._choice.router.graph, tally.legs), tally.per_hour)

    def _flows(self, supply: Supply, tally: Tally, gaps: list[float], passes: int) -> Flows:
        """Turn the loaded passengers into flows by segment and totals of minutes."""
        segments = self._segments
        legs = self._legs(tally)
        flow = legs.segment_flows(segments)
        lines = segments.line[segments.pattern_start[:-1]]
        headways = sum_by(lines, tally.headways_waited, len(self._choice.routing.network.lines))
        off_board = headways.sum() * supply.wait_factor + tally.walk_minutes
        off_board += legs.per_hour.sum() * supply.penalty_min
        spared = legs.per_hour.sum(axis=0) @ segments.dwell_min[legs.last]
        stranded = 0.0
        if self._settings.crowding == "queue":
            full = supply.frequency <= frequency_when_full(self._empty.frequency)
            stranded = float(legs.per_hour[:, full[legs.first]].sum())
        return Flows(
            legs=legs,
            segment=flow,
            part=self._choice.part,
            departures=self._vehicles,
            frequency=supply.frequency,
            perceived_ride_min=supply.ride_min,
            line_wait_minutes=headways * self._settings.wait_factor,
            ride_minutes=float((flow * segments.minutes).sum() - spared),
            walk_minutes=tally.walk_minutes / self._settings.walk_weight,
            perceived_minutes=float(off_board + (flow * supply.ride_min).sum() - spared),
            unreachable=self._choice.router.unreachable,
            riders=tally.riders,
            gaps=tuple(gaps),
            passes=passes,
            stranded=stranded,
        )
