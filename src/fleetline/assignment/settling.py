"""Refusals hang on a few full segments, and a small line's load on a few near ties. So both settle
later than the gap closes."""

import numpy as np

from fleetline.model.arrays import Floats, sum_by
from fleetline.model.network import Segments

_STEADY = 0.005  # of the overload
_FEW = 0.02  # passengers an hour
_STEADY_LINE = 0.02  # of its mean flow
_FEW_ON_A_LINE = 0.1
_FINEST_GAP = 1e-8


class Settling:
    """Follows, pass by pass, each line's mean flow and the overload, which is the sum over
    patterns of the peak flow above the limit."""

    def __init__(self, segments: Segments, room: Floats) -> None:
        self._room = room
        self._starts, self._line = segments.pattern_start[:-1], segments.line
        self._lengths = np.bincount(segments.line)
        self._overloads: list[tuple[float, float]] = []
        self._by_line: list[Floats] = []

    def record(self, gap: float, flow: Floats) -> None:
        peaks = np.maximum.reduceat(flow - self._room, self._starts)
        self._overloads.append((gap, float(np.maximum(peaks, 0.0).sum())))
        totals = sum_by(self._line, flow, len(self._lengths))
        self._by_line = [*self._by_line[-1:], totals / np.maximum(self._lengths, 1)]

    @property
    def settled(self) -> bool:
        gap, _ = self._overloads[-1]
        return gap <= _FINEST_GAP or (self._overload_held() and self._lines_held())

    def _overload_held(self) -> bool:
        """While the gap fell to a fifth."""
        gap, overload = self._overloads[-1]
        for earlier_gap, earlier in reversed(self._overloads):
            if abs(earlier - overload) > _STEADY * overload + _FEW:
                break
            if earlier_gap >= 5 * gap:
                return True
        return False

    def _lines_held(self) -> bool:
        """In the last pass."""
        before, now = self._by_line[0], self._by_line[-1]
        return np.allclose(before, now, rtol=_STEADY_LINE, atol=_FEW_ON_A_LINE)
