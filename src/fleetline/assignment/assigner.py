"""The lower level's front door: a plan in, the flows of every slice out."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fleetline.assignment.blocks import cut_into_blocks
from fleetline.assignment.captives import Captives
from fleetline.assignment.crowding import Curve, crowding_curve, ride_minutes
from fleetline.assignment.equilibrium import equilibrate
from fleetline.assignment.graph import leg_ends
from fleetline.assignment.mixture import StoredMixture
from fleetline.assignment.paths import routings
from fleetline.assignment.queueing import Queues, settle_queues, when_full
from fleetline.assignment.response import headway_slopes
from fleetline.assignment.router import Router, Tally
from fleetline.assignment.settling import Settling
from fleetline.assignment.strategies import Supply
from fleetline.jit.lanes import WIDTH
from fleetline.model.arrays import Floats, sum_by
from fleetline.model.demand import Trips
from fleetline.model.departures import divisors
from fleetline.model.flows import Flows, Legs
from fleetline.model.plan import Plan
from fleetline.model.scenario import Scenario
from fleetline.model.settings import AssignmentSettings

_KEPT = 3  # sets of running lines that stay laid out


class WarmStart(NamedTuple):
    running: bytes  # Strategies hold only for the lines that they were found on.
    slices: Sequence[StoredMixture | Queues | None]


class Routes:
    """The demand on the lines that a plan runs. Slices with equal rates go once."""

    def __init__(self, scenario: Scenario, plan: Plan) -> None:
        parts, cohorts = scenario.demand.parts, len(scenario.demand.group_shares)
        by_part = routings(scenario, plan, parts.values())
        self.routings = {trips: by_part[part] for trips, part in parts.items()}
        self.captives: dict[Trips, Captives] = {}
        self.routers: dict[Trips, Router] = {}
        for trips, routing in self.routings.items():
            self.captives[trips] = Captives(routing.network, routing.graph, trips, cohorts)
            blocks = cut_into_blocks(self.captives[trips].free, routing.graph, routing.rank)
            self.routers[trips] = Router(routing.graph, blocks, cohorts, routing.pool)


class Assigner:
    """Assigns one scenario's demand to plan after plan."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._network = scenario, scenario.network
        self._settings = scenario.settings.assignment
        self._slices = [piece.trips for piece in scenario.demand.slices]
        self._departures, self._parts = scenario.departures, scenario.demand.parts
        self._routes: dict[bytes, Routes] = {}

    @cached_property
    def work(self) -> int:
        """Blocks times segments in one pass over every slice: a measure of its time."""
        ends = (np.count_nonzero(np.bincount(own.destination)) for own in {*self._slices})
        return sum(-(-int(count) // WIDTH) for count in ends) * len(self._network.segments)

    def _running(self, plan: Plan) -> bytes:
        """Which segments can be boarded in each part of the period."""
        parts = dict.fromkeys(self._parts.values())
        return b"".join((self._departures.boarded(plan, part) > 0).tobytes() for part in parts)

    def routes(self, plan: Plan) -> Routes:
        key = self._running(plan)
        self._routes[key] = (
            self._routes.pop(key) if key in self._routes else Routes(self._scenario, plan)
        )
        self._routes = dict(list(self._routes.items())[-_KEPT:])
        return self._routes[key]

    def assign(
        self,
        plan: Plan,
        gap: float | None = None,
        start: WarmStart | None = None,
        on_pass: Callable[[float], None] = lambda _gap: None,
        *,
        settle: bool = False,
    ) -> tuple[list[Flows], WarmStart]:
        """Flows for each slice, to `gap` or the scenario's, and a start for a similar plan.

        `on_pass` is told each gap as it is measured. With `settle`, an equilibrium goes on past
        the gap until its loads hold steady, unless that gap is rougher than the default.
        """
        settle = settle and self._settings.gap <= AssignmentSettings().gap
        gap, routes, running = gap or self._settings.gap, self.routes(plan), self._running(plan)
        starts = (
            start.slices if start and start.running == running else [None] * len(routes.routers)
        )
        solved = {
            trips: self._assign_slice(routes, trips, plan, gap, own, on_pass, settle)
            for trips, own in zip(routes.routers, starts, strict=True)
        }
        ends = WarmStart(running, [end for _, end in solved.values()])
        return [solved[trips][0] for trips in self._slices], ends

    def slopes(
        self, plan: Plan, end: WarmStart, minute: float, prices: Sequence[Floats]
    ) -> list[Floats]:
        """For each distinct slice and line, `headway_slopes` at the equilibrium that left `end`."""
        routes, line, found = self.routes(plan), self._network.segments.line, []
        for (trips, router), start, price in zip(
            routes.routers.items(), end.slices, prices, strict=True
        ):
            assert not isinstance(start, Queues)
            captives, part = routes.captives[trips], self._parts[trips]
            supply = routes.routings[trips].empty(self._departures.boarded(plan, part))
            curve = self._curve(plan, self._departures.vehicles(plan, part), captives)
            slopes = headway_slopes(router, supply, curve, start, minute, price)
            slopes += minute * supply.wait_factor * captives.headways_waited(supply.frequency)
            found.append(sum_by(line, slopes, len(plan.vehicles)))
        return found

    def _curve(self, plan: Plan, vehicles: Floats, captives: Captives) -> Curve:
        segments = self._network.segments
        room = divisors(vehicles) * plan.capacity[segments.line]
        curve = crowding_curve(segments.minutes, room, self._settings)
        return curve._replace(captive=captives.flow)

    def _assign_slice(
        self,
        routes: Routes,
        trips: Trips,
        plan: Plan,
        target: float,
        start: StoredMixture | Queues | None,
        on_pass: Callable[[float], None],
        settle: bool,
    ) -> tuple[Flows, StoredMixture | Queues | None]:
        settings, segments, part = self._settings, self._network.segments, self._parts[trips]
        router, captives = routes.routers[trips], routes.captives[trips]
        supply = routes.routings[trips].empty(self._departures.boarded(plan, part))
        vehicles = self._departures.vehicles(plan, part)
        gaps: list[float] = []
        opening_passes = int(start is None)
        # An overloaded queue seldom reaches its gap, and a search cannot wait for it each time.
        most_passes = settings.max_passes / (5 if isinstance(start, Queues) else 1)

        settling = Settling(segments, vehicles * plan.limit[segments.line]) if settle else None

        def enough(gap: float, flow: Floats | None = None) -> bool:
            gaps.append(gap)
            on_pass(gap)
            reached = gap <= target
            if settling and flow is not None:
                settling.record(gap, flow + captives.flow)
                reached = reached and settling.settled
            return reached or opening_passes + len(gaps) >= most_passes

        end: StoredMixture | Queues | None = None
        if settings.crowding == "none" or not len(trips.origin):
            tally = router.tally(supply, router.best(supply))
        elif settings.crowding == "queue":
            assert not isinstance(start, StoredMixture)
            room = plan.limit[segments.line] * divisors(vehicles)
            end, tally, supply = settle_queues(
                router, captives, segments, supply, room, settings.beta, start, enough
            )
        else:
            assert not isinstance(start, Queues)
            curve = self._curve(plan, vehicles, captives)
            mixture = equilibrate(router, supply, curve, start, target, enough)
            supply = supply._replace(ride_min=ride_minutes(curve, mixture.flow, np.inf)[0])
            end, tally = mixture.stored(), router.tally(supply, mixture.shares)
        tally = captives.added_to(tally, supply.frequency)
        passes = opening_passes + len(gaps)
        return self._flows(router, plan, part, supply, tally, gaps, passes), end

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
        segments = self._network.segments
        legs = Legs(*leg_ends(router.graph, tally.legs), tally.per_hour)
        flow = legs.segment_flows(segments)
        lines = segments.line[segments.pattern_start[:-1]]
        headways = sum_by(lines, tally.headways_waited, len(self._network.lines))
        off_board = headways.sum() * supply.wait_factor + tally.walk_minutes
        off_board += legs.per_hour.sum() * supply.penalty_min
        stranded = 0.0
        if self._settings.crowding == "queue":
            full = supply.frequency <= when_full(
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
            ride_minutes=float((flow * segments.minutes).sum()),
            walk_minutes=tally.walk_minutes / self._settings.walk_weight,
            perceived_minutes=float(off_board + (flow * supply.ride_min).sum()),
            unreachable=router.unreachable,
            riders=tally.riders,
            gaps=tuple(gaps),
            passes=passes,
            stranded=stranded,
        )
