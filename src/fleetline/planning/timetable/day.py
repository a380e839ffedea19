"""One day in a search on the timetable: where it starts, and the study that a plan makes of it."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from itertools import groupby

import numpy as np

from fleetline.errors import InfeasibleError, InputError
from fleetline.model.clock import ROUNDING_S
from fleetline.model.network import NOT_RUN
from fleetline.model.outcome import Solutions
from fleetline.model.progress import Progress, with_heading
from fleetline.model.scenario import Scenario
from fleetline.model.service import TripEdit
from fleetline.model.study import Study
from fleetline.model.two_way import two_way_lines
from fleetline.planning.solve import as_given, find_headways, parts_of
from fleetline.planning.stopping import StopCondition
from fleetline.planning.timetable import tuning
from fleetline.planning.timetable.lines import PlannedLine, Variant
from fleetline.planning.timetable.proposals import Move, with_move
from fleetline.planning.timetable.start import followed_freely, minutes_of, start_on
from fleetline.planning.timetable.supply import use_of
from fleetline.service.changes.whole_day import both_ways
from fleetline.service.changing import open_round, with_plan_edits

_PLACE = "The plan"


class PlannedDay:
    def __init__(self, study: Study, pool: Executor, progress: Progress) -> None:
        parts = parts_of(study)
        if len(parts) > 1 or not study.periods[0].published:
            raise InputError(
                'planning.method = "timetable" edits the trips of one feed on one date, and this '
                f"scenario has {'several' if len(parts) > 1 else 'only tables'}. Set it to "
                '"search", or name one feed in network.gtfs.'
            )
        for period in study.periods:
            as_given(period)
        self.study = parts[0]
        self.progress = progress
        self._required = [edit.as_planned() for edit in _within_bounds(self.study)]
        self.given = with_plan_edits(self.study, self._required, _PLACE)
        self.start = start_on(self.given, pool, progress)
        self.now = self.start.now

    @property
    def as_given(self) -> list[Variant]:
        return [line.start for line in self.now.lines]

    def study_with(self, variants: Sequence[Variant]) -> Study:
        """Return the study in which some variants' edits are made."""
        edits = [edit.as_planned() for each in variants for edit in each.edits]
        return with_plan_edits(self.study, [*self._required, *edits], _PLACE)

    def count_again(self) -> None:
        """Count the plan as its result will be counted. That differs from the search's own count
        only where it shares blocks with a line to which the scenario gives a headway."""
        counted = use_of(self.study_with(self.now.variants).periods)
        self.now.use = counted._replace(conflicts=self.now.use.conflicts)

    def minutes_added(self) -> float:
        """Follow all passengers through the plan, and not only those whom the judge keeps."""
        periods = self.study_with(self.now.variants).periods
        minutes = minutes_of(followed_freely(periods, self.progress)[2], periods)
        was, now = (
            sum(map(self.now.prices.of_refusals, v)) for v in (self.as_given, self.now.variants)
        )
        return minutes + now - self.start.minutes - was

    def two_level_start(self, stopping: StopCondition) -> list[Variant]:
        """Where vehicles are full, let the paper's two levels say how often each line runs."""
        refusals = sum(line.start.riders.refusals for line in self.now.lines)
        if refusals <= tuning.CROWDED_SHARE * self.start.journeys:
            return self.as_given
        budget = {"vehicle_hours": self.now.supply.budget, "of_today": None}
        # It is only a start, so a large network does without the long search.
        method = "search" if self.start.scope.judges_most else "alternate"
        periods = [
            period.changing("planning", method=method, short_turns=0).changing("budget", **budget)
            for period in self.given.periods
        ]
        progress = with_heading("By headways", self.progress)
        try:
            found = find_headways(self.given.with_periods(periods), progress, stopping)
        except InfeasibleError:  # Bands may fit where a headway for each period does not.
            return self.as_given
        return [_with_headways(line, found) for line in self.now.lines]


def _with_headways(line: PlannedLine, found: Solutions) -> Variant:
    """Give a line a band for each period's planned headway, as far as its standards allow."""
    variant = line.start
    for outcome in (solution.outcome for solution in found.by_period):
        span_s = outcome.scenario.settings.period.span_s
        for each, headway_min in zip(
            outcome.scenario.network.lines, outcome.plan.headway_min, strict=True
        ):
            if each.id != line.ids[0] or each.keeps_trips(headway_min) or headway_min == NOT_RUN:
                continue
            if line.is_free(*span_s) and (menu := line.standards.menu_min(*span_s)):
                nearest = menu[int(np.abs(np.log(menu / headway_min)).argmin())]
                move = Move.making(TripEdit(line.ids, *span_s, nearest, keep_span=True))
                variant = line.variant(with_move(line, variant.edits, move)) or variant
    return variant


def _within_bounds(study: Study) -> Iterator[TripEdit]:
    """Yield a band wherever a steady line's headway is outside the bounds that it was given."""
    baselines = study.baseline.periods
    bands = [
        TripEdit(both_ways(baselines, line), *period.settings.period.span_s, headway_min, 0, True)
        for period in study.periods
        for line, headway_min in _nearest_allowed_min(period)
    ]
    _, given = open_round(study)
    bands = [band for band in bands if not any(band.clashes_with(edit) for edit in given)]
    by_line = sorted(bands, key=lambda band: (band.lines, band.start_s))
    for _, group in groupby(by_line, lambda band: (band.lines, band.headway_min)):
        edit, *later = group
        for band in later:
            if band.start_s == edit.end_s:
                edit = edit._replace(end_s=band.end_s)
            else:
                yield edit
                edit = band
        yield edit


def _nearest_allowed_min(period: Scenario) -> Iterator[tuple[str, float]]:
    for line in two_way_lines(period.network):
        given, least, most = line.headway_min or NOT_RUN, line.min_headway_min, line.max_headway_min
        if line.is_held or line.is_unsteady or not line.keeps_trips(given):
            continue
        if not least - ROUNDING_S / 60 <= given <= most + ROUNDING_S / 60:
            menu = [h for h in period.settings.fleet.headways_min if least <= h <= most]
            yield line.lines[0].id, min(menu or (least, most), key=lambda h: abs(h - given))
