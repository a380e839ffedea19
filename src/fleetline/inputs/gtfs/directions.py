"""Which way a pattern runs, where the feed does not say, and which routes mirror each other."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import polars as pl

from fleetline.inputs.findings import Findings
from fleetline.inputs.gtfs.stops import stop_points
from fleetline.model.text import listed


class Compass:
    """Compares stop sequences. Stops of one station, or of one name, count as one place."""

    def __init__(self, stops: pl.DataFrame) -> None:
        places = stops.select(pl.coalesce("parent", "name", "stop")).to_series()
        self._place = dict(zip(stops["stop"], places, strict=True))
        self._point = dict(zip(stops["stop"], stop_points(stops), strict=True))

    def directions(self, patterns: Sequence[Sequence[str]]) -> list[str]:
        """`0` for the patterns that run as the first does, and `1` for those that run back."""
        signs = [1]
        for i, pattern in enumerate(patterns[1:], 1):
            votes = sum(
                sign * self._agreement(pattern, other)
                for sign, other in zip(signs, patterns[:i], strict=True)
            )
            heading = np.nan_to_num(self._heading(pattern) @ self._heading(patterns[0]))
            signs.append(1 if (votes or heading) >= 0 else -1)
        return ["0" if sign > 0 else "1" for sign in signs]

    def mirrored(self, one_way: dict[str, Sequence[str]]) -> list[tuple[str, str]]:
        """Pairs of lines of which each runs the other's stops backward."""
        by_ends: dict[tuple[str, str], list[str]] = defaultdict(list)
        pairs = []
        for line, stops in one_way.items():
            start, end = self._place[stops[0]], self._place[stops[-1]]
            fits = {other: -self._agreement(stops, one_way[other]) for other in by_ends[end, start]}
            best = max(fits, key=fits.__getitem__, default=None)
            if best is not None and fits[best] >= (len(stops) - 1) / 2:
                by_ends[end, start].remove(best)
                pairs.append((best, line))
            else:
                by_ends[start, end].append(line)
        return pairs

    def _agreement(self, stops: Sequence[str], other: Sequence[str]) -> int:
        """Steps that go forward along `other`, less those that go backward."""
        position = {self._place[stop]: i for i, stop in enumerate(other)}
        shared = [position[self._place[s]] for s in stops if self._place[s] in position]
        return int(np.sign(np.diff(shared)).sum())

    def _heading(self, stops: Sequence[str]) -> np.ndarray:
        return np.asarray(self._point[stops[-1]] - self._point[stops[0]])


def point_out_pairs(line_stops: pl.DataFrame, stops: pl.DataFrame, findings: Findings) -> None:
    """Warn of one-way lines that look like the two directions of one."""
    one_way = line_stops.filter(pl.col("direction").n_unique().over("line") == 1)
    patterns = one_way.group_by("line", "pattern", maintain_order=True).agg(
        "stop", pl.first("share")
    )
    busiest = patterns.group_by("line", maintain_order=True).agg(
        pl.col("stop").sort_by("share").last()
    )
    if pairs := Compass(stops).mirrored(dict(busiest.iter_rows())):
        setting = ", ".join(f'["{a}", "{b}"]' for a, b in pairs)
        findings.warn(
            f"Routes {listed(f'{a}/{b}' for a, b in pairs)} look like two directions of one line. "
            f"To let them share vehicles, read the feed with network.join = [{setting}]."
        )
