"""Turn the retimings of a two-way line into bands, and those into a revision of its trips.

Neighbouring periods in which a line runs alike are one band. All of its trips in a band are
withdrawn from their blocks. Those that keep their times are then added again with the new ones, so
that all can be blocked together.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cache, cached_property, lru_cache
from itertools import groupby
from typing import NamedTuple

import numpy as np

from fleetline.model.arrays import Floats, Ints, is_among
from fleetline.model.scenario import Scenario
from fleetline.model.service import Retiming, Retimings
from fleetline.model.timetable import NEW, NO_BLOCK, Timetable
from fleetline.service.bands.band import Band, BandedLine, Running
from fleetline.service.bands.line import BandTimes
from fleetline.service.period_lines import period_lines, set_todays_vehicles
from fleetline.service.published_trips import PublishedTrips
from fleetline.service.tuning import CACHED_PER_LINE
from fleetline.service.vehicles.chaining import DeadheadTimes
from fleetline.service.vehicles.deadhead_rules import DeadheadRules
from fleetline.service.vehicles.trip_table import TripTable, concatenated


class Revision(NamedTuple):
    """How a service's trips differ from the published ones."""

    withdrawn: Ints  # the rows of the published trips that are taken out of their blocks
    added: TripTable  # what runs in their place, which may include some of them again
    hidden_headways: int = 0  # planned headways that a reader of those trips would not see


def combined(revisions: Sequence[Revision]) -> Revision:
    """Return the revisions of different lines as one."""
    withdrawn = np.concatenate([np.zeros(0, np.int64), *(r.withdrawn for r in revisions)])
    added = concatenated([revision.added for revision in revisions])
    return Revision(withdrawn, added, sum(revision.hidden_headways for revision in revisions))


class PlannedBand(NamedTuple):
    """A band that some of a two-way line's retimings make."""

    band: Band
    periods: range
    offset_choice: int

    @property
    def offsets_s(self) -> tuple[float, ...]:
        return self.band.offsets[self.offset_choice]


