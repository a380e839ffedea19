"""Follow every passenger through a timetable: find their choices backward, then move forward."""

import datetime as dt
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from queue import SimpleQueue

import numpy as np

from fleetline.errors import InputError
from fleetline.jit.lanes import BITS, WIDTH, lane_table
from fleetline.model import followed
from fleetline.model.arrays import Floats, Ints, starts_of
from fleetline.model.clock import format_clock
from fleetline.model.demand import Slice
from fleetline.model.followed import Followed, Ledger, PairJourneys
from fleetline.model.progress import Progress, Step, silent
from fleetline.model.settings import Settings
from fleetline.model.text import counted
from fleetline.model.timetable import Timetable
from fleetline.simulation.choices import FIRST_WAY, WORD, Values, find_choices
from fleetline.simulation.crowds import (
    PARTS,
    Arrivals,
    count_those_who_never_ride,
    empty_crowds,
    move_crowds,
    with_more_room,
)
from fleetline.simulation.events import Events, build_events
from fleetline.simulation.journeys import Sums, add_journeys
from fleetline.simulation.rides import rides_between
from fleetline.simulation.setting_out import SettingOut
from fleetline.simulation.ways import Ways

MAX_CHOICES = 4 * 10**10  # rides times destinations, up to two hours after the period
MAX_BYTES = 16 * 10**9
# Passengers are followed for the first of these past the period; and if that is not long enough
# for some, to the end of the service, or as far as the second allows.
_LEAST_AFTER_S, _FIRST_AFTER_S = 2 * 3_600, 3 * 3_600
_EASY_CHOICES = 4 * 10**9
_RIDES_AT_ONCE = 50_000


def follow(
    timetable: Timetable,
    limit: Floats,
    slices: Sequence[Slice],
    cohorts: int,
    settings: Settings,
    threads: int,
    progress: Progress = silent,
    *,
    by_pair: bool = False,
) -> Followed:
    """`limit` is by trip, and the slices' places are the timetable's. With `by_pair`, each pair's
    journeys are timed too."""
    demand = SettingOut.of(slices, cohorts, _rank(timetable))
    start_s = 60 * min(piece.start_min for piece in slices)
    end_s = 60 * max(piece.start_min + piece.minutes for piece in slices)
    last_s = _furthest_s(timetable, demand, start_s, end_s)
    penalty_s = 60 * settings.assignment.boarding_penalty_min
    journeys = None
    for until_s in _horizons_s(timetable, start_s, end_s + _FIRST_AFTER_S, last_s):
        rides, open_ends = rides_between(timetable, start_s, until_s)
        events, ways = build_events(
            timetable,
            rides,
            open_ends,
            demand.origins,
            demand.moments_s,
            demand.column,
            settings.simulation.walk_min,
        )
        _check_memory(events, ways, demand)
        bits, first_moves = _choose(events, ways, demand, penalty_s, threads, progress)
        days = {}
        for date in demand.dates:
            arrivals = _arrivals(events, ways, first_moves, *demand.on(date))
            days[date] = _move(events, ways, demand, arrivals, bits, limit[rides.trip], progress)
        # A later trip can only help someone who arrives near the end, or not at all.
        latest_s = max(float(day.last_arrival_s[0]) for day in days.values())
        is_done = not _unfinished(days.values()) and latest_s + max(8 * penalty_s, 1_800) <= until_s
        if is_done or until_s == last_s:
            if by_pair:
                journeys = _time(events, ways, demand, bits, first_moves, days, threads, progress)
            break
        del bits, first_moves
    warnings = []
    if (cut_off := _unfinished(days.values())) and (timetable.end_s > until_s + 1).any():
        warnings.append(
            f"On a network of this size passengers are followed until "
            f"{format_clock(until_s / 60)}. Of the {counted(cut_off / len(days), 'trip')} "
            "unreachable or stranded by then, some might arrive later."
        )
    return Followed(timetable, limit, rides, days, warnings, journeys)


