"""Make a line's trips in one period under a new headway.

Each of the line's series gets evenly spaced departures, which its variants take in turn. Each new
trip is a copy of the nearest published trip of its pattern, so it has that trip's running times.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fleetline.model.arrays import Bools, Floats, Ints, is_among
from fleetline.model.timetable import NEW
from fleetline.service import tuning
from fleetline.service.departure_times import DepartureTimes, stands_in
from fleetline.service.line_trips import LineTrips
from fleetline.service.series import Portion, TripSeries, passing_s
from fleetline.service.vehicles.trip_table import TripTable, concatenated, shifted_copies


class RetimableLine(LineTrips):
    """A line's trips in one window, with the series that can replace them."""

    @cached_property
    def series(self) -> list["EvenSeries"]:
        return [EvenSeries(self, series) for series in self.regular_series()]

    @cached_property
    def replaced(self) -> Ints:
        """The rows of the published trips that a new headway replaces."""
        if not self.keeps_span:
            return self.in_window
        replaceable = np.concatenate([series.replaceable for series in self.series])
        return np.intersect1d(self.in_window, replaceable)

    @cached_property
    def kept(self) -> TripTable:
        """The window's trips that stay at their times under a new headway."""
        if not self.keeps_span:
            return concatenated([])
        trips = self.at_published_times
        return trips[~is_among(trips["template"], self.replaced)]


class _Variant(NamedTuple):
    """A branch or a short turn of a series, with its template trips."""

    portions: list[tuple[Portion, TripTable]]  # each with its templates
    times_s: Floats  # the series times of the first portion's templates

    @property
    def templates(self) -> TripTable:
        return self.portions[0][1]


