"""Read a feed's route colours, and cut its shapes at the stops. They serve the maps and new
routes."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from pathlib import Path

import numpy as np
import polars as pl

from fleetline.errors import InputError
from fleetline.io.findings import Findings
from fleetline.io.gtfs.reading.feed import Feed
from fleetline.model import geometry
from fleetline.model.arrays import Floats, Ints
from fleetline.model.network import Network, routes_in
from fleetline.model.notes import Note, note
from fleetline.model.places import Places
from fleetline.model.routes import Ways
from fleetline.model.scenario import Scenario
from fleetline.model.settings import FileSettings
from fleetline.model.source import Drawing
from fleetline.model.timetable import Timetable

_OFF_SHAPE_M = 300  # A stop that lies further from a shape is not on it.
_STEP_M = 20  # Points closer than this along a shape add nothing to a map.
# Only a route's most used shapes are tried, since fitting each to each pattern is slow.
_SHAPES_A_ROUTE = 12


def read_drawings(periods: Sequence[Scenario]) -> list[Drawing]:
    """Read the colours and the shapes of each period's lines.

    If a feed's shapes cannot be read, its lines are drawn straight, with a warning.
    """
    shared = Findings(Path(periods[0].folder), periods[0].settings.files, kept={})
    routes_of = cache(lambda feeds: _DrawnRoutes(feeds, shared.fork()))
    drawings = []
    for period in periods:
        drawing = _drawing(period.baseline.network, routes_of(period.settings.network.feeds))
        if period.proposal:
            new = _drawing(period.network, routes_of(period.proposal))
            colours, ways = {**new.colours, **drawing.colours}, {**new.ways, **drawing.ways}
            drawing = Drawing(colours, ways, drawing.notes + new.notes)
        drawings.append(drawing.with_new(period.new_segments, period.network.places))
    return drawings


@dataclass(frozen=True)
class FeedShapes:
    """Says where a scenario's shapes are, so that they can be read when a route changes."""

    feeds: tuple[str, ...]
    folder: Path
    files: FileSettings

    def ways(self, timetable: Timetable) -> Ways:
        drawn = _DrawnRoutes(self.feeds, Findings(self.folder, self.files))
        trips, ids = timetable.trips, timetable.places.id
        runs = Counter(zip(trips.line.tolist(), trips.calls.tolist(), strict=True))
        patterns = [
            (timetable.lines[line], timetable.calls[calls].stops)
            for (line, calls), _ in runs.most_common()
        ]
        ways = drawn.ways(timetable.places, patterns)
        return {(ids[start], ids[end]): way for (start, end), way in ways.items()}


class _DrawnRoutes:
    """The colours and shapes of some feeds' routes, which a day's periods share."""

    def __init__(self, feeds: Sequence[str], findings: Findings) -> None:
        self.colours: dict[str, str] = {}
        self.notes: list[Note] = []
        self._shapes: dict[str, list[Floats]] = defaultdict(list)
        self.cut = cache(self._cut)
        for name in feeds:
            try:
                self._read(Feed(name, findings))
            except InputError as error:
                self.notes.append(note("shapes-unreadable", problem=error.problems[0]))

    def _read(self, feed: Feed) -> None:
        # A route's id has its feed's name before it only where feeds share that id.
        prefixes = "", f"{feed.label}:"
        for prefix in prefixes:
            self.colours |= {prefix + route: colour for route, colour in _colours(feed)}
        for route, shape in _shapes(feed):
            for prefix in prefixes:
                self._shapes[prefix + route].append(shape)

    def ways(
        self, places: Places, patterns: Iterable[tuple[str, Ints]]
    ) -> dict[tuple[int, int], Floats]:
        """Give each segment its part of a shape of the first line that runs it. `patterns` are a
        line's id and some stops."""
        ways: dict[tuple[int, int], Floats] = {}
        where = np.column_stack((places.lat, places.lon))
        for line, stops in patterns:
            ends = list(pairwise(stops.tolist()))
            if not ways.keys() >= {*ends} and np.isfinite(where[stops]).all():
                parts = self.cut(_routes_of(line), tuple(map(tuple, where[stops].tolist())))
                ways = {ends[i]: way for i, way in parts.items()} | ways
        return ways

    def _cut(
        self, routes: tuple[str, ...], stops: tuple[tuple[float, float], ...]
    ) -> dict[int, Floats]:
        """Return each segment's part of the routes' shape that best fits the stops' positions."""
        shapes = [shape for route in routes for shape in self._shapes[route]]
        return dict(_cut_at_stops(shapes, np.array(stops))) if shapes else {}


def _drawing(network: Network, drawn: _DrawnRoutes) -> Drawing:
    """Give each line its route's colour, and each segment its part of the best-fitting shape."""
    ids = [line.id for line in network.lines]
    ways = drawn.ways(network.places, [(ids[p.line], p.stops) for p in network.patterns])
    colours = drawn.colours
    by_line = {line: colours[r] for line in ids for r in _routes_of(line)[::-1] if r in colours}
    return Drawing(by_line, ways, tuple(drawn.notes))


def _routes_of(line: str) -> tuple[str, ...]:
    return tuple(dict.fromkeys((line, *routes_in(line))))


