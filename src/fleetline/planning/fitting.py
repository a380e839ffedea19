"""Choose the cheapest options that fit.

On tables that is one allocation. On a feed, each option's own difference from today stands in for
its vehicles and hours. That is only an estimate, since lines share vehicles, so each choice is then
blocked. If it is over, the change that causes the excess and gains least is charged with it, and
the choice is made again. Today's trips are never charged, so they fit wherever today's fleet does.
"""

from collections.abc import Sequence

import numpy as np

from fleetline.errors import InfeasibleError
from fleetline.frequencies.allocation import allocate, minimum_service
from fleetline.frequencies.constraints import BUDGET, SLACK, Constraints
from fleetline.model.arrays import Bools, Floats, Ints
from fleetline.model.text import amount
from fleetline.planning.limits import Limits
from fleetline.planning.menus import Menu
from fleetline.planning.study import Study
from fleetline.vehicles.count import Usage

_ROUNDS = 200  # of choosing and blocking, which end long before this on any network tried
_GAP = 0.01  # The costs are estimates, so the last hundredth is not worth an allocation's time.
_STRETCH_MIN = 20  # Minutes so close are much alike, so one of them at a time gets a constraint.


class Fitting(Limits):
    def __init__(self, study: Study, menus: Sequence[Menu], fleet: float | None = None) -> None:
        super().__init__(study, menus, fleet)
        known = [menu.differences for menu in menus if menu.differences]
        self._watched: dict[tuple[int, int], None] = {}  # the pools and minutes with a constraint
        if known:
            self._vehicles = np.concatenate([own.vehicles for own in known])
            self._hours = np.concatenate([own.hours for own in known])
            self._is_published = np.concatenate([own.is_published for own in known])
            plans = list(study.plans)
            for menu in menus:
                plans[menu.period] = None
            self._rest = self.usage(plans)

    @property
    def estimates(self) -> Constraints:
        """The constraints, with rows for all that has been found to limit a feed's choices."""
        if not self.study.scheduler:
            return self.constraints
        pool, minute = np.array(list(self._watched), np.int64).reshape(-1, 2).T
        spare = (self.most - self._rest.vehicles)[pool, minute]
        rules = self.constraints.plus(
            [""] * len(pool), "vehicles", spare, self._vehicles[:, pool, minute].T
        )
        hours = np.array([self._budget - self._rest.hours])
        return rules.plus([BUDGET], "vehicle-hours", hours, self._hours)

    def allocate(self, costs: Floats) -> Ints | None:
        """The cheapest choice that fits, or None. An infinite cost rules an option out."""
        if not self.study.scheduler:
            return allocate(self.options, self.constraints, costs)
        lowered: dict[int, float] = {}  # by row of the estimates
        costs = costs.copy()  # An option is struck out only among these other choices.
        for _ in range(_ROUNDS):
            rules = self.estimates
            rules.limits[list(lowered)] -= list(lowered.values())
            choice = allocate(self.options, rules, costs, _GAP)
            if choice is None:
                return None
            if self._watch(self._rest.vehicles + self._vehicles[choice].sum(axis=0)):
                continue
            usage, excess = self.usage(self.plans(choice)), self.excess(choice)
            if max(excess.values()) <= SLACK:
                return choice
            if excess.pop(BUDGET) > SLACK and max(excess.values()) <= SLACK:
                row = -1
            elif self._charge(choice, usage, costs):
                self._watch(usage.vehicles)
                continue
            elif (usage.vehicles <= self.most).all():
                return None
            else:  # No one change is the cause, so all must leave more room at the worst minute.
                self._watched[worst := _worst(usage.vehicles - self.most)] = None
                row = len(self.constraints.limits) + list(self._watched).index(worst)
            over = usage.hours - self._budget if row < 0 else (usage.vehicles - self.most).max()
            rules = self.estimates
            lowered[row] = rules.limits[row] - rules.used(choice)[row] + over
        return None

    def minimum(self, needed: Bools) -> Ints:
        """The choice with the fewest vehicles that runs the `needed` lines and fits. If none is
        found, the error says why."""
        least = minimum_service(self.options, self.constraints, needed)
        if not self.study.scheduler:
            return least
        ruled_out = np.where(needed[self.options.line] & ~self.options.services.running, np.inf, 0)
        if (choice := self.allocate(self._hours + ruled_out)) is not None:
            return choice
        least = self.options.cheapest(self._hours + ruled_out)
        if self.allow(least):
            return least
        raise InfeasibleError(f"No plan is feasible: {self._shortfall(least)}")

    def _shortfall(self, least: Ints) -> str:
        usage = self.usage(self.plans(least))
        remedy = "Raise that, max_headway_min or fleet.max_headway_growth."
        if usage.hours > self._budget:
            return (
                f"the budget allows {amount(self._budget)} vehicle-hours, but minimum service "
                f"needs {amount(usage.hours)}. {remedy}"
            )
        pool, minute = _worst(usage.vehicles - self.most)
        if usage.vehicles[pool, minute] <= self.most[pool, minute]:
            return "trains cannot be kept apart. Lower timetable.min_gap_min, or run fewer."
        return (
            f"the {self._pools[pool]} allows {amount(self.most[pool, minute])} vehicles, but "
            f"minimum service needs {usage.vehicles[pool, minute]:,}. {remedy}"
        )

    def _watch(self, vehicles: Ints) -> bool:
        """Give a constraint to the worst minute of each stretch in which `vehicles` are over their
        limit. Returns whether any is new."""
        before, over = len(self._watched), vehicles - self.most
        for first in range(0, over.shape[1], _STRETCH_MIN):
            pool, minute = _worst(over[:, first : first + _STRETCH_MIN])
            if over[pool, first + minute] > 0:
                self._watched[pool, first + minute] = None
        return len(self._watched) > before

    def _charge(self, choice: Ints, usage: Usage, costs: Floats) -> bool:
        """Find the change of least gain that takes more in this choice than it did by itself.

        It counts for that much from now on. If its trains have no room, or its trips no longer show
        their headway, it gets an infinite cost. Returns whether there was one.
        """
        options, is_over = self.options, usage.vehicles > self.most
        todays = options.cheapest(np.where(self._is_published, 0.0, 1.0))
        changed = np.flatnonzero(~self._is_published[choice] & self._is_published[todays])
        gain = np.nan_to_num(costs[todays[changed]] - costs[choice[changed]], posinf=1e300)
        for line in changed[np.argsort(gain, kind="stable")].tolist():
            without, option = choice.copy(), choice[line]
            without[line] = todays[line]
            rest = self.usage(self.plans(without))
            if (
                usage.conflicts > max(rest.conflicts, self._todays.conflicts)
                or usage.unclear > rest.unclear
            ):
                costs[option] = np.inf
                return True
            takes = usage.vehicles - rest.vehicles
            if (takes > self._vehicles[option])[is_over].any():
                self._vehicles[option] = np.maximum(self._vehicles[option], takes)
                return True
        return False


def _worst(over: Floats) -> tuple[int, int]:
    pool, minute = np.unravel_index(over.argmax(), over.shape)
    return int(pool), int(minute)
