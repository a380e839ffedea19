"""Plan a study on its timetable, and report the plan as `evaluate` would."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import groupby

import numpy as np

from fleetline.errors import InfeasibleError, InputError
from fleetline.model.moves import RankedMove
from fleetline.model.network import NOT_RUN
from fleetline.model.outcome import Reason, Solutions, Status
from fleetline.model.progress import Progress, with_heading
from fleetline.model.scenario import Scenario
from fleetline.model.service import Service, TripEdit
from fleetline.model.study import Study
from fleetline.model.two_way import two_way_lines
from fleetline.passengers.strategies.thread_pool import usable_threads
from fleetline.planning.solve import as_given, evaluate_plans, find_headways, parts_of
from fleetline.planning.stopping import StopCondition
from fleetline.planning.timetable import tuning
from fleetline.planning.timetable.cautions import cautions
from fleetline.planning.timetable.lines import PlannedLine, Variant
from fleetline.planning.timetable.proposals import Move, with_move
from fleetline.planning.timetable.ranking import ranked_moves
from fleetline.planning.timetable.search import Search
from fleetline.planning.timetable.start import followed_freely, minutes_of, start_on
from fleetline.planning.timetable.supply import use_of
from fleetline.service.changes.whole_day import both_ways
from fleetline.service.changing import open_round, with_plan_edits

_ENDINGS = {
    Reason.ROUND_LIMIT: "This is the best plan that the search on the timetable found.",
    Reason.EVALUATION_LIMIT: "The search judged as many moves as it may; with more in "
    "planning.max_evaluations it may do better.",
    Reason.TIME_LIMIT: "The time limit was reached; this is the best plan so far.",
    Reason.INTERRUPTED: "Planning was interrupted; this is the best plan so far.",
}
_PLACE = "The plan"


class TimetablePlanner:
    """Holds a search, which may be run for one budget after another. Use it in a `with` block."""

    def __init__(self, study: Study, progress: Progress, stopping: StopCondition) -> None:
        parts = parts_of(study)
        if len(parts) > 1 or not study.periods[0].published:
            raise InputError(
                'planning.method = "timetable" edits the trips of one feed on one date, and this '
                f"scenario has {'several' if len(parts) > 1 else 'only tables'}. Set it to "
                '"search", or name one feed in network.gtfs.'
            )
        for period in study.periods:
            as_given(period)
        self._study, self._progress, self._stopping = parts[0], progress, stopping
        self._required = [edit.as_planned() for edit in _within_bounds(self._study)]
        self._pool = ThreadPoolExecutor(usable_threads(study.settings.run.threads))
        self._given = with_plan_edits(self._study, self._required, _PLACE)
        self.start = start_on(self._given, self._pool, progress)
        self.now = self.start.now
        self._threshold_minutes: float | None = None
        self.search = Search(self.now, self.start.scope, progress, stopping)

    def __enter__(self) -> "TimetablePlanner":
        return self

    def __exit__(self, *_error: object) -> None:
        self._pool.shutdown()

    def plan(self, todays_service: Service | None) -> Solutions:
        """Search within the study's own budget, and explain the plan."""
        now = self.now
        start = self._two_level_start()
        reason = self.searched(start) or (start != self._as_given and self.searched(self._as_given))
        if not reason:
            raise self.no_plan()
        if self._is_worse_for_everyone():
            now.go_to(self._as_given)
        planned, judged = self.study_with(now.variants), now.judged
        notes = cautions(self._given, self.start)
        self._progress("Ranking the moves")
        elasticity = self._study.settings.demand.elasticity
        moves = ranked_moves(now, self.search.options, elasticity)
        message = f"{_ENDINGS[reason]} It is not proven optimal."
        status = Status(
            "timetable",
            reason,
            False,
            message,
            (),
            len(planned.periods),
            judged,
            self._threshold_minutes,
        )
        noted = planned.with_periods(period.with_notes(*notes) for period in planned.periods)
        return _as_planned(evaluated(noted, self._progress, todays_service), status, moves)

    def searched(self, start: Sequence[Variant]) -> Reason | None:
        """Run the search from some variants. Return how it ended, or None if no plan fits."""
        reason = self.search.run(start)
        while reason and not self._fits_when_made():
            reason = self.search.run()
        if not (reason and (fairness := self.now.fairness)):
            return reason
        minutes = self.now.minutes
        while reason and not (fairness.is_within and self._fits_when_made()):
            reason = self.search.make_fair(fairness)
        self._threshold_minutes = self.now.minutes - minutes
        return reason

    def no_plan(self) -> InfeasibleError:
        if self._threshold_minutes is not None and self.now.fairness:
            return InfeasibleError(
                f"No plan was found within people.threshold: {self.now.fairness.shortfall}. Raise "
                "the budget, allow more by planning.may, or plan without "
                "people.keep_within_threshold."
            )
        return InfeasibleError(
            f"No plan was found: {self.now.supply.shortfall(self.now.use)}. Raise that, or allow "
            "more by max_headway_min, fleet.max_headway_growth, fleet.headways_min or planning.may."
        )

    def study_with(self, variants: Sequence[Variant]) -> Study:
        """Return the study in which some variants' edits are made."""
        edits = [edit.as_planned() for each in variants for edit in each.edits]
        return with_plan_edits(self._study, [*self._required, *edits], _PLACE)

    @property
    def _as_given(self) -> list[Variant]:
        return [line.start for line in self.now.lines]

    def _fits_when_made(self) -> bool:
        """Count the plan as its result will be counted. That differs from the search's own count
        only where it shares blocks with a line to which the scenario gives a headway."""
        counted = use_of(self.study_with(self.now.variants).periods)
        self.now.use = counted._replace(conflicts=self.now.use.conflicts)
        return self.now.supply.fits(self.now.use)

    def _is_worse_for_everyone(self) -> bool:
        """Whether a plan that was judged for only some passengers loses to the service as given
        when all are followed, although that service is within the limits."""
        supply = self.now.supply
        if (
            self.start.judged_share == 1
            or not supply.fits(supply.at_first)
            or self._threshold_minutes
        ):
            return False
        periods = self.study_with(self.now.variants).periods
        minutes = minutes_of(followed_freely(periods, self._progress)[2], periods)
        return minutes + self._refusals_min(self.now.variants) > (
            self.start.minutes + self._refusals_min(self._as_given)
        )

    def _refusals_min(self, variants: Sequence[Variant]) -> float:
        return sum(map(self.now.prices.of_refusals, variants))

    def _two_level_start(self) -> list[Variant]:
        """Where vehicles are full, let the paper's two levels say how often each line runs."""
        refusals = sum(line.start.riders.refusals for line in self.now.lines)
        if refusals <= tuning.CROWDED_SHARE * self.start.journeys:
            return self._as_given
        budget = {"vehicle_hours": self.now.supply.budget, "of_today": None}
        # It is only a start, so a large network does without the long search.
        method = "search" if self.start.scope.judges_most else "alternate"
        periods = [
            period.changing("planning", method=method, short_turns=0).changing("budget", **budget)
            for period in self._given.periods
        ]
        progress = with_heading("By headways", self._progress)
        try:
            found = find_headways(self._given.with_periods(periods), progress, self._stopping)
        except InfeasibleError:  # Bands may fit where a headway for each period does not.
            return self._as_given
        return [_with_headways(line, found) for line in self.now.lines]


def evaluated(study: Study, progress: Progress, todays_service: Service | None = None) -> Solutions:
    """Evaluate a study in which a plan's edits have been made."""
    plans = [as_given(period) for period in study.periods]
    return evaluate_plans(study, plans, progress, todays_service=todays_service)


def _as_planned(solutions: Solutions, status: Status, moves: Sequence[RankedMove]) -> Solutions:
    by_period = [replace(solution, status=status) for solution in solutions.by_period]
    return replace(solutions, by_period=by_period, moves=moves)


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
        if not least - tuning.ROUNDING_S / 60 <= given <= most + tuning.ROUNDING_S / 60:
            menu = [h for h in period.settings.fleet.headways_min if least <= h <= most]
            yield line.lines[0].id, min(menu or (least, most), key=lambda h: abs(h - given))
