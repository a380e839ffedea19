"""Hold a choice's blocks against the fleet and the budget, and find the cheapest that fits.

Each option's own difference from today stands in for its vehicles and hours. That is only an
estimate, since lines share vehicles, so each choice is then blocked. If it is over, the change that
causes the excess and gains least is charged with it, and the choice is made again. Today's trips
are never charged, so they fit wherever today's fleet does.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fleetline.errors import InfeasibleError
from fleetline.frequencies.allocation import allocate, minimum_service
from fleetline.frequencies.constraints import BUDGET, FLEET, SLACK, Constraints, pools
from fleetline.model.arrays import Bools, Floats, Ints
from fleetline.model.clock import DAY_MIN
from fleetline.model.notes import Note, note
from fleetline.model.outcome import Allowance
from fleetline.model.plan import Plan
from fleetline.model.progress import Progress, silent
from fleetline.model.service import Retiming, Retimings
from fleetline.model.text import amount
from fleetline.planning import tuning
from fleetline.planning.counting.limits import HOURS_SLACK, SPAN, TRACKS, Limits, Menu
from fleetline.service.scheduler import Scheduler
from fleetline.service.vehicles.count import Usage

_BUDGET_ROW = -1


@dataclass(frozen=True, eq=False)
class BlockedMenu(Menu):
    """Has what each option's trips add to the published ones, with all other lines as published."""

    vehicles: Ints  # by [option, pool, minute]
    hours: Floats
    is_published: Bools  # whether the option is today's trips, untouched