class Reviser:
    """Makes the revision for any retimings of one two-way line, and caches the latest ones."""

    def __init__(self, periods: Sequence[Scenario], published: PublishedTrips) -> None:
        self._published = published
        self._new_routes = periods[0].published.new_routes if periods[0].published else {}
        self._spans_s = [period.settings.period.span_s for period in periods]
        # By the period and the timetable's number of the line.
        self.lines = period_lines(periods, published)
        set_todays_vehicles(published, periods, self.lines)
        cache_size = CACHED_PER_LINE * len(published.timetable.lines)
        self.revision = lru_cache(cache_size)(self._revise)
        self._band = lru_cache(cache_size)(self._make_band)
        self.banded_line = cache(self._banded_line)

    @cached_property
    def deadheads(self) -> DeadheadTimes:
        return cache(self.deadhead_rules.seconds_from)

    @cached_property
    def deadhead_rules(self) -> DeadheadRules:
        """Where vehicles may deadhead, given the patterns that each line has in any period."""
        patterns = defaultdict[int, list[tuple[Ints, Floats]]](list)
        factors = {}
        for line in self.lines.values():
            patterns[line.number] += [(pattern.stops, pattern.minutes) for pattern in line.patterns]
            factors[line.number] = line.deadhead_factor
        published = self._published
        for line_id, numbers in self._new_routes.items():
            new = (published.calls[number] for number in numbers)
            patterns[published.timetable.lines.index(line_id)] += [
                (c.stops, c.minutes) for c in new
            ]
        return DeadheadRules(
            published.timetable, published.termini, published.trips, patterns, factors
        )

    def bands(self, retimings: Retimings) -> list[PlannedBand]:
        """Join the neighbouring periods in which a two-way line runs alike."""
        runs: list[tuple[Retimings, range]] = []
        after_s = {r.period: r.after_s for r in retimings}
        of_lines = (r for r in retimings if (r.period, r.line) in self.lines)
        for period, group in groupby(of_lines, lambda retiming: retiming.period):
            in_period = tuple(group)
            if runs and self._goes_on(*runs[-1], in_period):
                runs[-1] = runs[-1][0], range(runs[-1][1].start, period + 1)
            else:
                runs.append((in_period, range(period, period + 1)))
        return [
            PlannedBand(
                self._band(
                    tuple(r._replace(offset_choice=0, after_s=after_s[periods[-1]]) for r in first),
                    periods,
                ),
                periods,
                first[0].offset_choice,
            )
            for first, periods in runs
        ]

    def _goes_on(self, first: Retimings, periods: range, following: Retimings) -> bool:
        """Whether the `following` period belongs to the band that has these `periods` so far."""
        if self._spans_s[periods[-1]][1] != self._spans_s[following[0].period][0]:
            return False
        return set(map(self._how_it_runs, first)) == set(map(self._how_it_runs, following))

    def _how_it_runs(self, retiming: Retiming) -> Hashable:
        """Return all that must be the same throughout a band."""
        source = self.lines[retiming.period, retiming.line]
        line = source.line
        # Only a scenario's own patterns belong to a period. A feed's are read for the band.
        own = [] if line.published else source.patterns
        patterns = tuple((p.stops.tobytes(), p.minutes.tobytes(), p.share) for p in own)
        layover_s = source.layover_s if source.is_altered or own else None
        running = retiming.line, retiming.headway_min, retiming.vehicle_type
        return running, source.closed_stops, patterns, layover_s, line.span

    def _make_band(self, retimings: Retimings, periods: range) -> Band:
        margins_s = retimings[0].before_s, retimings[0].after_s
        lines = [
            Running(self.banded_line(r.line, periods, *margins_s), r.headway_min, r.vehicle_type)
            for r in retimings
        ]
        return Band(lines, self.deadheads)

    def _banded_line(
        self, line: int, periods: range, before_s: int = 0, after_s: int = 0
    ) -> BandedLine:
        sources = [self.lines[period, line] for period in periods]
        source = sources[0]._replace(layover_s=min(each.layover_s for each in sources))
        start_s, end_s, earliest_s, _ = self._times_of(periods)
        times = BandTimes(max(start_s - before_s, 0), end_s + after_s, earliest_s)
        return BandedLine(self._published, source, times)

    def _times_of(self, periods: range) -> BandTimes:
        earliest_s = self._spans_s[periods[0] - 1][1] if periods[0] else -math.inf
        return BandTimes(self._spans_s[periods[0]][0], self._spans_s[periods[-1]][1], earliest_s)

    def _revise(self, retimings: Retimings) -> Revision:
        """Make the trips band by band, so that each one's can join those of the one before."""
        bands = self.bands(retimings)
        lines = [each for planned in bands for each in planned.band.lines]
        dropped = [self._dropped(r) for r in retimings if (r.period, r.line) not in self.lines]
        withdrawn = np.concatenate([*dropped, *(each.line.in_band for each in lines)])
        replaced = np.concatenate([*dropped, *(each.replaced for each in lines)])
        starts_s = {
            planned.band.times.start_s
            for planned in bands
            if any(each.gets_new_trips for each in planned.band.lines)
        }
        tables: list[TripTable] = []
        hidden = 0
        for planned in bands:
            band = planned.band
            is_last = band.times.end_s not in starts_s
            trips, series = band.trips(
                planned.offsets_s, replaced, concatenated(tables), is_last=is_last
            )
            tables.append(trips)
            hidden += sum(
                not any(s.line == each.line.number and s.shows_between(*span_s) for s in series)
                for each in filter(_is_planned, band.lines)
                for span_s in self._spans_s[planned.periods.start : planned.periods.stop]
            )
        return Revision(withdrawn, concatenated(tables), hidden)

    def is_planned(self, retiming: Retiming) -> bool:
        """Whether it gives a published series a new headway that the scenario did not ask for."""
        period, line = retiming.period, retiming.line
        if (period, line) not in self.lines:
            return False
        banded = self.banded_line(line, range(period, period + 1))
        return _is_planned(Running(banded, retiming.headway_min, retiming.vehicle_type))

    def _dropped(self, retiming: Retiming) -> Ints:
        """Return the rows of a period's trips on a line that the scenario's tables lack."""
        times = self._times_of(range(retiming.period, retiming.period + 1))
        return times.select(self._published.trips, self._published.rows_of_line[retiming.line])

    def continuation(self, by_line: Sequence[Retimings], after_last_s: float) -> TripTable:
        """Return trips that carry each band's headway on to the next period, and past the last."""
        tables = []
        for planned in (planned for retimings in by_line for planned in self.bands(retimings)):
            band, following = planned.band, planned.periods.stop
            if following == len(self._spans_s):
                tables.append(band.continuation(planned.offsets_s, band.times.end_s + after_last_s))
            else:  # A trip that is still out when the next period starts belongs to that.
                until_s = self._spans_s[following][0]
                trips = band.continuation(planned.offsets_s, until_s)
                tables.append(trips[trips["end_s"] + trips["layover_s"] <= until_s])
        return concatenated(tables)

    def trips_of(self, line: int, withdrawn: Ints, added: TripTable) -> TripTable:
        """Return all of one line's trips in a revised timetable."""
        rows = self._published.rows_of_line[line]
        staying = self._published.trips[rows[~is_among(rows, withdrawn)]]
        return concatenated([staying, added[added["line"] == line]])


def revised(timetable: Timetable, trips: TripTable) -> Timetable:
    """Return a timetable with other trips, each of which is one of its own or a copy of one."""
    is_copy = trips["published"] == NEW
    rows = timetable.trips.take(trips["template"])
    rows = replace(
        rows,
        calls=trips["calls"].astype(np.int64),
        start_s=trips["start_s"].copy(),
        block=np.where(is_copy, NO_BLOCK, rows.block),
        headway_s=np.where(is_copy, np.nan, rows.headway_s),
        window_start_s=np.where(is_copy, np.nan, rows.window_start_s),
        window_end_s=np.where(is_copy, np.nan, rows.window_end_s),
        is_exact=is_copy | rows.is_exact,
        published=np.arange(len(trips)),
        day=np.where(is_copy, 0, rows.day),
    )
    return replace(timetable, trips=rows)


def _is_planned(running: Running) -> bool:
    """Whether it gives a published series a new headway that the scenario did not ask for."""
    line = running.line
    return (
        running.gets_new_trips and line.keeps_span and running.headway_min != line.line.headway_min
    )
