"""Assign a scenario's demand to a plan, which gives the flows of every slice."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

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
from fleetline.passengers.strategies.equilibrium import LoadStability, equilibrate
from fleetline.passengers.strategies.graph import leg_ends
from fleetline.passengers.strategies.mixture import StoredMixture
from fleetline.passengers.strategies.paths import routings
from fleetline.passengers.strategies.queueing import (
    AveragedFlows,
    equilibrate_queues,
    frequency_when_full,
)
from fleetline.passengers.strategies.response import headway_gradients
from fleetline.passengers.strategies.router import Router, Tally, cut_into_batches
from fleetline.passengers.strategies.strategies import Supply
from fleetline.passengers.strategies.tuning import CACHED_GRAPHS, WARM_START_PASS_DIVISOR


class WarmStart(NamedTuple):
    """The equilibrium of each distinct slice, from which a similar plan's is found sooner."""

    running: (
        bytes  # the open segments, since strategies hold only for those that they were found on
    )
    slices: Sequence[StoredMixture | AveragedFlows | None]


class RouteChoice:
    """The demand, prepared for routing on the lines that a plan runs.

    Everything is keyed by a slice's trips, so slices with equal trips are routed once.
    """

    def __init__(self, scenario: Scenario, plan: Plan) -> None:
        parts = scenario.demand.parts
        cohorts = len(scenario.demand.group_shares)
        by_part = routings(scenario, plan, parts.values())
        self.routings = {trips: by_part[part] for trips, part in parts.items()}
        self.captives: dict[Trips, Captives] = {}
        self.routers: dict[Trips, Router] = {}
        for trips, routing in self.routings.items():
            self.captives[trips] = Captives(routing.network, routing.graph, trips, cohorts)
            batches = cut_into_batches(self.captives[trips].free, routing.graph, routing.rank)
            self.routers[trips] = Router(routing.graph, batches, cohorts, routing.pool)