@dataclass(eq=False)
class BlockLimits(Limits):
    """It learns from each choice that it blocks, so later allocations take fewer rounds."""

    scheduler: Scheduler
    retimings: Callable[[Sequence[Plan | None]], list[Retimings]]

    def __post_init__(self) -> None:
        super().__post_init__()
        self._pools = list(pools(self.periods[0]))
        # The pools and minutes at which a choice has been over. Only those get a constraint.
        self._peaks: dict[tuple[int, int], None] = {}
        if known := [menu for menu in self.menus if isinstance(menu, BlockedMenu)]:
            self._vehicles = np.concatenate([menu.vehicles for menu in known])
            self._hours = np.concatenate([menu.hours for menu in known])
            self._is_published = np.concatenate([menu.is_published for menu in known])
            with_menus = {menu.period for menu in known}
            plans = [None if k in with_menus else plan for k, plan in enumerate(self.other_plans)]
            # The options' differences are added to this.
            self._base = self.scheduler.usage(self.retimings(plans))

    @cached_property
    def constraints(self) -> Constraints:
        """Vehicles are those of a choice's blocks, so their rows have no limit."""
        rules = self._of_periods
        return replace(
            rules, limits=np.where(np.array(rules.units) == "vehicles", np.inf, rules.limits)
        )

    def _usage(self, choice: Ints) -> Usage:
        return self.scheduler.usage(self.retimings(self.plans(choice)))

    def hours(self, choice: Ints) -> float:
        return self._usage(choice).hours

    def fleet_needed(self, choice: Ints) -> int:
        """Outside the period, only the minutes with more vehicles out than today count."""
        out = self._usage(choice).vehicles[0]
        counts = out > self._todays.vehicles[0]
        counts[self.scheduler.counter.minutes[self.menus[0].period]] = True
        return int(out[counts].max(initial=0))

    def excess(self, choice: Ints) -> dict[str, float]:
        usage = self._usage(choice)
        worst = (usage.vehicles - self._available).max(axis=1).tolist()
        return super().excess(choice) | {
            **dict(zip(self._pools, worst, strict=True)),
            BUDGET: usage.hours - self.budget - HOURS_SLACK,
            SPAN: usage.hidden_headways - self._todays.hidden_headways,
            TRACKS: usage.conflicts - self._todays.conflicts,
        }

    def _allowances(self, choice: Ints) -> dict[str, Allowance]:
        period = self.menus[0].period
        out = self._usage(choice).vehicles[:, self.scheduler.counter.minutes[period]]
        pools = zip(self._pools, out.max(axis=1, initial=0), self._pool_sizes(period), strict=True)
        by_blocks = {name: Allowance(name, float(used), float(size)) for name, used, size in pools}
        return super()._allowances(choice) | by_blocks

    def notes(self, choice: Ints) -> list[Note]:
        return [*self._short_of_vehicles(choice), *self._margins(choice)]

    def _short_of_vehicles(self, choice: Ints) -> Iterator[Note]:
        """Warn if a choice needs more vehicles just outside the periods than there are then, and
        more than it needs within them."""
        counter, out = self.scheduler.counter, self._usage(choice).vehicles[0]
        within = out[np.r_[tuple(counter.minutes)]].max(initial=0)
        over = np.where(out > np.maximum(self._available[0], within), out, 0)
        if over[minute := int(over.argmax())]:
            yield note(
                "changeover-short-of-vehicles",
                time_min=counter.clock_min(minute) % DAY_MIN,
                needed=int(out[minute]),
                available=self._available[0, minute],
            )

    def _margins(self, choice: Ints) -> Iterator[Note]:
        """Warn of new headways that also hold for a while outside the period."""
        period, by_line = self.menus[0].period, self.retimings(self.plans(choice))
        in_period = (r for retimings in by_line for r in retimings if r.period == period)
        if widened := [r for r in in_period if r.before_s or r.after_s]:
            start_s, end_s = self.periods[period].settings.period.span_s
            lines = self.scheduler.published.timetable.names_at(r.line for r in widened)
            yield note(
                "headways-hold-outside-period",
                lines=lines,
                names=lines.values(),
                first_min=(start_s - max(r.before_s for r in widened)) / 60 % DAY_MIN,
                last_min=(end_s + max(r.after_s for r in widened)) / 60 % DAY_MIN,
            )

    @cached_property
    def _available(self) -> Floats:
        """The vehicles that may be out, by `[pool, minute]`."""
        sizes = np.array([self._pool_sizes(period) for period in range(len(self.periods))])
        return self.scheduler.counter.limit_by_minute(sizes.T, self._todays.vehicles)

    @cached_property
    def _todays(self) -> Usage:
        return self.scheduler.usage(self.retimings([p.todays_plan for p in self.periods]))

    def _pool_sizes(self, period: int) -> list[float]:
        sizes = pools(self.periods[period]) | ({} if self.fleet is None else {FLEET: self.fleet})
        return [sizes.get(name, np.inf) for name in self._pools]

    @property
    def estimates(self) -> Constraints:
        """The rows that are added are for the peak vehicles, and for the hours."""
        pool, minute = np.array(list(self._peaks), np.int64).reshape(-1, 2).T
        spare = (self._available - self._base.vehicles)[pool, minute]
        rules = self.constraints.plus(
            [""] * len(pool), "vehicles", spare, self._vehicles[:, pool, minute].T
        )
        hours = np.array([self.budget - self._base.hours])
        return rules.plus([BUDGET], "vehicle-hours", hours, self._hours)

    def allocate(self, costs: Floats, progress: Progress = silent) -> Ints | None:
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
            usage = self._usage(choice)
            broken = {name for name, over in self.excess(choice).items() if over > SLACK}
            if not broken:
                return choice
            if broken == {BUDGET}:
                row, over = _BUDGET_ROW, usage.hours - self.budget
            elif self._charge(choice, usage, costs, progress):
                self._add_peaks(usage.vehicles)
                continue
            elif (usage.vehicles <= self._available).all():
                return None
            else:  # No one change is the cause, so all must leave more room at the worst minute.
                worst = _worst(usage.vehicles - self._available)
                self._peaks[worst] = None
                row = len(self.constraints.limits) + list(self._peaks).index(worst)
                over = (usage.vehicles - self._available)[worst]
            rules = self.estimates
            lowered[row] = rules.limits[row] - rules.used(choice)[row] + over
        return None

    def forget_charges(self) -> None:
        """Charges only grow, so far from the choices that earned them they rule out ones that fit.
        Each option counts again for the vehicles that it takes by itself."""
        known = [menu.vehicles for menu in self.menus if isinstance(menu, BlockedMenu)]
        self._vehicles = np.concatenate(known)

    def _least_service(self, needed: Bools) -> Ints:
        minimum_service(self.options, self.constraints, needed)  # It raises if a sum is too much.
        ruled_out = np.where(needed[self.options.line] & ~self.options.services.running, np.inf, 0)
        if (choice := self.allocate(self._hours + ruled_out)) is not None:
            return choice
        least = self.options.cheapest(self._hours + ruled_out)
        if self.allow(least):
            return least
        raise InfeasibleError(f"No plan is feasible: {self._fleet_shortfall(least)}")

    def _fleet_shortfall(self, least: Ints) -> str:
        """Say which limit on vehicles minimum service passes, and what to do about it."""
        usage = self._usage(least)
        remedy = "Raise that, max_headway_min or fleet.max_headway_growth."
        pool, minute = _worst(usage.vehicles - self._available)
        if usage.vehicles[pool, minute] <= self._available[pool, minute]:
            if usage.conflicts > self._todays.conflicts:
                return "trains cannot be kept apart. Lower timetable.min_gap_min, or run fewer."
            return "a line's span is too short for the headways that it may have. Widen its bounds."
        return (
            f"the {self._pools[pool]} allows {amount(self._available[pool, minute])} vehicles, but "
            f"minimum service needs {usage.vehicles[pool, minute]:,}. {remedy}"
        )

    def _add_peaks(self, vehicles: Ints) -> bool:
        """Give a constraint to the worst minute of each stretch in which `vehicles` are over their
        limit. Returns whether any is new."""
        known = len(self._peaks)
        over = vehicles - self._available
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
        by_line = self.retimings(self.plans(choice))
        is_over = usage.vehicles > self._available
        lacks_room = usage.conflicts > self._todays.conflicts
        todays = self.options.cheapest(np.where(self._is_published, 0.0, 1.0))
        changed = np.flatnonzero(~self._is_published[choice] & self._is_published[todays])
        gain = np.nan_to_num(costs[todays[changed]] - costs[choice[changed]], posinf=1e300)
        for tried, line in enumerate(changed[np.argsort(gain, kind="stable")].tolist(), 1):
            progress(f"checking change {tried} of {len(changed)}")
            option = choice[line]
            with_it, without = self.scheduler.with_and_without(self._change(option), by_line)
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
        i = int(np.searchsorted(self._first_row, option, "right")) - 1
        lines, services = self.menus[i].options.parts_of(option - self._first_row[i])
        return self.scheduler.retimings_in(self.menus[i].period, lines.tolist(), services)


def _worst(over: Floats) -> tuple[int, int]:
    """Return the pool and the minute of the largest excess."""
    pool, minute = np.unravel_index(over.argmax(), over.shape)
    return int(pool), int(minute)
