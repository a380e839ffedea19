"""Change over into and out of a plan without an extra vehicle. This is a heuristic.

A line that gains vehicles needs them a trip's length before the first period starts, when the line
that gives them up still runs its published trips. So a planned band may also hold for a margin
outside the periods, but only where the changeover would otherwise need more vehicles than both the
published service and the period itself. The fleet's size plays no part, so a stored plan gets the
same trips again. A whole day needs no margins.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fleetline.model.arrays import Ints
from fleetline.model.service import Retimings
from fleetline.service.scheduler import Scheduler
from fleetline.service.tuning import CACHED_PER_LINE, MARGINS_S, MIN_GAP_FOR_MARGINS_S


class _Edge(NamedTuple):
    """The start or the end of a period, where there is room for a margin."""

    period: int
    field: str  # of a `Retiming`, which holds the margin


class Changeovers:
    """`with_margins` adds margins to a plan's retimings, and caches the answer."""

    def __init__(self, scheduler: Scheduler) -> None:
        self._scheduler = scheduler
        spans_s = np.array([period.settings.period.span_s for period in scheduler.periods])
        has_room = [True, *(spans_s[1:, 0] - spans_s[:-1, 1] >= MIN_GAP_FOR_MARGINS_S), True]
        self._edges = [
            _Edge(period, field)
            for period in range(len(spans_s))
            for side, field in enumerate(("before_s", "after_s"))
            if has_room[period + side]
        ]
        options = CACHED_PER_LINE * len(scheduler.published.timetable.lines)
        cache_size = options * len(MARGINS_S) * len(self._edges)
        self._vehicles_added = lru_cache(cache_size)(scheduler.vehicles_added)
        self.with_margins = lru_cache(CACHED_PER_LINE)(self._add_margins)

    def fewest_added(self, retimings: Retimings, added: Ints) -> Ints:
        """Lower the vehicles that one period's retimings have `added` outside it to what they would
        add there with the widest margins."""
        widest = retimings
        for edge in self._edges:
            widest = self._with_margin(widest, edge, MARGINS_S[-1])
        if widest == retimings:
            return added
        fewest: Ints = np.minimum(added, self._scheduler.vehicles_added(widest))
        within = self._scheduler.counter.minutes[retimings[0].period]
        fewest[:, within] = added[:, within]
        return fewest

    def _add_margins(self, by_line: tuple[Retimings, ...]) -> list[Retimings]:
        """Lines that the plan thins start with the widest margins, which frees their vehicles
        longest. The others then choose theirs, and the thinned give back what is not needed."""
        wide = list(by_line)
        if not self._excess(by_line):
            return wide
        thinned, others = [], []
        for line in range(len(by_line)):
            for edge in self._edges:
                widest = self._with_margin(wide[line], edge, MARGINS_S[-1])
                if widest != wide[line] and self._is_thinned(widest, edge):
                    thinned.append((line, edge))
                    wide[line] = widest
                elif widest != wide[line]:
                    others.append((line, edge))
        added = sum(map(self._vehicles_added, wide))
        wide = self._chosen(wide, others, self._scheduler.published_usage.vehicles + added)
        narrowed = self._chosen(wide, thinned, self._scheduler.usage(wide).vehicles)
        # Lines share vehicles, so what each one adds by itself was only an estimate.
        return min([list(by_line), narrowed, wide], key=self._excess)

    def _chosen(
        self, by_line: Sequence[Retimings], edges: Sequence[tuple[int, _Edge]], vehicles: Ints
    ) -> list[Retimings]:
        """Give some lines' `edges` in turn the narrowest margin that leaves the least excess.
        `vehicles` are those out by `[pool, minute]` to begin with."""
        chosen = list(by_line)
        over: np.ndarray = vehicles - self._scheduler.implied_fleet(vehicles)
        for line, edge in edges:
            without_line = over - self._vehicles_added(chosen[line])
            tried = []
            for margin_s in MARGINS_S:
                candidate = self._with_margin(chosen[line], edge, margin_s)
                with_line = without_line + self._vehicles_added(candidate)
                tried.append((int(np.maximum(with_line, 0).sum()), margin_s, candidate, with_line))
                if not tried[-1][0]:
                    break
            *_, chosen[line], over = min(tried)
        return chosen

    def _excess(self, by_line: Sequence[Retimings]) -> int:
        """Return the vehicle-minutes above both the published service and the period's peak."""
        vehicles = self._scheduler.usage(by_line).vehicles
        return int(np.maximum(vehicles - self._scheduler.implied_fleet(vehicles), 0).sum())

    def _with_margin(self, retimings: Retimings, edge: _Edge, margin_s: int) -> Retimings:
        """A headway that the scenario asks for holds just when it says, and so gets no margin."""
        if not any(
            r.period == edge.period and self._scheduler.reviser.is_planned(r) for r in retimings
        ):
            return retimings
        return tuple(
            r._replace(**{edge.field: margin_s}) if r.period == edge.period else r
            for r in retimings
        )

    def _is_thinned(self, retimings: Retimings, edge: _Edge) -> bool:
        lines = self._scheduler.reviser.lines
        return all(
            (r.headway_min or 0) > published.headway_min
            for r in retimings
            if r.period == edge.period and (published := lines[r.period, r.line].line.published)
        )
