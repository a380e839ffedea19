"""Make the transitions into and out of a plan without an extra vehicle. This is a heuristic.

A line that gains vehicles needs them a trip's length before its period starts, when the line that
gives them up still runs its published trips. And where new trips join old ones, two may leave so
close together that they take an extra vehicle. So a new headway may hold for a margin on either
side of its period, but only where the transition would otherwise need more vehicles than both the
published service and the period itself. The fleet's size plays no part, so a stored plan gets the
same trips again.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np

from fleetline.model.arrays import Ints
from fleetline.model.schedule import Retiming, Retimings
from fleetline.service.scheduler import Scheduler
from fleetline.service.tuning import CACHED_PER_LINE, MARGINS_S, MIN_GAP_FOR_MARGINS_S

_WIDEST_S = MARGINS_S[-1]


class _Boundary(NamedTuple):
    """The start or the end of a period, where there is room for a margin."""

    period: int
    field: str  # of a `Retiming`, which holds the margin
    widest_span_s: tuple[int, int]


# A two-way line, as its index among the plan's retimed lines, at one boundary.
_LineBoundary: TypeAlias = tuple[int, _Boundary]
_Margins: TypeAlias = dict[_LineBoundary, int]


class Transitions:
    """Chooses margins. `with_margins` adds them to a plan's retimings, and caches the answer."""

    def __init__(self, scheduler: Scheduler) -> None:
        self._scheduler = scheduler
        self._boundaries = _boundaries([p.settings.period.span_s for p in scheduler.periods])
        options = CACHED_PER_LINE * len(scheduler.published.timetable.lines)
        cache_size = options * len(MARGINS_S) * len(self._boundaries)
        self._vehicles_added = lru_cache(cache_size)(scheduler.vehicles_added)
        self.with_margins = lru_cache(CACHED_PER_LINE)(self._add_margins)

    def with_widest_margins(self, retimings: Retimings) -> Retimings:
        """Return one line's retimings with the widest margin at every boundary."""
        for boundary in self._boundaries:
            retimings = self._with_margin(retimings, boundary, _WIDEST_S)
        return retimings

    def _add_margins(self, by_line: tuple[Retimings, ...]) -> list[Retimings]:
        """Return the retimings with the margins that leave the least excess of vehicles.

        Lines that the plan thins start with the widest margins, which frees their vehicles longest.
        The other lines then choose theirs, and the thinned ones give back what is not needed.
        """
        if not self._excess(by_line):
            return list(by_line)
        margins = {
            (line, boundary): _WIDEST_S if self._is_thinned(retimings, boundary) else 0
            for line, retimings in enumerate(by_line)
            for boundary in self._boundaries
            if self._with_margin(retimings, boundary, _WIDEST_S) != retimings
        }
        thinned = [key for key, margin_s in margins.items() if margin_s]
        others = [key for key, margin_s in margins.items() if not margin_s]
        added = sum(map(self._vehicles_added, self._applied(by_line, margins)))
        self._choose(by_line, margins, others, self._scheduler.published_usage.vehicles + added)
        wide = self._applied(by_line, margins)
        self._choose(by_line, margins, thinned, self._scheduler.usage(wide).vehicles)
        narrowed = self._applied(by_line, margins)
        # Lines share vehicles, so what each one adds by itself was only an estimate.
        return min([list(by_line), narrowed, wide], key=self._excess)

    def _choose(
        self,
        by_line: Sequence[Retimings],
        margins: _Margins,
        keys: Sequence[_LineBoundary],
        vehicles: Ints,
    ) -> None:
        """Set each of `keys` in turn to the narrowest margin that leaves the least excess.

        `vehicles` are those out by `[pool, minute]` under the `margins` as they stand.
        """
        over: np.ndarray = vehicles - self._scheduler.implied_fleet(vehicles)
        for line, boundary in keys:
            present = self._with_margin(by_line[line], boundary, margins[line, boundary])
            without_line = over - self._vehicles_added(present)
            tried = []
            for margin_s in MARGINS_S:
                candidate = self._with_margin(by_line[line], boundary, margin_s)
                with_line = without_line + self._vehicles_added(candidate)
                excess = int(np.maximum(with_line, 0).sum())
                tried.append((excess, margin_s, with_line))
                if not excess:
                    break
            _, margins[line, boundary], over = min(tried)

    def _excess(self, by_line: Sequence[Retimings]) -> int:
        """Return the vehicle-minutes above both the published service and the period's peak."""
        vehicles = self._scheduler.usage(by_line).vehicles
        return int(np.maximum(vehicles - self._scheduler.implied_fleet(vehicles), 0).sum())

    def _applied(self, by_line: Sequence[Retimings], margins: _Margins) -> list[Retimings]:
        applied = list(by_line)
        for (line, boundary), margin_s in margins.items():
            applied[line] = self._with_margin(applied[line], boundary, margin_s)
        return applied

    def _with_margin(self, retimings: Retimings, boundary: _Boundary, margin_s: int) -> Retimings:
        return tuple(
            r._replace(**{boundary.field: margin_s}) if self._may_have_margin(r, boundary) else r
            for r in retimings
        )

    def _may_have_margin(self, retiming: Retiming, boundary: _Boundary) -> bool:
        """Whether a retiming may hold beyond a boundary. One that the scenario asks for may not."""
        reviser = self._scheduler.reviser
        return retiming.period == boundary.period and reviser.is_planned_headway(retiming)

    def _is_thinned(self, retimings: Retimings, boundary: _Boundary) -> bool:
        """Whether the line's new headway is longer than every published gap beyond a boundary."""
        return all(
            series.is_thinned(retiming.headway_min, *boundary.widest_span_s)
            for retiming in retimings
            if self._may_have_margin(retiming, boundary)
            for series in self._scheduler.reviser.lines[retiming.period, retiming.line].series
        )


def _boundaries(spans_s: Sequence[tuple[int, int]]) -> list[_Boundary]:
    """List the starts and ends of periods that are far enough from any other period."""
    boundaries = []
    for period, (start_s, end_s) in enumerate(spans_s):
        if period == 0 or start_s - spans_s[period - 1][1] >= MIN_GAP_FOR_MARGINS_S:
            boundaries.append(_Boundary(period, "before_s", (start_s - _WIDEST_S, start_s)))
        if period + 1 == len(spans_s) or spans_s[period + 1][0] - end_s >= MIN_GAP_FOR_MARGINS_S:
            boundaries.append(_Boundary(period, "after_s", (end_s, end_s + _WIDEST_S)))
    return boundaries
