"""A line's trips in one period under a new headway.

They are an even series of copies, each of the nearest published trip of its pattern. The line keeps
its span, the trips with which its service starts and ends, and its one-off trips.
"""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fleetline.model.arrays import Bools, Floats, Ints
from fleetline.model.network import Line, Pattern, Places
from fleetline.model.timetable import NEW
from fleetline.timetabling.series import Rhythm, Series, passing_s, series_of, takes_a_turn
from fleetline.timetabling.today import Today
from fleetline.vehicles.round_trips import between_trips
from fleetline.vehicles.work import Work, copied, joined

# Where two series meet, their gap is at least half of the shorter headway, and at most one and a
# half of the longer. One departure more or less can always bring it within those.
_BUNCH, _HOLE = 0.5, 1.5
# A train may leave so much of its headway early or late, and five minutes at most.
_LEEWAY, _MOST_LEEWAY_S = 0.4, 300


class Window(NamedTuple):
    """A period's trips start in it, or are still under way at its start and in no earlier one."""

    earliest_s: float
    start_s: int
    end_s: int
    period_s: tuple[int, int]  # the same two, unless the window is widened

    def trips(self, work: Work, among: Ints) -> Ints:
        start_s, free_s = work["start_s"][among], work["end_s"][among] + work["layover_s"][among]
        is_out = (start_s >= self.start_s) | (free_s > self.start_s)
        trips: Ints = among[is_out & (self.earliest_s <= start_s) & (start_s < self.end_s)]
        return trips


class Ground(NamedTuple):
    """Where a period's stops and lines are in the timetable."""

    places: Places  # the period's own
    stops: Ints
    lines: Mapping[str, int]


class LineTimes:
    """What a line's trips in one period are made from."""

    def __init__(
        self, today: Today, ground: Ground, line: Line, patterns: Sequence[Pattern], window: Window
    ) -> None:
        self.today, self.line, self.window = today, line, window
        self.number, self.at = ground.lines[line.id], ground.stops
        self._ground, self._patterns = ground, patterns
        self._widened = {(0, 0): self}
        self.layover_s, self.pace = between_trips(ground.places, line, patterns)
        self.ways = [(self.at[pattern.stops], pattern.minutes) for pattern in patterns]
        self.keeps_span = bool(line.published and line.published.has_series)

    def widened(self, before_s: int, after_s: int) -> "LineTimes":
        """With a new headway that holds for so long on either side of the period."""
        if (key := (before_s, after_s)) not in self._widened:
            start_s, end_s = self.window.period_s
            window = self.window._replace(start_s=start_s - before_s, end_s=end_s + after_s)
            self._widened[key] = LineTimes(
                self.today, self._ground, self.line, self._patterns, window
            )
        return self._widened[key]

    @cached_property
    def released(self) -> Ints:
        """The line's published trips in the period."""
        return self.window.trips(self.today.work, self.today.trips_of[self.number])

    def models(self, pattern: Pattern, start_s: float = 0.0) -> Work:
        models = self.today.models(pattern, self.at[pattern.stops], self.number, start_s)
        published = self.line.published
        # A trip keeps the operator's shorter layover, unless the planner has asked for a longer.
        if (
            not (published and pattern.published)
            or self.line.layover_min > published.layover_min + 0.01
        ):
            models["layover_s"] = self.layover_s
        models["layover_s"] = np.minimum(models["layover_s"], self.layover_s)
        # A row of frequencies.txt cannot be given a block, so its departures become trips.
        by_frequency = np.append(~np.isnan(self.today.timetable.trips.headway_s), False)
        models["published"][by_frequency[models["model"]]] = NEW
        return models

    @cached_property
    def as_published(self) -> Work:
        """The period's trips at today's times."""
        models = joined([self.models(p) for p in self._patterns if p.published])
        trips = [models[np.isin(models["model"], self.released)]]
        # These call nowhere in the period, or only at stops that are now closed.
        others = self.today.work[np.setdiff1d(self.released, models["model"])]
        if self.line.published and self.line.published.has_closed_stop:
            others = others[~self._is_in_period(others)]
        return joined([*trips, others])

    def _is_in_period(self, trips: Work) -> Bools:
        start_s, end_s = self.window.period_s
        return (trips["end_s"] > start_s) & (trips["start_s"] < end_s)

    @cached_property
    def series(self) -> list["TimedSeries"]:
        regular = [p for p in self._patterns if not self.keeps_span or _is_regular(p)]
        one_offs = [p.published.trips for p in self._patterns if p.published and p not in regular]
        others = np.concatenate([np.zeros(0, np.int64), *one_offs])
        return [
            TimedSeries(self, series, others) for series in series_of(self._ground.places, regular)
        ]

    @cached_property
    def replaced(self) -> Ints:
        """The published trips that give way to a new headway."""
        if not self.keeps_span:
            return self.released
        regular = np.concatenate([series.replaceable for series in self.series])
        return np.intersect1d(self.released, regular)

    @cached_property
    def kept(self) -> Work:
        if not self.keeps_span:
            return joined([])
        return self.as_published[~np.isin(self.as_published["model"], self.replaced)]