class EvenSeries:
    """Makes the trips of one series for any gap and offset. All times here are series times.

    An offset is the time of any one departure, from which the others follow a gap apart.
    `published_rows` and `published_s` are the series' published trips and their times, in order.
    """

    def __init__(self, line: RetimableLine, series: TripSeries) -> None:
        self._line = line
        self._series = series
        self._period_s = line.window.period_s
        self._variants = []
        for variant in series.variants:
            portions = [(p, line.templates(p.pattern, -p.lead_s)) for p in variant]
            first, templates = portions[0]
            self._variants.append(_Variant(portions, templates["start_s"] + first.lead_s))
        self.published_rows, self.published_s = self._published_departures()
        published = DepartureTimes(self.published_s, self._period_s)
        self._usual_gap_s = published.usual_gap_s
        self._breaks_s = published.breaks_s
        # These few trips of the main pattern show its running times through the period.
        main = self._variants[0].templates
        self.sample_trips = main[_nearest(main["start_s"], np.linspace(*self._period_s, 5))]
        self._from_s = self._earliest_departure_s()

    def _published_departures(self) -> tuple[Ints, Floats]:
        """Find the published trips that depart in the series, and their times, in order."""
        line, trips = self._line, self._line.published.trips
        if line.keeps_span:
            regular = [variant.templates["template"] for variant in self._variants]
            regular_s = np.concatenate([variant.times_s for variant in self._variants])
            one_offs_s = self._series_times_s(trips[line.one_offs])
            in_series = stands_in(regular_s, one_offs_s, self._period_s)
            rows = np.concatenate([*regular, line.one_offs[in_series]])
            times_s = np.concatenate((regular_s, one_offs_s[in_series]))
        else:
            rows = line.all_day
            times_s = self._series_times_s(trips[rows])
        order = np.argsort(times_s, kind="stable")[: np.isfinite(times_s).sum()]
        return rows[order], times_s[order]

    def _earliest_departure_s(self) -> float:
        """Return when new trips begin: so early that the first is still out as the window opens."""
        window = self._line.window
        durations_s = []
        for variant in self._variants:
            for portion, templates in variant.portions:
                trip = templates[_nearest(templates["end_s"], np.array([window.start_s]))[0]]
                busy_s = float(trip["end_s"] + trip["layover_s"] - trip["start_s"])
                durations_s.append(busy_s - portion.lead_s)
        return max(window.earliest_s, window.start_s - max(durations_s) + 1)

    def _series_times_s(self, trips: TripTable) -> Floats:
        """Return the series time of each trip, or NaN if it does not pass the series' segment."""
        stop, towards = self._line.source.stop_numbers[list(self._series.segment)].tolist()
        published = self._line.published
        after_s = passing_s(
            published.timetable.places, published.calls, trips["calls"], (stop, towards)
        )
        times_s: Floats = trips["start_s"] + after_s - self._series.to_segment_s
        return times_s

    @property
    def is_outbound(self) -> bool:
        """Whether it runs the way that added lines and feeds' lines name `out`."""
        return self._series.main.id.startswith("out")

    @property
    def is_in_window(self) -> Bools:
        """Whether each published departure falls in the time that new departures fill."""
        return (self._from_s <= self.published_s) & (self.published_s < self._line.window.end_s)

    @cached_property
    def replaceable(self) -> Ints:
        """The rows of its regular trips, less those on either side of a break in the service.

        A branch also keeps its own first and last trips, since its stops have no others.
        """
        station = self._line.source.places.station_number
        trunk = set(station[self._series.main.stops].tolist())
        rows = []
        for variant in self._variants:
            stays = np.isin(variant.times_s, self._breaks_s)
            first_portion, _ = variant.portions[0]
            if not trunk.issuperset(station[first_portion.pattern.stops].tolist()):
                stays[[0, -1]] = True
            for portion, templates in variant.portions:
                departure = _nearest(variant.times_s, templates["start_s"] + portion.lead_s)
                rows.append(templates["template"][~stays[departure]])
        return np.setdiff1d(np.concatenate(rows), self._line.all_day[[0, -1]])

    def gap_s(self, headway_min: float) -> float:
        """Return the time between its departures when the line has this headway."""
        if (published := self._series.main.published) and self._line.keeps_span:
            multiple: float = published.multiple
        else:
            multiple = 1 / float(self._series.shares.sum())
        gap_s = 60 * headway_min * multiple
        return round(gap_s) if is_whole_minutes(gap_s) else gap_s

    def is_thinned(self, headway_min: float, from_s: float, until_s: float) -> bool:
        """Whether a headway's gap is longer than all the published gaps between two times."""
        first, after = np.searchsorted(self.published_s, (from_s, until_s)).tolist()
        gaps_s = np.diff(self.published_s[max(first - 1, 0) : after + 1])
        return bool(len(gaps_s) and gaps_s.max() < self.gap_s(headway_min))

    def new_trips(
        self, gap_s: float, offset_s: float, replaced: Ints, earlier: TripTable
    ) -> tuple[TripTable, bool]:
        """Return the window's new trips, and whether every variant that loses trips gets some.

        `replaced` are the line's published trips that any period replaces, and `earlier` are the
        trips that earlier periods have given it.
        """
        times_s = self._departures_s(gap_s, offset_s, self._staying_s(replaced, earlier))
        turns = self._take_turns(times_s, gap_s)
        if self._line.keeps_span:
            is_kept = self._within_span(times_s, turns)
            times_s, turns = times_s[is_kept], turns[is_kept]
        serves_all = all(
            (turns == i).any()
            or not is_among(variant.templates["template"], self._line.replaced).any()
            for i, variant in enumerate(self._variants)
        )
        return self._trips_at(times_s, turns, gap_s), serves_all

    def _within_span(self, times_s: Floats, turns: Ints) -> Bools:
        """Whether each departure starts between the line's first and last trips of the day. A
        variant that joins the series part of the way along starts later than its series time."""
        leads_s = np.array([variant.portions[0][0].lead_s for variant in self._variants])
        starts_s = times_s - leads_s[turns]
        published_s = self._line.published.trips["start_s"][self._line.all_day]
        return np.asarray((published_s.min() <= starts_s) & (starts_s <= published_s.max()))

    def continuation(self, gap_s: float, offset_s: float, until_s: float) -> TripTable:
        """Return the trips that continue the series from the end of the window to `until_s`."""
        times_s = _even_times_s(gap_s, offset_s, self._line.window.end_s, until_s)
        return self._trips_at(times_s, self._take_turns(times_s, gap_s), gap_s)

    def _staying_s(self, replaced: Ints, earlier: TripTable) -> Floats:
        """Return, in order, the times of the other departures that the new ones must join."""
        staying_s = self.published_s[~is_among(self.published_rows, replaced)]
        retimed = earlier[is_among(earlier["template"], replaced) | (earlier["template"] == NEW)]
        if not len(retimed):
            return staying_s
        retimed_s = np.unique(self._series_times_s(retimed))
        return np.sort(np.concatenate((staying_s, retimed_s[np.isfinite(retimed_s)])))

    def _departures_s(self, gap_s: float, offset_s: float, staying_s: Floats) -> Floats:
        """Return even times that join `staying_s` with no hole and no bunch, and avoid breaks."""
        end_s = self._line.window.end_s
        # There is one time too many at each end, which is used only to fill a hole.
        times_s = _even_times_s(gap_s, offset_s, self._from_s - gap_s, end_s + gap_s)
        is_used = np.ones(len(times_s), np.bool_)
        is_used[0] = _leaves_hole(staying_s[staying_s < self._from_s], times_s[1], gap_s)
        # With time reversed, the same test serves at the end.
        is_used[-1] = _leaves_hole(-staying_s[staying_s >= end_s][::-1], -times_s[-2], gap_s)
        if len(staying_s):
            shorter_gap_s = min(gap_s, self._usual_gap_s or gap_s)
            apart_s = np.abs(staying_s[_nearest(staying_s, times_s)] - times_s)
            is_used &= apart_s >= tuning.SHORTEST_JOIN_SHARE * shorter_gap_s
        if self._line.keeps_span:
            stops_s, resumes_s = self._breaks_s.T
            is_used &= ~((stops_s < times_s[:, None]) & (times_s[:, None] < resumes_s)).any(axis=1)
        return times_s[is_used]

    def _take_turns(self, times_s: Floats, gap_s: float) -> Ints:
        """Give each departure to the variant that is furthest behind its share so far."""
        turns = np.zeros(len(times_s), np.int64)
        if len(self._variants) == 1:
            return turns
        if self._line.keeps_span:
            rates = np.column_stack(
                [self._published_rate(v, times_s, gap_s) for v in self._variants]
            )
        else:
            rates = np.tile(self._series.shares, (len(times_s), 1))
        owed = np.zeros(len(self._variants))
        for i, shares in enumerate(rates / rates.sum(axis=1, keepdims=True)):
            owed += shares
            turns[i] = np.where(shares > 1e-3, owed, -np.inf).argmax()
            owed[turns[i]] -= 1
        return turns

    def _published_rate(self, variant: _Variant, times_s: Floats, gap_s: float) -> Floats:
        """Return a variant's published departures a second at each time: about 0 off its span."""
        published = DepartureTimes(variant.times_s, self._period_s)
        usual_s = published.mean_gap_s if published.has_series else self._usual_gap_s
        away_s = np.abs(variant.times_s[_nearest(variant.times_s, times_s)] - times_s)
        from_s, until_s = variant.times_s[0] - gap_s / 2, variant.times_s[-1] + gap_s / 2
        runs = (away_s <= usual_s) & (from_s <= times_s) & (times_s <= until_s)
        # The tiny second term gives a departure to the nearest variant when none of them runs.
        rate: Floats = np.where(runs, 1 / usual_s, 0) + 1e-9 / (1 + away_s) ** 2
        return rate

    def _trips_at(self, times_s: Floats, turns: Ints, gap_s: float) -> TripTable:
        trips = concatenated(
            [self._copies(v, times_s[turns == i], gap_s) for i, v in enumerate(self._variants)]
        )
        if self._line.keeps_span:
            return trips
        return trips[self._line.line.span.includes(trips["start_s"])]

    def _copies(self, variant: _Variant, times_s: Floats, gap_s: float) -> TripTable:
        """Copy a variant's nearest templates to `times_s`.

        A copy that leaves when its template does remains that published trip, if it has a block.
        """
        direction = self._series.direction
        template_times_s = variant.times_s[_nearest(variant.times_s, times_s)]
        tables = []
        for portion, templates in variant.portions:
            chosen = templates[_nearest(templates["start_s"], template_times_s - portion.lead_s)]
            copies = shifted_copies(chosen, times_s - template_times_s)
            unmoved = (times_s == template_times_s) & is_among(
                chosen["template"], self._line.replaced
            )
            in_its_block = unmoved & chosen["has_block"]
            copies["published"][in_its_block] = chosen["published"][in_its_block]
            copies["leeway_s"][~unmoved] = min(tuning.LEEWAY_SHARE * gap_s, tuning.MAX_LEEWAY_S)
            copies["direction"][chosen["template"] == NEW] = direction
            if len(variant.portions) > 1:
                copies["train"] = _train_numbers(self._line.number, direction, times_s)
            tables.append(copies)
        return concatenated(tables)


