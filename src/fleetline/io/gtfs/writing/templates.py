"""Find the rows of the source feeds that a new trip should copy.

A service names the template of each trip that is a shifted copy of a published one. A short turn,
or a pattern that a table has edited, is timed by mean running times and has no template. It takes
its headsign and shape from the `nearest` published trip that serves its stops.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cache
from typing import NamedTuple, TypeAlias

from fleetline.model.directions import is_along
from fleetline.model.source import Source
from fleetline.model.timetable import Calls, Timetable

Stops: TypeAlias = tuple[int, ...]  # as the plan's timetable numbers them


class Template(NamedTuple):
    """A published ride for new trips to copy. With through running it has several trip_ids."""

    feed: int
    parts: tuple[str, ...]
    stops: Stops
    start_s: float
    day: int  # of its service, after the scenario's
    calls: Calls


class Templates:
    """The source feeds' rides, `by_trip` of today's timetable, and `by_line` and then by stops."""

    def __init__(self, source: Source, timetable: Timetable) -> None:
        self.by_trip: dict[int, Template] = {}
        by_line: dict[str, dict[Stops, list[Template]]] = defaultdict(dict)
        today = source.timetable
        number = [timetable.places.index[stop] for stop in today.places.id]
        patterns = [
            tuple(number[stop] for stop in ridden.stops.tolist()) if ridden else ()
            for ridden in (calls.in_service for calls in today.calls)
        ]
        rides = source.parts.group_by("trip", maintain_order=True)
        for trip, feeds, parts, days in rides.agg("feed", "trip_id", "day").iter_rows():
            if stops := patterns[today.trips.calls[trip]]:
                start_s = today.trips.start_s[trip]
                template = Template(
                    feeds[0],
                    tuple(parts),
                    stops,
                    start_s,
                    days[0],
                    today.calls[today.trips.calls[trip]],
                )
                self.by_trip[trip] = template
                by_line[today.lines[today.trips.line[trip]]].setdefault(stops, []).append(template)
        self.by_line: Mapping[str, Mapping[Stops, Sequence[Template]]] = dict(by_line)
        self._serving = cache(self._find_serving)

    def nearest(self, line: str, stops: Stops, start_s: float) -> Template | None:
        """Return the line's ride nearest in time that has these stops, or else these and others."""
        return nearest_in_time(self._serving(line, stops), start_s)

    def _find_serving(self, line: str, stops: Stops) -> Sequence[Template]:
        by_stops = self.by_line.get(line, {})
        if stops in by_stops:
            return by_stops[stops]
        return [
            template
            for pattern, templates in by_stops.items()
            if is_along(pattern, stops)
            for template in templates
        ]


def nearest_in_time(templates: Sequence[Template], start_s: float) -> Template | None:
    return min(templates, key=lambda template: abs(template.start_s - start_s), default=None)