def _is_regular(pattern: Pattern) -> bool:
    return bool(pattern.published and pattern.published.headway_min)


class TimedSeries:
    """A series with today's departures, from which it takes its span and the phases to try."""

    def __init__(self, line: LineTimes, series: Series, one_offs: Ints) -> None:
        self._line, self._series, window = line, series, line.window
        self._span_s = window.period_s
        self._models = [[line.models(p.pattern, -p.lead_s) for p in t] for t in series.trains]
        self._turns_s = [
            models[0]["start_s"] + train[0].lead_s
            for models, train in zip(self._models, series.trains, strict=True)
        ]
        self.trips, self.times_s = self._todays(one_offs)
        self.rhythm = Rhythm(self.times_s, self._span_s)
        main = self._models[0][0]
        self.main = main[_nearest(main["start_s"], np.linspace(*self._span_s, 5))]
        longest_s = max(
            float((trips["end_s"] + trips["layover_s"] - trips["start_s"])[0]) - portion.lead_s
            for models, train in zip(self._models, series.trains, strict=True)
            for all_day, portion in zip(models, train, strict=True)
            for trips in [all_day[_nearest(all_day["end_s"], np.array([window.start_s]))]]
        )
        self._from_s = max(window.earliest_s, window.start_s - longest_s + 1)
        self.direction = series.direction

    def _todays(self, one_offs: Ints) -> tuple[Ints, Floats]:
        """The published trips that depart in the series, and their times."""
        today, trips = self._line.today, self._line.today.trips_of[self._line.number]
        if self._line.keeps_span:
            regular_s = np.concatenate(self._turns_s)
            others_s = self._times_s(today.work[one_offs])
            in_turn = takes_a_turn(regular_s, others_s, self._span_s)
            trips = np.concatenate([*(m[0]["model"] for m in self._models), one_offs[in_turn]])
            times_s = np.concatenate((regular_s, others_s[in_turn]))
        else:
            times_s = self._times_s(today.work[trips])
        order = np.argsort(times_s, kind="stable")[: np.isfinite(times_s).sum()]
        return trips[order], times_s[order]

    def _times_s(self, trips: Work) -> Floats:
        """In the series, of any trips; NaN for those that do not pass its segment."""
        stop, towards = self._line.at[list(self._series.segment)].tolist()
        after_s = passing_s(self._line.today.calls, trips["calls"], stop, towards)
        times_s: Floats = trips["start_s"] + after_s - self._series.lead_s
        return times_s

    @cached_property
    def replaceable(self) -> Ints:
        """All its regular trips, but for those on either side of a break in the service. A branch
        keeps its own first and last trips, since its stops have no others."""
        trips, all_day = [], self._line.today.trips_of[self._line.number]
        trunk = set(self._series.main.stops.tolist())
        for models, train, turns_s in zip(
            self._models, self._series.trains, self._turns_s, strict=True
        ):
            stays = np.isin(turns_s, self.rhythm.breaks_s)
            if not trunk.issuperset(train[0].pattern.stops.tolist()):
                stays[[0, -1]] = True
            for portion, lead in zip(models, train, strict=True):
                nearest = _nearest(turns_s, portion["start_s"] + lead.lead_s)
                trips.append(portion["model"][~stays[nearest]])
        return np.setdiff1d(np.concatenate(trips), all_day[[0, -1]])

    def gap_s(self, headway_min: float) -> float:
        """Between its departures, if the line has this headway."""
        multiple = 1 / float(self._series.shares.sum())
        if (published := self._series.main.published) and self._line.keeps_span:
            multiple = published.multiple
        gap_s = 60 * headway_min * multiple
        return round(gap_s) if is_whole(gap_s) else gap_s

    def is_thinned(self, headway_min: float, from_s: float, until_s: float) -> bool:
        """Whether a headway is longer than all of today's gaps between two times."""
        first, after = np.searchsorted(self.times_s, (from_s, until_s)).tolist()
        gaps_s = np.diff(self.times_s[max(first - 1, 0) : after + 1])
        return bool(len(gaps_s) and gaps_s.max() < self.gap_s(headway_min))

    def departures(
        self, gap_s: float, phase_s: float, gone: Ints, earlier: Work
    ) -> tuple[Work, bool]:
        """Its new trips, and whether each pattern that loses trips has some again.

        `gone` are the line's published trips that give way in any period, and `earlier` its new
        trips in those before.
        """
        staying_s = self.times_s[~np.isin(self.trips, gone)]
        if len(earlier := earlier[np.isin(earlier["model"], gone) | (earlier["model"] == NEW)]):
            earlier_s = np.unique(self._times_s(earlier))
            staying_s = np.sort(np.concatenate((staying_s, earlier_s[np.isfinite(earlier_s)])))
        times_s = self._even_s(gap_s, phase_s, staying_s)
        trains = self._take_turns(times_s, gap_s)
        trips = joined(
            [self._copies(n, times_s[trains == n], gap_s) for n in range(len(self._models))]
        )
        is_served = all(
            (trains == n).any() or not np.isin(models[0]["model"], self._line.replaced).any()
            for n, models in enumerate(self._models)
        )
        return trips, is_served

    def going_on(self, gap_s: float, phase_s: float, until_s: float) -> Work:
        """Its trips from the end of the period until a later time."""
        times_s = _grid_s(gap_s, phase_s, self._line.window.end_s, until_s)
        trains = self._take_turns(times_s, gap_s)
        return joined(
            [self._copies(n, times_s[trains == n], gap_s) for n in range(len(self._models))]
        )

    def _even_s(self, gap_s: float, phase_s: float, staying_s: Floats) -> Floats:
        """The times of an even series that joins the departures that stay."""
        end_s = self._line.window.end_s
        times_s = _grid_s(gap_s, phase_s, self._from_s - gap_s, end_s + gap_s)
        wanted = np.ones(len(times_s), np.bool_)
        wanted[0] = _is_hole(staying_s[staying_s < self._from_s], times_s[1], gap_s)
        wanted[-1] = _is_hole(-staying_s[staying_s >= end_s][::-1], -times_s[-2], gap_s)
        if len(staying_s):
            least_s = _BUNCH * min(gap_s, self.rhythm.usual_s or gap_s)
            wanted &= np.abs(staying_s[_nearest(staying_s, times_s)] - times_s) >= least_s
        if self._line.keeps_span:
            stops_s, resumes_s = self.rhythm.breaks_s.T
            wanted &= ~((stops_s < times_s[:, None]) & (times_s[:, None] < resumes_s)).any(axis=1)
        return times_s[wanted]

    def _take_turns(self, times_s: Floats, gap_s: float) -> Ints:
        """Which train takes each departure, so that each has its share within its own span."""
        trains = np.zeros(len(times_s), np.int64)
        if len(self._models) == 1:
            return trains
        shares, owed = np.tile(self._series.shares, (len(times_s), 1)), np.zeros(len(self._models))
        if self._line.keeps_span:
            for n, turns_s in enumerate(self._turns_s):
                rhythm = Rhythm(turns_s, self._span_s)
                away_s = np.abs(turns_s[_nearest(turns_s, times_s)] - times_s)
                usual_s = rhythm.mean_s if rhythm.has_series else self.rhythm.usual_s
                runs = (away_s <= usual_s) & (turns_s[0] - gap_s / 2 <= times_s)
                shares[:, n] = np.where(runs & (times_s <= turns_s[-1] + gap_s / 2), 1 / usual_s, 0)
                # Where none of them runs, the nearest stands in.
                shares[:, n] += 1e-9 / (1 + away_s) ** 2
        for i, share in enumerate(shares / shares.sum(axis=1, keepdims=True)):
            owed += share
            trains[i] = np.where(share > 1e-3, owed, -np.inf).argmax()
            owed[trains[i]] -= 1
        return trains

    def _copies(self, train: int, times_s: Floats, gap_s: float) -> Work:
        """Of one train. One that leaves when its model does stays that trip, if it has a block."""
        turns_s = self._turns_s[train]
        models_s = turns_s[_nearest(turns_s, times_s)]
        portions, is_coupled = [], len(self._models[train]) > 1
        for models, portion in zip(self._models[train], self._series.trains[train], strict=True):
            chosen = models[_nearest(models["start_s"], models_s - portion.lead_s)]
            copies = copied(chosen, times_s - models_s)
            stays = (times_s == models_s) & np.isin(chosen["model"], self._line.replaced)
            in_its_block = stays & chosen["has_block"]
            copies["published"][in_its_block] = chosen["published"][in_its_block]
            copies["leeway_s"][~stays] = min(_LEEWAY * gap_s, _MOST_LEEWAY_S)
            copies["train"] = (
                _train_numbers(self._line.number, self.direction, times_s) * is_coupled
            )
            copies["direction"][chosen["model"] == NEW] = self.direction
            portions.append(copies)
        return joined(portions)

    @property
    def within(self) -> Bools:
        """Which of today's departures fall where new ones do."""
        return (self._from_s <= self.times_s) & (self.times_s < self._line.window.end_s)


