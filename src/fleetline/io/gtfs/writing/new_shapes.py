"""Write the stops and the shape of a trip whose route no published trip has."""

from collections.abc import Sequence
from difflib import SequenceMatcher
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fleetline.io.gtfs.writing.edited_feed import EditedFeed
from fleetline.io.gtfs.writing.files import Row, code, key
from fleetline.model import geometry
from fleetline.model.arrays import Floats, starts_of
from fleetline.model.places import Places
from fleetline.model.routes import NewSegment, StopPair, Ways
from fleetline.model.scenario import Scenario

Part = Sequence[tuple[str, Row]]  # a trip's rows of stop_times.txt, each with its stop_id
_DISTANCE = "shape_dist_traveled"
_DECIMALS = 6  # of a degree, which is a tenth of a metre


class _Shape(NamedTuple):
    id: str
    metres: Floats  # along it, to each stop


class NewShapes:
    """Adds a shape for each new route to the feeds that have shapes."""

    def __init__(self, periods: Sequence[Scenario], places: Places) -> None:
        self._feed, self._places = periods[0].baseline.published, places
        self._new: dict[StopPair, NewSegment] = {}
        for period in periods:
            self._new |= period.new_segments
        self._written: dict[tuple[EditedFeed, tuple[int, ...]], _Shape] = {}

    def give(
        self, edit: EditedFeed, trip: Row, rows: Sequence[Row], stops: Sequence[int], per_m: float
    ) -> None:
        """Give a trip's rows their shape and their distances, in units of which `per_m` make a
        metre. `stops` are those of the rows."""
        for row in rows:
            row.pop(_DISTANCE, None)
        trip.pop("shape_id", None)
        located = np.isfinite(self._places.points[list(stops)]).all()
        if not (located and edit["shapes"].titles):
            return
        if (edit, tuple(stops)) not in self._written:
            self._written[edit, tuple(stops)] = self._add(edit, stops, per_m)
        trip["shape_id"], metres = self._written[edit, tuple(stops)]
        for row, along_m in zip(rows, metres, strict=True):
            if per_m:
                row[_DISTANCE] = _distance(along_m, per_m)

    def _add(self, edit: EditedFeed, stops: Sequence[int], per_m: float) -> _Shape:
        places = self._places
        where = np.column_stack((places.lat, places.lon))
        known: Ways = self._feed.ways if self._feed else {}
        ways = []
        for start, end in pairwise(stops):
            ends = places.id[start], places.id[end]
            way = self._new[ends].way if ends in self._new else known.get(ends, where[[start, end]])
            ways.append(way.round(_DECIMALS))
        points = np.concatenate(ways)
        space = geometry.points(*points.T)
        steps_m = np.append(0, geometry.metres(space[:-1], space[1:]))
        along_m = np.cumsum(steps_m)
        name = edit.new_id("plan-shape", "shape_id")
        for number, i in enumerate([0, *np.flatnonzero(steps_m).tolist()], 1):
            lat, lon = (f"{degrees:.{_DECIMALS}f}" for degrees in points[i])
            row = {"shape_id": name, "shape_pt_lat": lat, "shape_pt_lon": lon}
            row["shape_pt_sequence"] = str(number)
            if per_m:
                row[_DISTANCE] = _distance(along_m[i], per_m)
            edit["shapes"].added.append(row)
        return _Shape(name, along_m[np.maximum(starts_of([len(way) for way in ways]) - 1, 0)])


def _distance(metres: float, per_m: float) -> str:
    return np.format_float_positional(metres * per_m, 8, trim="-")


def units_per_metre(part: Part, km: float) -> float:
    """Return the unit of a published trip's distances, given its km. It is 0 if it states none."""
    stated = [
        float(cell) for _, row in part if (cell := key(row.get(_DISTANCE, "")).replace(",", "."))
    ]
    return (stated[-1] - stated[0]) / (1_000 * km) if stated and km else 0.0


def on_new_route(parts: Sequence[Part], stops: Sequence[str]) -> list[Part]:
    """Return a template's rows for another list of stops. The rows of stops that stay are kept, and
    a new stop gets a row with no times, in the part that has the stop before it."""
    calls: list[list[tuple[int, str, Row]]] = []  # A call may have several rows, in two parts.
    for number, part in enumerate(parts):
        for stop, row in part:
            if not calls or stop not in ("", calls[-1][0][1]):
                calls.append([])
            calls[-1].append((number, stop, dict(row)))
    matcher = SequenceMatcher(a=[call[0][1] for call in calls], b=stops, autojunk=False)
    kept = {
        j + k: calls[i + k] for i, j, size in matcher.get_matching_blocks() for k in range(size)
    }
    rows: list[tuple[int, str, Row]] = []
    for position, stop in enumerate(stops):
        number, _, beside = rows[-1] if rows else next(iter(kept.values()), calls[0])[0]
        rows += kept.get(position) or [
            (
                number,
                stop,
                {"stop_id": stop} | {c: beside[c] for c in ("stop_headsign",) if c in beside},
            )
        ]
    for (*_, row), column in ((rows[0], "pickup_type"), (rows[-1], "drop_off_type")):
        if code(row, column) == "1" and len(kept) < len(calls):
            row[column] = "0"
    return [
        [
            (stop, row | {"stop_sequence": str(i)})
            for i, (n, stop, row) in enumerate(rows, 1)
            if n == number
        ]
        for number in range(len(parts))
    ]
