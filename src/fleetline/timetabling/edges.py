"""Change over to a plan and back again without a vehicle more. A heuristic.

A line that gains vehicles needs them a trip's length before its period starts, when the line that
gives them up still runs today's trips. And where new trips join old ones, two may leave so close
together that they take an extra vehicle. So a new headway may hold for a margin on either side of
its period, but only where the edges would otherwise need more vehicles than both today's service
and the period itself. The fleet plays no part, so a stored plan gets the same trips again.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np

from fleetline.model.arrays import Ints
from fleetline.model.schedule import Changes, LineChange
from fleetline.timetabling.revisions import KEPT
from fleetline.timetabling.scheduler import Scheduler

_MARGINS_S = (0, 900, 1_800, 3_600)  # Passengers are not counted there, so an hour is the most.
_APART_S = 6 * 3_600  # Periods that are closer than this could claim the same trips.


class _Edge(NamedTuple):
    period: int
    margin: str  # the field of a LineChange
    outside_s: tuple[int, int]  # the widest margin


_Key: TypeAlias = tuple[int, _Edge]  # with the place of a line's changes among the plan's
_Margins: TypeAlias = dict[_Key, int]


class Edges:
    def __init__(self, scheduler: Scheduler) -> None:
        self._scheduler, self._edges = scheduler, []
        spans_s = [period.settings.period.span_s for period in scheduler.periods]
        for k, (start_s, end_s) in enumerate(spans_s):
            if k == 0 or start_s - spans_s[k - 1][1] >= _APART_S:
                self._edges.append(_Edge(k, "before_s", (start_s - _MARGINS_S[-1], start_s)))
            if k + 1 == len(spans_s) or spans_s[k + 1][0] - end_s >= _APART_S:
                self._edges.append(_Edge(k, "after_s", (end_s, end_s + _MARGINS_S[-1])))
        kept = KEPT * len(scheduler.today.timetable.lines) * len(_MARGINS_S) * len(self._edges)
        self._takes = lru_cache(kept)(scheduler.vehicles_added)
        self.eased = lru_cache(KEPT)(self._ease)

    def widest(self, changes: Changes) -> Changes:
        for edge in self._edges:
            changes = self._with(changes, edge, _MARGINS_S[-1])
        return changes

    def _ease(self, plain: tuple[Changes, ...]) -> list[Changes]:
        """Thinned lines start with the widest margins, and the others take those that suit them.
        The thinned ones then give back what is not needed."""
        scheduler = self._scheduler
        if not self._wanted(plain):
            return list(plain)
        margins = {
            (i, edge): _MARGINS_S[-1] * self._is_thinned(own, edge)
            for i, own in enumerate(plain)
            for edge in self._edges
            if self._with(own, edge, _MARGINS_S[-1]) != own
        }
        thinned = [key for key in margins if margins[key]]
        out = scheduler.published_usage.vehicles + sum(
            map(self._takes, self._all_with(plain, margins))
        )
        self._choose(plain, margins, [key for key in margins if not margins[key]], out)
        wide = self._all_with(plain, margins)
        self._choose(plain, margins, thinned, scheduler.usage(wide).vehicles)
        # Lines share vehicles, so what each takes by itself was only an estimate.
        return min([list(plain), self._all_with(plain, margins), wide], key=self._wanted)

    def _choose(
        self, plain: Sequence[Changes], margins: _Margins, keys: Sequence[_Key], out: Ints
    ) -> None:
        """Give one after another the narrowest margin at which the fewest vehicles are wanted.
        `out` are the vehicles by pool and minute, with the `margins` as they are."""
        over: np.ndarray = out - self._scheduler.own_most(out)
        for i, edge in keys:
            rest = over - self._takes(self._with(plain[i], edge, margins[i, edge]))
            tried = []
            for margin_s in _MARGINS_S:
                after = rest + self._takes(self._with(plain[i], edge, margin_s))
                tried.append((wanted := int(np.maximum(after, 0).sum()), margin_s, after))
                if not wanted:
                    break
            _, margins[i, edge], over = min(tried)

    def _wanted(self, changes: Sequence[Changes]) -> int:
        """The vehicle-minutes beyond those of today and of the nearest period's peak."""
        out = self._scheduler.usage(changes).vehicles
        return int(np.maximum(out - self._scheduler.own_most(out), 0).sum())

    def _all_with(self, plain: Sequence[Changes], margins: _Margins) -> list[Changes]:
        changes = list(plain)
        for (i, edge), margin_s in margins.items():
            changes[i] = self._with(changes[i], edge, margin_s)
        return changes

    def _with(self, changes: Changes, edge: _Edge, margin_s: int) -> Changes:
        return tuple(
            change._replace(**{edge.margin: margin_s}) if self._may_widen(change, edge) else change
            for change in changes
        )

    def _may_widen(self, change: LineChange, edge: _Edge) -> bool:
        return change.period == edge.period and self._scheduler.reviser.is_chosen(change)

    def _is_thinned(self, changes: Changes, edge: _Edge) -> bool:
        return all(
            series.is_thinned(change.headway_min, *edge.outside_s)
            for change in changes
            if self._may_widen(change, edge)
            for series in self._scheduler.reviser.times[change.period, change.line].series
        )