def is_whole(seconds: float) -> bool:
    """Whether it is a whole number of minutes."""
    return abs(seconds - 60 * round(seconds / 60)) < 1e-3


def _train_numbers(line: int, direction: int, times_s: Floats) -> Ints:
    """Above 0, and different for each departure of each line in each direction."""
    return (2 * line + direction + 1) * 10**7 + times_s.astype(np.int64)


def _grid_s(gap_s: float, phase_s: float, from_s: float, until_s: float) -> Floats:
    """Rounding down to seconds keeps every layover, since those and running times are whole."""
    first, last = (math.ceil((edge_s - phase_s) / gap_s - 1e-9) for edge_s in (from_s, until_s))
    return np.floor(phase_s + gap_s * np.arange(first, last) + 1e-6)


def _is_hole(before_s: Floats, first_s: float, gap_s: float) -> bool:
    """Whether a series that starts at `first_s` needs one departure more to join those before."""
    if not len(before_s):
        return False
    was_s = before_s[-1] - before_s[-2] if len(before_s) > 1 else gap_s
    return bool(_HOLE * max(gap_s, was_s) < first_s - before_s[-1] <= gap_s + max(gap_s, was_s))


def _nearest(sorted_s: Floats, times_s: Floats) -> Ints:
    return np.searchsorted((sorted_s[1:] + sorted_s[:-1]) / 2, times_s)