def is_quick_to_follow(timetable: Timetable, span_s: tuple[int, int]) -> bool:
    """Even if passengers go to every stop."""
    kinds = timetable.trips.calls[timetable.under_way(span_s[0], span_s[1] + _FIRST_AFTER_S)]
    rides = np.array([len(calls) - 1 for calls in timetable.calls])[kinds].sum()
    return bool(rides * len(timetable.places) <= _EASY_CHOICES)


def _unfinished(days: Iterable[Ledger]) -> float:
    people = sum(day.by_cohort[:, [followed.UNREACHABLE, followed.STRANDED]].sum() for day in days)
    return float(people) * (people > 1e-6)


def _rank(timetable: Timetable) -> Ints:
    """Stops along one line are kept together, so that a vehicle's passengers lie in few words."""
    stops = np.concatenate([np.zeros(0, np.int64), *(calls.stops for calls in timetable.calls)])
    rank = np.full(len(timetable.places), len(stops))
    np.minimum.at(rank, stops, np.arange(len(stops)))
    np.minimum.at(rank, timetable.walks.end, rank[timetable.walks.start])
    return rank


def _furthest_s(timetable: Timetable, demand: SettingOut, start_s: float, end_s: float) -> float:
    """How long passengers can be followed. Raises if the period itself is too much."""
    later = timetable.end_s >= start_s
    starts_s = timetable.trips.start_s[later]
    rides = np.array([len(calls) - 1 for calls in timetable.calls])[timetable.trips.calls[later]]
    choices = np.cumsum(rides) * max(demand.destinations, 1)
    if (needed := int(choices[starts_s < end_s + _LEAST_AFTER_S].max(initial=0))) > MAX_CHOICES:
        raise InputError(
            f"Following passengers takes {needed:,} rides times destinations, past the limit of "
            f"{MAX_CHOICES:,}. Take a shorter period, a smaller area, or zones."
        )
    beyond = starts_s[choices > _EASY_CHOICES]
    if len(beyond):
        return max(60 * math.floor(beyond[0] / 60), end_s + _LEAST_AFTER_S)
    return float(timetable.end_s.max(initial=end_s)) + 1


def _horizons_s(timetable: Timetable, start_s: float, first_s: float, last_s: float) -> list[float]:
    """A shorter try is worth making only where it would save most of the work."""
    short, long = (timetable.under_way(start_s, until_s).sum() for until_s in (first_s, last_s))
    return [first_s, last_s] if 2 * short < long else [last_s]


def _check_memory(events: Events, ways: Ways, demand: SettingOut) -> None:
    holders = int(ways.queue.max(initial=0)) + int(events.vehicle.max(initial=0))
    size = (
        int(events.plane_start[-1]) * demand.destinations // 8
        + holders * demand.destinations * demand.cohorts * PARTS * 8
        + len(demand.moments_s) * len(demand.keys)
    )
    if size > MAX_BYTES:
        raise InputError(
            f"Following passengers takes {size:,} bytes, past the limit of {MAX_BYTES:,}. Take a "
            "shorter period, a smaller area, fewer groups, or zones."
        )


