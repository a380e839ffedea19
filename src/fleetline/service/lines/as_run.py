"""Give a period's network the departures of other trips than it was read from.

Those trips are summarised as if the operator had published them. But a summary is made of means,
which can move either way when a trip goes. So a pattern keeps the running times that it had, and
where a line only loses trips, no slice gets more departures than it had.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from fleetline.model.arrays import Floats, Ints
from fleetline.model.network import NOT_RUN, Pattern, PublishedPattern
from fleetline.model.scenario import Scenario
from fleetline.model.timetable import NEW, Timetable
from fleetline.service.changes.patterns import without_closed
from fleetline.service.lines.by_slice import awaited_per_hour
from fleetline.service.lines.summary import FeedLine, lines_of


@dataclass(frozen=True)
class PatternReader:
    """Reads patterns for a `period` whose own are those of the timetable `before`."""

    period: Scenario
    before: Timetable
    after: Timetable
    template: Ints  # by trip of `after`: the trip of `before` that it is or copies, or NEW

    def as_run(self, headways_min: Mapping[str, float | None]) -> Scenario:
        """Return the period with the departures that a plan's trips give some lines.

        `headways_min` has the plan's headways by the lines' ids, or None for a line that has a new
        one only in another period.
        """
        settings, network = self.period.settings, self.period.network
        found = lines_of(self.after, settings.period, 0.0, headways_min.keys())
        lines, patterns = [], []
        for number, line in enumerate(network.lines):
            given = network.patterns_of(number)
            if line.published and headways_min.get(line.id, NOT_RUN) != NOT_RUN:
                published = line.published._replace(as_run_min=headways_min[line.id])
                line = replace(line, published=published)
                running = self.patterns(number, given, found[line.id]) if line.id in found else []
                given = [*map(self._of_templates, running)] or [*map(_without_departures, given)]
            lines.append(line)
            patterns += given
        network = replace(network, lines=tuple(lines), patterns=tuple(patterns))
        as_run = replace(self.period, network=network, changed_from=self.period.baseline)
        return as_run.with_slices_matched()

    def patterns(self, line: int, given: Sequence[Pattern], found: FeedLine) -> list[Pattern]:
        """Return the patterns that were `found` for a line, in the numbers of the network. One that
        the line was `given` keeps its id, and if it has only copies of its trips, its means too."""
        network = self.period.network
        ids, index = self.after.places.id, network.places.index
        numbered = [
            replace(p, line=line, stops=np.array([index[ids[stop]] for stop in p.stops.tolist()]))
            for p in found.patterns
        ]
        names = (f"other{number}" for number in count(1))
        free_names = (name for name in names if all(name != pattern.id for pattern in given))
        earlier: dict[Pattern, Pattern | None] = {}
        for pattern in (p for p in without_closed(network.closed_stops, numbered) if p.published):
            same = self._same_among(given, pattern)
            name = same.id if same and same not in earlier.values() else next(free_names)
            pattern = replace(pattern, id=name if given else pattern.id)
            if same and NEW not in self.template[_published(pattern).trips]:
                means = {key: getattr(same, key) for key in ("minutes", "dwell_min", "km", "loop")}
                pattern = replace(pattern, **means)
            earlier[pattern] = same
        if not given or self._gains_trips(found.patterns[0].line):
            return list(earlier)
        # A pattern that is new has no departure in the period, and only seems steady now.
        return self._no_more_often({pattern: same for pattern, same in earlier.items() if same})

    def _same_among(self, given: Sequence[Pattern], pattern: Pattern) -> Pattern | None:
        """Find the given pattern with the same stops whose trips a pattern runs or copies most."""
        templates = self.template[_published(pattern).trips]
        in_common = {
            other: np.isin(templates, _published(other).trips).sum()
            for other in given
            if np.array_equal(other.stops, pattern.stops)
        }
        same = max(in_common, key=in_common.__getitem__, default=None)
        return same if same and (in_common[same] or NEW in templates) else None

    def _gains_trips(self, line: int) -> bool:
        """Whether a line has a new trip that the period's passengers could take."""
        trips = self.after.trips
        is_new = (trips.start_s != self.before.trips.start_s[self.template]) | (
            self.template == NEW
        )
        return bool(
            (
                is_new
                & (trips.line == line)
                & (self.after.end_s > self.period.settings.period.span_s[0])
            ).any()
        )

    def _no_more_often(self, earlier: Mapping[Pattern, Pattern]) -> list[Pattern]:
        """Give each pattern no more departures in any slice than it had `earlier`."""
        period = self.period.settings.period
        left = {same: _published(same).per_hour for same in earlier.values()}
        departure_s, per_hour, at_most = {}, {}, {}
        for pattern, same in earlier.items():
            was, now = _published(same), _published(pattern)
            departure_s[pattern] = self._departure_s(same, self.template[now.trips])
            # A train that loses a portion becomes two patterns, which share its departures.
            per_hour[pattern] = np.minimum(now.per_hour, left[same])
            left[same] = left[same] - per_hour[pattern]
            at_most[pattern] = was.per_hour + was.awaited_per_hour
        places = self.period.network.places
        awaited = awaited_per_hour(places, departure_s, per_hour, period, at_most)
        return [
            replace(p, published=_published(p)._replace(per_hour=rate, awaited_per_hour=awaited[p]))
            for p, rate in per_hour.items()
        ]

    def _departure_s(self, pattern: Pattern, trips: Ints) -> Floats:
        """Return when some trips of `before` leave a pattern's stops, by `[trip, segment]`."""
        served = (self.before.calls[calls].in_service for calls in self.before.trips.calls[trips])
        after_s: Floats = np.array([calls.departure_s for calls in served if calls])
        columns = _published(pattern).first_call + np.arange(len(pattern.minutes))
        return self.before.trips.start_s[trips, None] + after_s[:, columns]

    def _of_templates(self, pattern: Pattern) -> Pattern:
        """Let a pattern name trips of the period's own timetable, which a plan does not replace."""
        published = _published(pattern)
        return replace(pattern, published=published._replace(trips=self.template[published.trips]))


def _without_departures(pattern: Pattern) -> Pattern:
    published = _published(pattern)
    none = np.zeros(published.per_hour.shape)
    return replace(pattern, published=published._replace(per_hour=none, awaited_per_hour=none))


def _published(pattern: Pattern) -> PublishedPattern:
    assert pattern.published
    return pattern.published
