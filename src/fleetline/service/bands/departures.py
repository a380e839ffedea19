"""Make one series of a band's trips: evenly spaced departures, which its branches take in turn.

Each new trip is a copy of the nearest published trip of its pattern, so it has that trip's running
times. All times here are series times, as `series.py` defines them.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fleetline.model.arrays import Bools, Floats, Ints, is_among
from fleetline.model.timetable import NEW
from fleetline.model.tracks import Segment
from fleetline.service import tuning
from fleetline.service.bands.joins import Staying, joined_s
from fleetline.service.bands.line import BandLine
from fleetline.service.lines.departure_times import DepartureTimes, stands_in
from fleetline.service.series import Portion, TripSeries, passing_s
from fleetline.service.vehicles.trip_table import TripTable, concatenated, shifted_copies

_NO_VARIANT = -1


class _Variant(NamedTuple):
    """A branch or a short turn of a series, with its template trips."""

    portions: list[tuple[Portion, TripTable]]  # each with its templates
    times_s: Floats  # the series times of the first portion's templates

    @property
    def templates(self) -> TripTable:
        return self.portions[0][1]


class BandSeries:
    """Makes the trips of one series for any gap and offset.

    An offset is the time of any one departure, from which the others follow a gap apart.
    `published_rows` and `published_s` are the series' published trips and their times, in order.
    """

    def __init__(self, line: BandLine, series: TripSeries, *, is_main: bool) -> None:
        """A series `is_main` if it is the commonest in its direction."""
        self.line = line
        self._series = series
        self.is_main = is_main
        self._variants = []
        for variant in series.variants:
            portions = [(p, line.templates(p.pattern, -p.lead_s)) for p in variant]
            first, templates = portions[0]
            self._variants.append(_Variant(portions, templates["start_s"] + first.lead_s))
        self.published_rows, self.published_s = self._published_departures()
        self._published = DepartureTimes(self.published_s, line.times.span_s)
        # These few trips of the main pattern show its running times through the band.
        main = self._variants[0].templates
        self.sample_trips = main[_nearest(main["start_s"], np.linspace(*line.times.span_s, 5))]
        self._from_s = self._earliest_departure_s()

    def _published_departures(self) -> tuple[Ints, Floats]:
        """Find the published trips that depart in the series, and their times, in order."""
        line, trips = self.line, self.line.published.trips
        if line.has_series:
            regular = [variant.templates["template"] for variant in self._variants]
            regular_s = np.concatenate([variant.times_s for variant in self._variants])
            one_offs_s = self._series_times_s(trips[line.one_offs])
            in_series = stands_in(regular_s, one_offs_s, line.times.span_s)
            rows = np.concatenate([*regular, line.one_offs[in_series]])
            times_s = np.concatenate((regular_s, one_offs_s[in_series]))
        else:
            rows = line.all_day
            times_s = self._series_times_s(trips[rows])
        order = np.argsort(times_s, kind="stable")[: np.isfinite(times_s).sum()]
        return rows[order], times_s[order]

    def _earliest_departure_s(self) -> float:
        """Return when new trips begin: so early that the first is still out as the band starts."""
        times = self.line.times
        durations_s = []
        for variant in self._variants:
            for portion, templates in variant.portions:
                trip = templates[_nearest(templates["end_s"], np.array([times.start_s]))[0]]
                busy_s = float(trip["end_s"] + trip["layover_s"] - trip["start_s"])
                durations_s.append(busy_s - portion.lead_s)
        return max(times.earliest_s, times.start_s - max(durations_s) + 1)

    def _series_times_s(self, trips: TripTable) -> Floats:
        """Return the series time of each trip, or NaN if it does not pass the series' segment."""
        published = self.line.published
        places, segment = published.timetable.places, self._series.segment
        after_s = passing_s(places, published.calls, trips["calls"], segment)
        times_s: Floats = trips["start_s"] + after_s - self._series.to_segment_s
        return times_s

    @property
    def segment(self) -> Segment:
        """The ride between two stations that all of its trips make."""
        return self._series.segment

    @property
    def is_outbound(self) -> bool:
        """Whether it runs the way that added lines and feeds' lines name `out`."""
        return self._series.main.id.startswith("out")

    @property
    def is_in_band(self) -> Bools:
        """Whether each published departure falls in the time that new departures fill."""
        return (self._from_s <= self.published_s) & (self.published_s < self.line.times.end_s)

    @cached_property
    def replaceable(self) -> Ints:
        """The rows of its regular trips. Where the line keeps its span, that is less those on
        either side of a break, and less each branch's first and last, as its stops have no
        others."""
        if not self.line.keeps_span:
            portions = (portion for variant in self._variants for portion in variant.portions)
            return np.concatenate([templates["template"] for _, templates in portions])
        station = self.line.published.timetable.places.station_number
        trunk = set(station[self._series.main.stops].tolist())
        rows = []
        for variant in self._variants:
            stays = np.isin(variant.times_s, self._published.breaks_s)
            first_portion, _ = variant.portions[0]
            if not trunk.issuperset(station[first_portion.pattern.stops].tolist()):
                stays[[0, -1]] = True
            for portion, templates in variant.portions:
                departure = _nearest(variant.times_s, templates["start_s"] + portion.lead_s)
                rows.append(templates["template"][~stays[departure]])
        return np.setdiff1d(np.concatenate(rows), self.line.all_day[[0, -1]])

    @cached_property
    def _replaced(self) -> Ints:
        return np.intersect1d(self.line.in_band, self.replaceable)

    def extra_at_joins(self, gap_s: float, offsets_s: Floats) -> Floats:
        """Return the part of a trip that each offset wastes where the band joins the trips that
        stay. A gap there that is a third of the band's wastes two thirds of a trip."""
        steps = np.diff(is_among(self.published_rows, self._replaced).astype(np.int64))
        before_s, after_s = self.published_s[:-1][steps > 0], self.published_s[1:][steps < 0]
        short_s = [(at_s - offsets_s) % gap_s for at_s in before_s]
        short_s += [(offsets_s - at_s) % gap_s for at_s in after_s]
        return sum(short_s, np.zeros(offsets_s.shape)) / gap_s

    def gap_s(self, headway_min: float) -> float:
        """Return the time between its departures when the line has this headway.

        A series that is steadily less frequent than its line stays so. On an uneven line, both
        directions get the headway itself.
        """
        line, published = self.line, self._series.main.published
        multiple = 1 / float(self._series.shares.sum())
        if published and self.is_main and (line.times.fills or not line.is_steady):
            multiple = 1
        elif published and line.has_series:
            multiple = published.multiple
        gap_s = 60 * headway_min * multiple
        return round(gap_s) if is_whole_minutes(gap_s) else gap_s

    def new_trips(
        self,
        gap_s: float,
        offset_s: float,
        replaced: Ints,
        earlier: TripTable,
        made: TripTable,
        *,
        is_last: bool,
    ) -> tuple[TripTable, Floats]:
        """Return the band's new trips, and the times of all the series' departures with them.

        `replaced` are the published trips that any band replaces. `earlier` are the trips of the
        bands before, and `made` those of this band's other series so far. Unless the band `is_last`
        of several in a row, the next one joins it.
        """
        line = self.line
        staying, turns = self._staying(replaced, earlier[earlier["line"] == line.number])
        even_s = _even_times_s(gap_s, offset_s, self._from_s - gap_s, line.times.end_s + gap_s)
        if self._is_on_whole_minutes and gap_s >= 60:
            even_s -= even_s % 60
        breaks_s = self._published.breaks_s if line.keeps_span else np.zeros((0, 2))
        times_s = joined_s(even_s, gap_s, staying, breaks_s, joins_end=is_last)
        trips = self._in_best_turns(times_s, gap_s, staying.times_s, turns, made)
        if line.keeps_span:  # A variant that joins part of the way along starts after its time.
            starts_s = line.published.trips["start_s"][line.all_day]
            trips = trips[
                (starts_s.min() <= trips["start_s"]) & (trips["start_s"] <= starts_s.max())
            ]
        return trips, np.union1d(times_s, staying.times_s)

    @cached_property
    def _is_on_whole_minutes(self) -> bool:
        """Whether it is a line that was added to a feed, with running times and a layover in whole
        minutes. Rounding its departures down then keeps every layover."""
        trips = self.sample_trips
        busy_s = trips["end_s"] - trips["start_s"] + trips["layover_s"]
        is_added = len(self.line.published.trips) and not len(self.line.all_day)
        return bool(is_added) and all(map(is_whole_minutes, busy_s.tolist()))

    def continuation(self, gap_s: float, offset_s: float, until_s: float) -> TripTable:
        """Return the trips that continue the series from the end of the band to `until_s`."""
        times_s = _even_times_s(gap_s, offset_s, self.line.times.end_s, until_s)
        return self._trips_at(times_s, self._take_turns(times_s, gap_s, 0), gap_s)

    def extra_trips(self, times_s: Floats, gap_s: float, made: TripTable) -> TripTable:
        """Return trips that depart at `times_s` besides the published ones."""
        staying, turns = self._staying(np.zeros(0, np.int64), made[:0])
        return self._in_best_turns(times_s, gap_s, staying.times_s, turns, made)

    def _staying(self, replaced: Ints, earlier: TripTable) -> tuple[Staying, Ints]:
        """Return the other departures that the new ones must join, and the variant of each."""
        stays = ~is_among(self.published_rows, replaced)
        retimed = earlier[is_among(earlier["template"], replaced) | (earlier["published"] == NEW)]
        times_s = np.concatenate((self.published_s[stays], self._series_times_s(retimed)))
        rows = np.concatenate((self.published_rows[stays], retimed["template"]))
        passes = np.isfinite(times_s)
        times_s, first = np.unique(times_s[passes], return_index=True)
        rows = rows[passes][first]
        turns = np.full(len(rows), _NO_VARIANT)
        for i, variant in enumerate(self._variants):
            turns[is_among(rows, variant.templates["template"])] = i
        is_one_off = is_among(rows, self.line.one_offs)
        return Staying(times_s, is_one_off), turns

    def _in_best_turns(
        self, times_s: Floats, gap_s: float, staying_s: Floats, staying_turns: Ints, made: TripTable
    ) -> TripTable:
        """Make the trips, with the variants' turns starting where they fit best.

        First of all, a vehicle that has gone out on a branch should soon come back from it. Besides
        that, the turns should go on from those of the departures that stay.
        """
        order = np.argsort(np.concatenate((times_s, staying_s)), kind="stable")
        tried = []
        for skipped in range(self._turns_in_a_cycle):
            turns = self._take_turns(times_s, gap_s, skipped)
            trips = self._trips_at(times_s, turns, gap_s)
            if self._turns_in_a_cycle == 1:
                return trips
            repeats = int((np.diff(np.concatenate((turns, staying_turns))[order]) == 0).sum())
            tried.append((round(_standing_s(made, trips) / gap_s), repeats, skipped, trips))
        return min(tried)[-1]

    @cached_property
    def _weights(self) -> Floats:
        """How often each variant departs, against the others."""
        if not self.line.has_series:
            return self._series.shares
        rates = np.ones(len(self._variants))
        for i, variant in enumerate(self._variants):
            times = DepartureTimes(variant.times_s, self.line.times.span_s)
            rates[i] = 1 / (times.mean_gap_s if times.has_series else tuning.LONGEST_USUAL_GAP_S)
        # Without rounding, branches that run about equally often would now and then run in pairs.
        weights: Floats = np.round(2 * rates / rates.min()) / 2
        return weights

    @cached_property
    def _turns_in_a_cycle(self) -> int:
        """After so many departures the turns repeat. Tables give no trips to fit the turns to."""
        if len(self._variants) == 1 or not self.line.line.published:
            return 1
        return min(round(float(self._weights.sum() / self._weights.min())), tuning.MAX_TURNS)

    def _take_turns(self, times_s: Floats, gap_s: float, skipped: int) -> Ints:
        """Give each departure to the variant that is furthest behind its share so far, as if some
        `skipped` departures had come first."""
        if len(self._variants) == 1 or not len(times_s):
            return np.zeros(len(times_s), np.int64)
        times_s = np.concatenate((np.full(skipped, times_s[0]), times_s))
        runs = np.column_stack([self._runs(variant, times_s, gap_s) for variant in self._variants])
        runs[~runs.any(axis=1)] = True
        rates = self._weights * runs
        turns = np.zeros(len(times_s), np.int64)
        owed = np.zeros(len(self._variants))
        for i, shares in enumerate(rates / rates.sum(axis=1, keepdims=True)):
            owed += shares
            turns[i] = np.where(shares > 1e-3, owed, -np.inf).argmax()
            owed[turns[i]] -= 1
        return turns[skipped:]

    def _runs(self, variant: _Variant, times_s: Floats, gap_s: float) -> Bools:
        """Whether each time is within a variant's own span today, and in none of its breaks."""
        if not self.line.keeps_span:
            return np.ones(len(times_s), np.bool_)
        stops_s, resumes_s = DepartureTimes(variant.times_s, self.line.times.span_s).breaks_s.T
        at_s = times_s[:, None]
        in_break = (stops_s + gap_s / 2 < at_s) & (at_s < resumes_s - gap_s / 2)
        return np.asarray(~in_break.any(axis=1))

    def _trips_at(self, times_s: Floats, turns: Ints, gap_s: float) -> TripTable:
        trips = concatenated(
            [self._copies(v, times_s[turns == i], gap_s) for i, v in enumerate(self._variants)]
        )
        if self.line.keeps_span:
            return trips
        return trips[self.line.line.span.includes(trips["start_s"])]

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
            unmoved = (times_s == template_times_s) & is_among(chosen["template"], self._replaced)
            in_its_block = unmoved & chosen["has_block"]
            copies["published"][in_its_block] = chosen["published"][in_its_block]
            copies["leeway_s"][~unmoved] = min(tuning.LEEWAY_SHARE * gap_s, tuning.MAX_LEEWAY_S)
            copies["direction"][chosen["template"] == NEW] = direction
            if len(variant.portions) > 1:
                copies["train"] = _train_numbers(self.line.number, direction, times_s)
            tables.append(copies)
        return concatenated(tables)


def _standing_s(arriving: TripTable, leaving: TripTable) -> float:
    """Return how long vehicles stand in all, if each leaving trip takes the last to be ready at its
    terminus. A trip that finds none there counts for nothing."""
    total_s = 0.0
    for terminus in set(leaving["origin"].tolist()):
        there = arriving[arriving["destination"] == terminus]
        ready_s = np.sort(there["end_s"] + there["layover_s"])
        starts_s = leaving["start_s"][leaving["origin"] == terminus]
        last = np.searchsorted(ready_s, starts_s, "right") - 1
        total_s += float((starts_s[last >= 0] - ready_s[last[last >= 0]]).sum())
    return total_s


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


def _nearest(sorted_s: Floats, times_s: Floats) -> Ints:
    """Return the index in `sorted_s` that is nearest to each of `times_s`."""
    return np.searchsorted((sorted_s[1:] + sorted_s[:-1]) / 2, times_s)
