"""Choose the cheapest options that fit the fleet and the budget.

On tables that is one allocation. On a feed, each option's own difference from today stands in for
its vehicles and hours. That is only an estimate, since lines share vehicles, so each choice is then
blocked. If it is over, the change that causes the excess and gains least is charged with it, and
the choice is made again. Today's trips are never charged, so they fit wherever today's fleet does.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from fleetline.errors import InfeasibleError
from fleetline.frequencies.allocation import allocate, minimum_service
from fleetline.frequencies.constraints import BUDGET, SLACK, Constraints
from fleetline.frequencies.headways import bounds_on_thinning
from fleetline.model.arrays import Bools, Floats, Ints
from fleetline.model.progress import Progress, silent
from fleetline.model.schedule import Retiming
from fleetline.model.text import amount, listed
from fleetline.model.two_way import two_way_lines
from fleetline.planning import tuning
from fleetline.planning.joint_plan import JointPlan
from fleetline.planning.limits import Limits
from fleetline.planning.menus import Menu
from fleetline.service.vehicles.count import Usage

_BUDGET_ROW = -1


class Allocator(Limits):
    """It learns from each choice that it blocks, so later allocations take fewer rounds."""

    def __init__(
        self,
        joint: JointPlan,
        menus: Sequence[Menu],
        fleet: float | None = None,
        hours: float | None = None,
    ) -> None:
        super().__init__(joint, menus, fleet, hours)
        # The pools and minutes at which a choice has been over. Only those get a constraint.
        self._peaks: dict[tuple[int, int], None] = {}
        if known := [menu.differences for menu in menus if menu.differences]:
            self._vehicles = np.concatenate([differences.vehicles for differences in known])
            self._hours = np.concatenate([differences.hours for differences in known])
            self._is_published = np.concatenate([d.is_published for d in known])
            plans = list(joint.plans)
            for menu in menus:
                plans[menu.period] = None
            self._base = self.usage(plans)  # what the options' differences are added to

    @property
    def estimates(self) -> Constraints:
        """The constraints, with linear rows for a feed's peak vehicles and for its hours."""
        if not self.joint.scheduler:
            return self.constraints
        pool, minute = np.array(list(self._peaks), np.int64).reshape(-1, 2).T
        spare = (self.available - self._base.vehicles)[pool, minute]
        rules = self.constraints.plus(
            [""] * len(pool), "vehicles", spare, self._vehicles[:, pool, minute].T
        )
        hours = np.array([self._budget - self._base.hours])
        return rules.plus([BUDGET], "vehicle-hours", hours, self._hours)

    def allocate(self, costs: Floats, progress: Progress = silent) -> Ints | None:
        """Return the cheapest choice that fits, or None. An infinite cost rules an option out."""
        if not self.joint.scheduler:
            return allocate(self.options, self.constraints, costs)
        lowered: dict[int, float] = {}  # by how much each row of the estimates is tightened
        costs = costs.copy()  # An option is struck out only among these other choices.
        for attempt in range(1, tuning.BLOCKING_ROUNDS + 1):
            progress(f"blocking choice {attempt}")
            rules = self.estimates
            rules.limits[list(lowered)] -= list(lowered.values())
            choice = allocate(self.options, rules, costs, tuning.ALLOCATION_GAP)
            if choice is None:
                return None
            if self._add_peaks(self._base.vehicles + self._vehicles[choice].sum(axis=0)):
                continue
            usage = self.usage(self.plans(choice))
            broken = {name for name, over in self.excess(choice).items() if over > SLACK}
            if not broken:
                return choice
            if broken == {BUDGET}:
                row, over = _BUDGET_ROW, usage.hours - self._budget
            elif self._charge(choice, usage, costs, progress):
                self._add_peaks(usage.vehicles)
                continue
            elif (usage.vehicles <= self.available).all():
                return None
            else:  # No one change is the cause, so all must leave more room at the worst minute.
                worst = _worst(usage.vehicles - self.available)
                self._peaks[worst] = None
                row = len(self.constraints.limits) + list(self._peaks).index(worst)
                over = (usage.vehicles - self.available)[worst]
            rules = self.estimates
            lowered[row] = rules.limits[row] - rules.used(choice)[row] + over
        return None

    def minimum(self, needed: Bools) -> Ints:
        """Return minimum service: the least that runs the `needed` lines and fits. If there is
        none, the error says why."""
        if self._budget < np.inf:
            least = Allocator(self.joint, self.menus, self._fleet, np.inf).minimum(needed)
            if self.is_over_budget(least):
                raise InfeasibleError(f"No plan is feasible: {self._budget_shortfall(least)}")
            return least
        least = minimum_service(self.options, self.constraints, needed)
        if not self.joint.scheduler:
            return least
        ruled_out = np.where(needed[self.options.line] & ~self.options.services.running, np.inf, 0)
        if (choice := self.allocate(self._hours + ruled_out)) is not None:
            return choice
        least = self.options.cheapest(self._hours + ruled_out)
        if self.allow(least):
            return least
        raise InfeasibleError(f"No plan is feasible: {self._fleet_shortfall(least)}")

    def _budget_shortfall(self, least: Ints) -> str:
        """Name the fewest hours that the bounds on headways allow, and the bound to lift. That is
        the one which holds the lines that have most of those hours."""
        hours = self.hours(least)
        # The figures are rounded up, so that either can be given as the budget.
        needs = f"{math.ceil(10 * hours - 1e-6) / 10:,g}"
        if all(period.todays_plan for period in self.joint.periods):
            share = math.ceil(1_000 * hours / self.joint.todays_hours - 1e-6) / 1_000
            needs += f", or {share:g} of today's"
        held = Counter[tuple[str, ...]]()
        for menu, part in zip(self.menus, self.split(least), strict=True):
            scenario = self.joint.periods[menu.period]
            vehicles = menu.options.services.vehicles[part].tolist()
            for line, count in zip(two_way_lines(scenario.network), vehicles, strict=True):
                if count and not (line.is_held or line.is_unsteady):
                    bounds = bounds_on_thinning(line, scenario.settings)
                    held[bounds] += count * round(scenario.settings.period.minutes)
        remedy = "Raise the budget, or remove lines or shorten their spans with [[changes]]."
        if bounds := next((bounds for bounds, _ in held.most_common() if bounds), ()):
            remedy = f"Raise the budget, or allow longer headways by raising {listed(bounds)}."
        return (
            f"the budget allows {amount(self._budget)} vehicle-hours, but minimum service needs "
            f"{needs}. {remedy}"
        )

    def _fleet_shortfall(self, least: Ints) -> str:
        """Say which limit on vehicles minimum service passes, and what to do about it."""
        usage = self.usage(self.plans(least))
        remedy = "Raise that, max_headway_min or fleet.max_headway_growth."
        pool, minute = _worst(usage.vehicles - self.available)
        if usage.vehicles[pool, minute] <= self.available[pool, minute]:
            return "trains cannot be kept apart. Lower timetable.min_gap_min, or run fewer."
        return (
            f"the {self._pools[pool]} allows {amount(self.available[pool, minute])} vehicles, but "
            f"minimum service needs {usage.vehicles[pool, minute]:,}. {remedy}"
        )

    def _add_peaks(self, vehicles: Ints) -> bool:
        """Give a constraint to the worst minute of each stretch in which `vehicles` are over their
        limit. Returns whether any is new."""
        known = len(self._peaks)
        over = vehicles - self.available
        for first in range(0, over.shape[1], tuning.PEAK_STRETCH_MIN):
            pool, minute = _worst(over[:, first : first + tuning.PEAK_STRETCH_MIN])
            if over[pool, first + minute] > 0:
                self._peaks[pool, first + minute] = None
        return len(self._peaks) > known

    def _charge(self, choice: Ints, usage: Usage, costs: Floats, progress: Progress) -> bool:
        """Find the change of least gain that takes more in this choice than it did by itself.

        It counts for that much from now on. If its trains have no room, or its trips no longer show
        their headway, it gets an infinite cost instead. Returns whether there was such a change.
        """
        assert self.joint.scheduler
        by_line = self.joint.retimings(self.plans(choice))
        is_over = usage.vehicles > self.available
        lacks_room = usage.conflicts > self._todays.conflicts
        todays = self.options.cheapest(np.where(self._is_published, 0.0, 1.0))
        changed = np.flatnonzero(~self._is_published[choice] & self._is_published[todays])
        gain = np.nan_to_num(costs[todays[changed]] - costs[choice[changed]], posinf=1e300)
        for tried, line in enumerate(changed[np.argsort(gain, kind="stable")].tolist(), 1):
            progress(f"checking change {tried} of {len(changed)}")
            option = choice[line]
            with_it, without = self.joint.scheduler.with_and_without(self._change(option), by_line)
            has_no_room = lacks_room and with_it.conflicts > without.conflicts
            if has_no_room or with_it.hidden_headways > without.hidden_headways:
                costs[option] = np.inf
                return True
            takes = with_it.vehicles - without.vehicles
            if (takes > self._vehicles[option])[is_over].any():
                self._vehicles[option] = np.maximum(self._vehicles[option], takes)
                return True
        return False

    def _change(self, option: int) -> Iterator[Retiming]:
        """Return the retimings that an option makes of the published trips."""
        assert self.joint.scheduler
        i = int(np.searchsorted(self._first_row, option, "right")) - 1
        lines, services = self.menus[i].options.parts_of(option - self._first_row[i])
        return self.joint.scheduler.retimings_in(self.menus[i].period, lines.tolist(), services)


def _worst(over: Floats) -> tuple[int, int]:
    """Return the pool and the minute of the largest excess."""
    pool, minute = np.unravel_index(over.argmax(), over.shape)
    return int(pool), int(minute)
