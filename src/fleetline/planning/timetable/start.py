"""Set up the search on a study: which lines it may edit and when, their riders, and the judge."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fleetline.model import followed as columns
from fleetline.model.arrays import Floats, sum_by
from fleetline.model.demand import Slice
from fleetline.model.followed import Followed
from fleetline.model.progress import Progress
from fleetline.model.scenario import Scenario
from fleetline.model.service import TripEdit
from fleetline.model.study import Study
from fleetline.model.timetable import Timetable
from fleetline.passengers.judge.demand import journeys_to, only_to
from fleetline.passengers.judge.judge import Judge, LostCharge
from fleetline.passengers.judge.steps import runs_of
from fleetline.passengers.strategies.thread_pool import usable_threads
from fleetline.passengers.timetable.follow import follow
from fleetline.planning.counting import joint_plan_of
from fleetline.planning.strategies_compared import LOST_JOURNEYS
from fleetline.planning.timetable import tuning
from fleetline.planning.timetable.fairness import Fairness
from fleetline.planning.timetable.incumbent import Incumbent, Prices
from fleetline.planning.timetable.lines import LineSetting, PlannedLine
from fleetline.planning.timetable.options import Scope
from fleetline.planning.timetable.riders import Loads
from fleetline.planning.timetable.standards import Bounds
from fleetline.planning.timetable.supply import Supply
from fleetline.service.changes.whole_day import both_ways
from fleetline.service.changing import open_round
from fleetline.service.merged_network import line_numbers, merged_demand
from fleetline.service.scheduler import Scheduler


class Start(NamedTuple):
    now: Incumbent
    scope: Scope
    judged_share: float  # of the journeys, which the judge keeps
    minutes: float  # of all journeys, as `minutes_of` counts them
    journeys: float


def start_on(study: Study, pool: Executor, progress: Progress) -> Start:
    """Follow the passengers through the service as given, and make that the incumbent."""
    periods, settings = study.periods, study.settings
    timetable, slices, everyone = followed_freely(periods, progress)
    rides = everyone.rides
    ending = journeys_to(slices, len(timetable.places))
    kept = max(tuning.MOST_LABELS // max(len(rides.trip), 1), tuning.LEAST_DESTINATIONS)
    is_judged = np.isin(np.arange(len(ending)), np.argsort(-ending, kind="stable")[:kept])
    boardings, unjudged = _mean(everyone, "boardings"), np.zeros(len(rides.trip))
    if ending[~is_judged].any():
        slices = only_to(slices, is_judged)
        unjudged = np.maximum(boardings - _boardings_of(slices, everyone, periods, progress), 0)
    starts_s = timetable.trips.start_s[rides.trip]
    loads = Loads(rides, starts_s, _mean(everyone, "load"), boardings, unjudged)
    judged_share = float(ending[is_judged].sum() / ending.sum())
    judges_most = judged_share >= tuning.LEAST_JUDGED_SHARE

    progress("Reading each line's trips")
    minutes = minutes_of(everyone, periods)
    journeys = float(_mean(everyone, "by_cohort")[:, columns.ARRIVED].sum())
    line_of_ride = timetable.trips.line[rides.trip]
    noise_min = tuning.NOISE_SHARE * minutes / max(len(np.unique(line_of_ride)), 1)
    editor, given = open_round(study)
    judged_line = line_numbers(editor.scheduler.published.timetable.lines, timetable.lines)
    lines = [
        PlannedLine(
            setting,
            editor,
            periods,
            judged_line,
            loads.take(
                np.flatnonzero(np.isin(line_of_ride, line_numbers(setting.ids, timetable.lines)))
            ),
            may_shift="shift" in settings.planning.may and judges_most,
        )
        for setting in _line_settings(periods, given)
        if all(len(editor.rows(line)) for line in setting.ids)
    ]

    progress("Timing every journey")
    prices = _prices(periods[0], noise_min, minutes / max(journeys, 1e-9))
    free = [line for line in lines if line.free_s]
    numbers = line_numbers([each for line in free for each in line.ids], timetable.lines)
    others = replace(timetable, trips=timetable.trips.take(~np.isin(timetable.trips.line, numbers)))
    judge = Judge(
        timetable,
        runs_of(others).union(*(line.start.runs for line in free)),
        set().union(*(line.templates for line in free)),
        slices,
        float(rides.departure_s.max(initial=0)) + 1,
        settings,
        LostCharge(LOST_JOURNEYS, prices.refusal_min),
        pool,
        usable_threads(settings.run.threads),
    )
    fairness = (
        Fairness(periods, timetable, lines) if settings.people.keep_within_threshold else None
    )
    now = Incumbent(lines, judge, Supply(periods, lines), prices, fairness)
    limit = settings.planning.max_evaluations
    scope = Scope(
        may=settings.planning.may,
        judgements=tuning.JUDGED_RIDES / max(len(rides.trip), 1) if limit is None else limit,
        judges_most=judges_most,
    )
    return Start(now, scope, judged_share, minutes, journeys)


def followed_freely(
    periods: Sequence[Scenario], progress: Progress
) -> tuple[Timetable, list[Slice], Followed]:
    """Follow everyone through the service that some periods give, with no limit on a vehicle."""
    service = joint_plan_of(periods, [period.given_plan for period in periods]).service()
    assert service
    slices, _ = merged_demand(periods, service.continued.places)
    return service.continued, slices, _follow(service.continued, slices, periods, progress)


def minutes_of(followed: Followed, periods: Sequence[Scenario]) -> float:
    """Return the minutes of all journeys on a mean day, with the penalty for each boarding."""
    figures = _mean(followed, "by_cohort").sum(axis=0)
    penalty_min = periods[0].settings.assignment.boarding_penalty_min
    return float(figures[columns.JOURNEY_MINUTES] + penalty_min * figures[columns.BOARDINGS])


def _follow(
    timetable: Timetable, slices: Sequence[Slice], periods: Sequence[Scenario], progress: Progress
) -> Followed:
    settings, cohorts = periods[0].settings, sum(len(p.demand.group_shares) for p in periods)
    no_limit = np.full(len(timetable.trips), np.inf)
    threads = usable_threads(settings.run.threads)
    return follow(timetable, no_limit, slices, cohorts, settings, threads, progress)


def _mean(followed: Followed, name: str) -> Floats:
    mean: Floats = np.mean([getattr(day, name) for day in followed.days.values()], axis=0)
    return mean


def _boardings_of(
    slices: Sequence[Slice], everyone: Followed, periods: Sequence[Scenario], progress: Progress
) -> Floats:
    """Return the boardings of some passengers on the rides through which everyone was followed."""
    some = _follow(everyone.timetable, slices, periods, progress)
    most_calls = max(map(len, everyone.timetable.calls))
    own, every = (each.rides.trip * most_calls + each.rides.call for each in (some, everyone))
    by_key = sum_by(own, _mean(some, "boardings"), int(every.max()) + 1)
    return by_key.take(every)


def _prices(period: Scenario, noise_min: float, journey_min: float) -> Prices:
    """Turn the scenario's costs into minutes, at what an hour of a passenger's time is worth."""
    costs, groups = period.settings.costs, period.settings.fare_groups
    refusal_min, edit_min = float(tuning.UNPRICED_REFUSAL_MIN), 0.0
    if costs.passenger_hour:
        fare = float(np.mean([group.base_fare for group in groups]))
        refusal_min = 60 * (costs.refusal + fare) / costs.passenger_hour
        edit_min = 60 * costs.change / costs.passenger_hour
    lost_min = (LOST_JOURNEYS - 1) * journey_min + refusal_min
    return Prices(max(edit_min, noise_min), noise_min, refusal_min, max(journey_min, 1), lost_min)


def _line_settings(periods: Sequence[Scenario], given: Sequence[TripEdit]) -> Iterator[LineSetting]:
    """Yield the feed's two-way lines, in the order in which their edits are made.

    A line to which the scenario gives a headway, a vehicle, a layover or a closed stop gets its
    trips only after all edits have been made, so a plan leaves it alone all day.
    """
    baselines = [period.baseline for period in periods]
    scheduler = Scheduler(periods)
    retimings = scheduler.retimings([period.given_plan for period in periods])
    held = {scheduler.published.timetable.lines[r.line] for line in retimings for r in line}
    by_id = [{line.id: line for line in period.network.lines} for period in periods]
    under_ceiling = set(_lines_under_ceilings(periods))
    of_feed = {line.id for period in baselines for line in period.network.lines if line.published}
    pairs = {
        frozenset(ids): ids
        for ids in (both_ways(baselines, line) for line in sorted(of_feed)[::-1])
    }
    for ids in sorted(pairs.values(), key=sorted):
        by_period = [[lines[line] for line in ids if line in lines] for lines in by_id]
        own = [edit for edit in given if set(edit.lines) == set(ids)]
        is_held = not held.isdisjoint(ids) or not of_feed.issuperset(ids)
        is_held |= any(set(edit.lines) & set(ids) for edit in given if edit not in own)
        spans_s = [
            period.settings.period.span_s
            for period, lines in zip(periods, by_period, strict=True)
            if period.demand.trips and not any(line.fixed or line.locked for line in lines)
        ]
        has_ceiling = not under_ceiling.isdisjoint(ids)
        bounds = [
            Bounds.of(period, lines, has_ceiling=has_ceiling)
            for period, lines in zip(periods, by_period, strict=True)
        ]
        free_s = _free_s(spans_s, own)
        runs = any(not line.is_cut for lines in by_period for line in lines)
        is_noted = is_held and runs and bool(free_s)
        yield LineSetting(ids, own, [] if is_held else free_s, is_noted, by_period, bounds)


def _lines_under_ceilings(periods: Sequence[Scenario]) -> Iterator[str]:
    for period in periods:
        network = period.network
        for ceiling in period.settings.ceilings:
            shared = network.segments_between(ceiling.from_stop, ceiling.to_stop)
            yield from (network.lines[line].id for line in network.segments.line[shared].tolist())


def _free_s(spans_s: Sequence[tuple[int, int]], given: Sequence[TripEdit]) -> list[tuple[int, int]]:
    """Join the spans that meet, and take out the times of the scenario's own edits."""
    edges_s = np.unique([*spans_s, *((edit.start_s, edit.end_s) for edit in given)]).tolist()
    is_free = [
        any(start_s <= at_s < end_s for start_s, end_s in spans_s)
        and not any(edit.overlaps(at_s, at_s + 1) for edit in given)
        for at_s in edges_s
    ]
    turns_s = np.array(edges_s)[np.diff([False, *is_free])].tolist() if edges_s else []
    return list(zip(turns_s[::2], turns_s[1::2], strict=True))