class Assigner:
    """Assigns one scenario's demand to plan after plan."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._network = scenario.network
        self._settings = scenario.settings.assignment
        self._slices = [time_slice.trips for time_slice in scenario.demand.slices]
        self._departures = scenario.departures
        self._parts = scenario.demand.parts
        self._routes: dict[bytes, RouteChoice] = {}

    @cached_property
    def work(self) -> int:
        """A measure of the time of one pass over all slices: batches times segments."""
        destinations = (
            np.count_nonzero(np.bincount(trips.destination)) for trips in {*self._slices}
        )
        return sum(-(-int(count) // WIDTH) for count in destinations) * len(self._network.segments)

    def _running(self, plan: Plan) -> bytes:
        """Make a key that says which segments can be boarded in each part of the period."""
        parts = dict.fromkeys(self._parts.values())
        return b"".join((self._departures.boarded(plan, part) > 0).tobytes() for part in parts)

    def routes(self, plan: Plan) -> RouteChoice:
        """Prepare the route choice for the lines that `plan` runs, or reuse a recent one."""
        key = self._running(plan)
        routes = self._routes.pop(key, None) or RouteChoice(self._scenario, plan)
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
        settle = settle and self._settings.gap <= AssignmentSettings().gap
        gap = gap or self._settings.gap
        routes = self.routes(plan)
        running = self._running(plan)
        starts = (
            start.slices if start and start.running == running else [None] * len(routes.routers)
        )
        solved = {
            trips: self._assign_slice(routes, trips, plan, gap, slice_start, on_pass, settle, rough)
            for trips, slice_start in zip(routes.routers, starts, strict=True)
        }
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
        routes = self.routes(plan)
        line = self._network.segments.line
        by_slice: list[Floats] = []
        for (trips, router), start, price in zip(
            routes.routers.items(), end.slices, prices, strict=True
        ):
            assert not isinstance(start, AveragedFlows)
            progress(Step("Estimating passengers' response", "", len(by_slice) / len(prices)))
            captives = routes.captives[trips]
            part = self._parts[trips]
            supply = routes.routings[trips].empty(self._departures.boarded(plan, part))
            curve = self._curve(plan, self._departures.vehicles(plan, part), captives)
            slopes = headway_gradients(router, supply, curve, start, minute, price)
            slopes += minute * supply.wait_factor * captives.headways_waited(supply.frequency)
            by_slice.append(sum_by(line, slopes, len(plan.vehicles)))
        return by_slice

    def _curve(self, plan: Plan, vehicles: Floats, captives: Captives) -> CrowdingCurve:
        segments = self._network.segments
        room = divisors(vehicles) * plan.capacity[segments.line]
        curve = crowding_curve(segments.minutes, segments.dwell_min, room, self._settings)
        return curve._replace(captive=captives.flow)

    def _assign_slice(
        self,
        routes: RouteChoice,
        trips: Trips,
        plan: Plan,
        target_gap: float,
        start: StoredMixture | AveragedFlows | None,
        on_pass: Callable[[float], None],
        settle: bool,
        rough: bool,
    ) -> tuple[Flows, StoredMixture | AveragedFlows | None]:
        """Assign one slice under the scenario's crowding model. Return its flows and warm start."""
        settings = self._settings
        segments = self._network.segments
        part = self._parts[trips]
        router = routes.routers[trips]
        captives = routes.captives[trips]
        supply = routes.routings[trips].empty(self._departures.boarded(plan, part))
        vehicles = self._departures.vehicles(plan, part)
        gaps: list[float] = []
        opening_passes = 1 if start is None else 0
        max_passes: float = settings.max_passes
        if isinstance(start, AveragedFlows):
            max_passes /= WARM_START_PASS_DIVISOR
        stability = (
            LoadStability(segments, vehicles * plan.limit[segments.line]) if settle else None
        )

        def should_stop(gap: float, flow: Floats | None = None) -> bool:
            gaps.append(gap)
            on_pass(gap)
            reached = gap <= target_gap
            if stability and flow is not None:
                stability.record(gap, flow + captives.flow)
                reached = reached and stability.is_stable
            return reached or opening_passes + len(gaps) >= max_passes

        end: StoredMixture | AveragedFlows | None = None
        if settings.crowding == "none" or not len(trips.origin):
            tally = router.tally(supply, router.best(supply))
        elif settings.crowding == "queue":
            assert not isinstance(start, StoredMixture)
            room = plan.limit[segments.line] * divisors(vehicles)
            end, tally, supply = equilibrate_queues(
                router, captives, segments, supply, room, settings.beta, start, should_stop
            )
        else:
            assert not isinstance(start, AveragedFlows)
            curve = self._curve(plan, vehicles, captives)
            if rough and start is None:
                flows, start = self._in_one_pass(router, captives, plan, part, supply, curve)
                if flows.gaps[-1] <= target_gap:
                    return flows, start
            mixture = equilibrate(router, supply, curve, start, target_gap, should_stop)
            supply = supply._replace(ride_min=ride_minutes(curve, mixture.flow, np.inf)[0])
            end = mixture.stored()
            tally = router.tally(supply, mixture.shares)
        tally = captives.added_to(tally, supply.frequency)
        passes = opening_passes + len(gaps)
        return self._flows(router, plan, part, supply, tally, gaps, passes), end

    def _in_one_pass(
        self,
        router: Router,
        captives: Captives,
        plan: Plan,
        part: int | None,
        supply: Supply,
        curve: CrowdingCurve,
    ) -> tuple[Flows, StoredMixture]:
        """Put everyone on the strategies that are best in empty vehicles.

        Crowding only adds minutes, so nobody could save more than it adds. Its share of all minutes
        thus bounds the gap, with no second pass to measure that.
        """
        segments = self._network.segments
        choices = router.new_choices()
        tally = router.tally(supply, router.best(supply, choices))
        flow = Legs(*leg_ends(router.graph, tally.legs), tally.per_hour).segment_flows(segments)
        loaded = supply._replace(ride_min=ride_minutes(curve, flow, np.inf)[0])
        tally = captives.added_to(tally, supply.frequency)
        flows = self._flows(router, plan, part, loaded, tally, [], 1)
        added_min = float(flows.segment @ (loaded.ride_min - supply.ride_min))
        gap = added_min / flows.perceived_minutes if added_min else 0.0
        return replace(flows, gaps=(gap,)), StoredMixture(choices, (), np.ones((1, router.bundles)))

    def _flows(
        self,
        router: Router,
        plan: Plan,
        part: int | None,
        supply: Supply,
        tally: Tally,
        gaps: list[float],
        passes: int,
    ) -> Flows:
        """Turn a slice's loaded passengers into flows by segment and totals of minutes."""
        segments = self._network.segments
        legs = Legs(*leg_ends(router.graph, tally.legs), tally.per_hour)
        flow = legs.segment_flows(segments)
        lines = segments.line[segments.pattern_start[:-1]]
        headways = sum_by(lines, tally.headways_waited, len(self._network.lines))
        off_board = headways.sum() * supply.wait_factor + tally.walk_minutes
        off_board += legs.per_hour.sum() * supply.penalty_min
        spared = legs.per_hour.sum(axis=0) @ segments.dwell_min[legs.last]
        stranded = 0.0
        if self._settings.crowding == "queue":
            full = supply.frequency <= frequency_when_full(
                divisors(self._departures.boarded(plan, part)) / 60
            )
            stranded = float(legs.per_hour[:, full[legs.first]].sum())
        return Flows(
            legs=legs,
            segment=flow,
            part=part,
            departures=self._departures.vehicles(plan, part),
            frequency=supply.frequency,
            perceived_ride_min=supply.ride_min,
            line_wait_minutes=headways * self._settings.wait_factor,
            ride_minutes=float((flow * segments.minutes).sum() - spared),
            walk_minutes=tally.walk_minutes / self._settings.walk_weight,
            perceived_minutes=float(off_board + (flow * supply.ride_min).sum() - spared),
            unreachable=router.unreachable,
            riders=tally.riders,
            gaps=tuple(gaps),
            passes=passes,
            stranded=stranded,
        )