def _colours(feed: Feed) -> Iterator[tuple[str, str]]:
    """Yield each route's colour, except white, which is the GTFS default and would not show."""
    routes = feed.table("routes")
    colours = routes.raw("route_color").str.to_lowercase().str.extract("^#?([0-9a-f]{6})$")
    for route, colour in zip(routes.raw("route_id"), colours, strict=True):
        if route and colour not in (None, "ffffff"):
            yield route, f"#{colour}"


def _shapes(feed: Feed) -> Iterator[tuple[str, Floats]]:
    """Yield each route's most used shapes, as its id and rows of latitude and longitude."""
    table = feed.table("shapes")
    if not len(table):
        return
    points = pl.DataFrame(
        {
            "shape": table.text("shape_id", required=True),
            "order": table.number("shape_pt_sequence", required=True),
            "lat": table.number("shape_pt_lat", low=-90, high=90, required=True),
            "lon": table.number("shape_pt_lon", low=-180, high=180, required=True),
        }
    )
    feed.findings.stop_on_problems()
    shapes = {
        shape: rows.select("lat", "lon").to_numpy()
        for (shape,), rows in points.sort("order").partition_by("shape", as_dict=True).items()
        if len(rows) > 1
    }
    trips = feed.table("trips")
    used = pl.DataFrame([trips.raw("route_id"), trips.raw("shape_id")]).drop_nulls()
    used = used.group_by(pl.all()).len().sort("len", "shape_id", descending=True)
    for route, shape, _ in used.group_by("route_id").head(_SHAPES_A_ROUTE).iter_rows():
        if shape in shapes:
            yield route, shapes[shape]


def _cut_at_stops(shapes: Sequence[Floats], stops: Floats) -> Iterator[tuple[int, Floats]]:
    """Cut the shape that best fits `stops`, and yield each segment's number and its part.

    A segment is skipped if one of its stops is off the shape.
    """
    shape, at, off_m = _best_fit(shapes, geometry.points(*stops.T))
    space = geometry.points(*shape.T)
    index = np.arange(len(shape))
    steps = np.concatenate(([0], np.cumsum(geometry.metres(space[:-1], space[1:])))) // _STEP_M
    kept = index[np.diff(steps, prepend=-1) > 0]
    cuts = np.column_stack([np.interp(at, index, axis) for axis in shape.T])
    for i, (start, end) in enumerate(pairwise(at)):
        if max(off_m[i : i + 2]) <= _OFF_SHAPE_M and start < end:
            yield i, np.vstack((cuts[i], shape[kept[(start < kept) & (kept < end)]], cuts[i + 1]))


def _best_fit(shapes: Sequence[Floats], stops: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the shape that passes nearest to the stops in turn, with the stops snapped to it."""

    def misfit_m(off_m: Floats) -> float:
        return float(np.minimum(off_m, _OFF_SHAPE_M).sum())

    best, least_m = None, np.inf
    for shape in shapes:
        metres, share = _nearest_points(geometry.points(*shape.T), stops)
        # Keeping the stops in order can only move them further off, so most shapes need no more.
        if misfit_m(metres.min(axis=1)) < least_m:
            at, off_m = _snap_stops(metres, share)
            if misfit_m(off_m) < least_m:
                best, least_m = (shape, at, off_m), misfit_m(off_m)
    assert best
    return best


def _snap_stops(metres: Floats, share: Floats) -> tuple[Floats, Floats]:
    """Return where each stop lies along a shape, counted in its points, and its metres from it.
    The arguments are what `_nearest_points` returns.

    Dynamic programming finds the nearest positions that keep the stops in order, so that a shape
    which passes a place twice is not cut short.
    """
    # least[i, piece] is the least total distance of the stops up to i, with i on that piece. Each
    # distance is capped, so that a stop far off the shape cannot drag the others along.
    least = np.minimum(metres, 2 * _OFF_SHAPE_M)
    # Two stops may share a piece of the shape, but are penalised if they lie in the wrong order.
    order_penalty = np.where(share[1:] >= share[:-1], 0.0, 4 * _OFF_SHAPE_M)
    for i in range(1, len(metres)):
        earlier = np.concatenate(([np.inf], np.minimum.accumulate(least[i - 1])[:-1]))
        least[i] += np.minimum(earlier, least[i - 1] + order_penalty[i - 1])
    piece = [int(least[-1].argmin())]
    for row, extra in zip(least[-2::-1], order_penalty[::-1], strict=True):
        last = piece[-1]
        piece.append(int(np.append(row[:last], row[last] + extra[last]).argmin()))
    at = np.arange(len(metres)), np.array(piece[::-1])
    return at[1] + share[at], metres[at]


def _nearest_points(shape: Floats, stops: Floats) -> tuple[Floats, Floats]:
    """Return, by `[stop, piece of the shape]`, the metres to the piece's nearest point, and the
    share of the piece that lies before that point."""
    # Measured from the earth's centre, the squares below would lose the metres in their rounding.
    stops = stops - shape[0]
    starts = shape[:-1] - shape[0]
    along = np.diff(shape, axis=0)
    length_squared = np.maximum((along**2).sum(axis=1), 1e-9)
    projected = stops @ along.T - (starts * along).sum(axis=1)
    share = (projected / length_squared).clip(0, 1)
    squared = (stops**2).sum(axis=1)[:, None] - 2 * stops @ starts.T + (starts**2).sum(axis=1)
    squared -= share * (2 * projected - share * length_squared)
    return np.sqrt(np.maximum(squared, 0)), share