def _choose(
    events: Events,
    ways: Ways,
    demand: SettingOut,
    penalty_s: float,
    threads: int,
    progress: Progress,
) -> tuple[Ints, Ints]:
    """The bits, and the first moves."""
    bits = np.zeros((-(-demand.destinations // WORD), events.plane_start[-1]), np.int64)
    moves = FIRST_WAY + np.diff(events.first_start).max(initial=0)
    first_moves = np.zeros((len(demand.moments_s), len(demand.keys)), np.min_scalar_type(moves))

    def choose(block: int, values: Values, own: Ints, part: int) -> None:
        find_choices(events, ways, demand.pairs, penalty_s, block, values, own, part, first_moves)

    for done in _scan(events, ways, demand, bits, threads, choose):
        progress(Step("Finding journeys", f"{done:.0%}", done))
    for moves_then in first_moves:
        moves_then[:] = moves_then[demand.pairs.in_blocks]
    return bits, first_moves


def _time(
    events: Events,
    ways: Ways,
    demand: SettingOut,
    bits: Ints,
    first_moves: Ints,
    days: Mapping[dt.date | None, Ledger],
    threads: int,
    progress: Progress,
) -> PairJourneys:
    seconds, journeys = np.zeros((2, len(demand.slices), len(demand.keys)))
    moments = np.zeros(len(demand.slices))

    def time(share: Floats, sums: Sums, block: int, values: Values, own: Ints, part: int) -> None:
        add_journeys(events, ways, demand.pairs, share, block, values, own, part, first_moves, sums)

    for date, day in days.items():
        wanting = day.boardings + day.refused[:, :, followed.REFUSALS].sum(axis=1)
        share = np.divide(day.boardings, wanting, out=np.ones(len(wanting)), where=wanting > 0)
        sums = Sums(seconds, journeys, demand.slices_on(date), np.argsort(demand.pairs.in_blocks))
        moments += np.bincount(sums.slice[sums.slice >= 0], minlength=len(moments))
        for done in _scan(events, ways, demand, bits, threads, partial(time, share, sums)):
            progress(Step("Timing journeys", f"{done:.0%}", done))
    minutes = seconds / np.maximum(journeys, 1) / 60
    return PairJourneys(demand.keys, minutes, journeys / moments[:, None])


def _scan(
    events: Events,
    ways: Ways,
    demand: SettingOut,
    bits: Ints,
    threads: int,
    job: Callable[[int, Values, Ints, int], None],
) -> Iterator[float]:
    """Run `job` on each block of destinations, with its part of a word of the bits, and yield the
    share that is done. Each thread takes whole words, so none writes another's."""
    words, blocks = len(bits), -(-demand.destinations // WIDTH)
    vehicles, scratch = int(events.vehicle.max(initial=0)) + 1, SimpleQueue[Values]()
    for _ in range(min(threads, words)):
        waiting, aboard, ends = map(lane_table, (len(events.queue) + 1, vehicles, len(ways.own)))
        scratch.put(Values(waiting, aboard, ends, np.zeros(len(ends), np.bool_)))

    def scan_word(word: int) -> None:
        values, own = scratch.get(), bits[word].view(BITS).reshape(-1, WORD // WIDTH)
        for part, block in enumerate(range(word * WORD // WIDTH, blocks)[: WORD // WIDTH]):
            job(block, values, own, part)
        scratch.put(values)

    pool = ThreadPoolExecutor(threads)
    try:
        for word, _ in enumerate(pool.map(scan_word, range(words))):
            yield word / words
    finally:
        pool.shutdown(cancel_futures=True)


def _arrivals(
    events: Events, ways: Ways, first_moves: Ints, rates: Floats, table: Ints, hours: Floats
) -> Arrivals:
    """Each way from an origin feeds one queue."""
    origin = np.repeat(np.arange(len(events.origins)), np.diff(events.first_start))
    way = np.arange(len(origin)) - events.first_start[origin]
    queue = ways.queue[ways.way_start[events.origins[origin]] + way]
    order = np.argsort(queue, kind="stable")
    start = starts_of(np.bincount(queue, minlength=ways.queue.max(initial=-1) + 1))
    fed = np.zeros(len(order), np.int64)
    return Arrivals(first_moves, rates, table, hours, start, origin[order], way[order], fed)


def _move(
    events: Events,
    ways: Ways,
    demand: SettingOut,
    arrivals: Arrivals,
    bits: Ints,
    limit: Floats,
    progress: Progress,
) -> Ledger:
    rides, cohorts = len(events.spot), demand.cohorts
    boardings, load, alightings, queue = np.zeros((4, rides))
    refused = np.zeros((rides, cohorts, 3))
    ledger = Ledger(
        np.zeros((cohorts, 6)), boardings, load, alightings, queue, refused, np.zeros(1)
    )
    count_those_who_never_ride(events, ways, demand.pairs, arrivals, ledger)
    crowds, ride = empty_crowds(events, ways, demand.places, demand.destinations, cohorts), 0
    while ride < rides:
        clock = format_clock(events.departure_s[ride] // 60)
        progress(Step("Following passengers", clock, ride / rides))
        end = min(ride + _RIDES_AT_ONCE, rides)
        ride = move_crowds(
            events, ways, demand.pairs, arrivals, bits, limit, crowds, ledger, ride, end
        )
        crowds = with_more_room(crowds) if ride < end else crowds
    return ledger