def is_whole_minutes(seconds: float) -> bool:
    return abs(seconds - 60 * round(seconds / 60)) < 1e-3


def _train_numbers(line: int, direction: int, times_s: Floats) -> Ints:
    """Return numbers above 0 that differ for each departure of each line in each direction."""
    return (2 * line + direction + 1) * 10**7 + times_s.astype(np.int64)


def _even_times_s(gap_s: float, offset_s: float, from_s: float, until_s: float) -> Floats:
    """Return the times from `from_s` to before `until_s` that are whole gaps from `offset_s`."""
    first, after = (math.ceil((time_s - offset_s) / gap_s - 1e-9) for time_s in (from_s, until_s))
    # Rounding down keeps every layover, since those and running times are in whole seconds.
    return np.floor(offset_s + gap_s * np.arange(first, after) + 1e-6)


def _leaves_hole(before_s: Floats, first_s: float, gap_s: float) -> bool:
    """Whether a series that starts at `first_s` needs one departure more to join those before."""
    if not len(before_s):
        return False
    old_gap_s = before_s[-1] - before_s[-2] if len(before_s) > 1 else gap_s
    longer_s = max(gap_s, old_gap_s)
    return bool(tuning.LONGEST_JOIN_SHARE * longer_s < first_s - before_s[-1] <= gap_s + longer_s)


def _nearest(sorted_s: Floats, times_s: Floats) -> Ints:
    """Return the index in `sorted_s` that is nearest to each of `times_s`."""
    return np.searchsorted((sorted_s[1:] + sorted_s[:-1]) / 2, times_s)
