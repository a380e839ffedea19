"""Follow every passenger through a timetable: find their choices backward, then move forward."""

import datetime as dt
import math
from collections.abc import Callable, Collection, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from queue import SimpleQueue

import numpy as np

from fleetline.errors import InputError
from fleetline.model import followed
from fleetline.model.arrays import Floats, Ints, runs_from, starts_of
from fleetline.model.clock import format_clock
from fleetline.model.demand import Slice
from fleetline.model.followed import DayCounts, Followed, PairJourneys, VehicleRides
from fleetline.model.notes import Note, note
from fleetline.model.progress import Progress, Step, silent
from fleetline.model.settings import Settings
from fleetline.model.timetable import Timetable
from fleetline.passengers.jit.lanes import BITS, WIDTH
from fleetline.passengers.timetable import tuning
from fleetline.passengers.timetable.choices import (
    FIRST_PATH,
    WORD,
    Labels,
    find_choices,
    label_rows,
    new_labels,
)
from fleetline.passengers.timetable.crowds import (
    FIELDS,
    Inflow,
    count_those_who_never_ride,
    empty_crowds,
    move_crowds,
    with_room_for_walkers,
)
from fleetline.passengers.timetable.events import Events, build_events
from fleetline.passengers.timetable.footpaths import Footpaths
from fleetline.passengers.timetable.journeys import JOURNEYS, SECONDS, JourneySums, add_journeys
from fleetline.passengers.timetable.rides import rides_between
from fleetline.passengers.timetable.setting_out import SettingOut
from fleetline.passengers.timetable.timed_demand import TimedDemand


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
    """Follow the demand of `slices` through a timetable, on each of their dates.

    `limit` is each trip's passenger limit, and the slices must number places as the timetable does.
    With `by_pair`, the journeys between each pair of places are timed too.
    """
    demand = TimedDemand.of(slices, cohorts, locality_rank(timetable))
    start_s = 60 * min(time_slice.start_min for time_slice in slices)
    end_s = 60 * max(time_slice.start_min + time_slice.minutes for time_slice in slices)
    last_s = _furthest_s(timetable, demand, start_s, end_s)
    penalty_s = 60 * settings.assignment.boarding_penalty_min
    reach_min = settings.simulation.walk_min
    for until_s in _horizons_s(timetable, start_s, end_s + tuning.FIRST_OVERRUN_S, last_s):
        rides, open_ends = rides_between(timetable, start_s, until_s)
        events, footpaths = build_events(
            timetable, rides, open_ends, demand.origins, demand.moments_s, demand.column, reach_min
        )
        groups = SettingOut.of(demand, events, footpaths)
        _check_memory(events, footpaths, demand, groups)
        scans = _Scans(events, footpaths, demand, groups, threads, progress)
        scans.find_choices(penalty_s)
        days = {date: scans.follow_day(date, limit[rides.trip]) for date in demand.dates}
        # A later trip can only help someone who arrives near the end, or not at all.
        latest_s = max(float(day.last_arrival_s[0]) for day in days.values())
        margin_s = max(tuning.MARGIN_PENALTIES * penalty_s, tuning.MIN_MARGIN_S)
        is_done = not _count_unfinished(days.values()) and latest_s + margin_s <= until_s
        if is_done or until_s == last_s:
            journeys = scans.time_journeys(days, penalty_s) if by_pair else None
            break
        del scans
    notes = _assumed_connections(timetable, rides, days.values())
    if (cut_off := _count_unfinished(days.values())) and (timetable.end_s > until_s + 1).any():
        notes.append(note("following-cut-short", until_min=until_s / 60, trips=cut_off / len(days)))
    return Followed(timetable, limit, rides, days, notes, journeys)


def _assumed_connections(
    timetable: Timetable, rides: VehicleRides, days: Collection[DayCounts]
) -> list[Note]:
    """Warn if passengers change vehicles, and ride lines that have no exact times in the feed."""
    figures = np.sum([day.by_cohort.sum(axis=0) for day in days], axis=0)
    riders = figures[followed.ARRIVED] + figures[followed.STRANDED] - figures[followed.WALKED_ONLY]
    boarded = rides.trip[np.any([day.boardings > 0 for day in days], axis=0)]
    inexact = np.unique(timetable.trips.line[boarded[~timetable.trips.is_exact[boarded]]])
    if not len(inexact) or figures[followed.BOARDINGS] <= riders + 1e-6:
        return []
    lines = timetable.names_at(inexact)
    return [note("connections-assumed", lines=lines, names=lines.values())]


def is_quick_to_follow(timetable: Timetable, span_s: tuple[int, int]) -> bool:
    """Tell whether following a period takes little time, even if passengers go to every stop."""
    call_lists = timetable.trips.calls[
        timetable.under_way(span_s[0], span_s[1] + tuning.FIRST_OVERRUN_S)
    ]
    rides = np.array([len(calls) - 1 for calls in timetable.calls])[call_lists].sum()
    return bool(rides * len(timetable.places) <= tuning.QUICK_CHOICES)


def _count_unfinished(days: Iterable[DayCounts]) -> float:
    """Count the passengers who are unreachable or stranded, ignoring mere rounding."""
    people = sum(day.by_cohort[:, [followed.UNREACHABLE, followed.STRANDED]].sum() for day in days)
    return float(people) if people > 1e-6 else 0.0


def locality_rank(timetable: Timetable) -> Ints:
    """Rank places along the lines, so that a vehicle's destinations lie in few words of bits."""
    stops = np.concatenate([np.zeros(0, np.int64), *(calls.stops for calls in timetable.calls)])
    rank = np.full(len(timetable.places), len(stops))
    np.minimum.at(rank, stops, np.arange(len(stops)))
    np.minimum.at(rank, timetable.walks.end, rank[timetable.walks.start])
    return rank


def _furthest_s(timetable: Timetable, demand: TimedDemand, start_s: float, end_s: float) -> float:
    """Find the latest time to which passengers can be followed, or refuse too large a study."""
    later = timetable.end_s >= start_s
    starts_s = timetable.trips.start_s[later]
    rides = np.array([len(calls) - 1 for calls in timetable.calls])[timetable.trips.calls[later]]
    choices = np.cumsum(rides) * max(demand.destinations, 1)
    needed = int(choices[starts_s < end_s + tuning.MIN_OVERRUN_S].max(initial=0))
    if needed > tuning.MAX_CHOICES:
        raise InputError(
            f"Following passengers takes {needed:,} rides times destinations, past the limit of "
            f"{tuning.MAX_CHOICES:,}. Take a shorter period, a smaller area, or zones."
        )
    beyond = starts_s[choices > tuning.QUICK_CHOICES]
    if len(beyond):
        return max(60 * math.floor(beyond[0] / 60), end_s + tuning.MIN_OVERRUN_S)
    return float(timetable.end_s.max(initial=end_s)) + 1


def _horizons_s(timetable: Timetable, start_s: float, first_s: float, last_s: float) -> list[float]:
    """List the end times to try. The earlier is tried only where it saves most of the work."""
    short, long = (timetable.under_way(start_s, until_s).sum() for until_s in (first_s, last_s))
    return [first_s, last_s] if 2 * short < long else [last_s]


def _check_memory(
    events: Events, footpaths: Footpaths, demand: TimedDemand, groups: SettingOut
) -> None:
    """Refuse a study whose choices and crowds would not fit in `MAX_BYTES`."""
    holders = int(footpaths.queue.max(initial=0)) + int(events.vehicle.max(initial=0))
    tables = len({time_slice.trips for time_slice in demand.slices}) // len(demand.dates)
    size = (
        int(events.move_row_start[-1]) * demand.destinations // 8
        + holders * demand.destinations * demand.cohorts * FIELDS * 8
        + int(groups.moves_start[-1])
        + tables * demand.pairs * demand.cohorts_in_a_table * 8
    )
    if size > tuning.MAX_BYTES:
        raise InputError(
            f"Following passengers takes {size:,} bytes, past the limit of {tuning.MAX_BYTES:,}. "
            "Take a shorter period, a smaller area, fewer groups, or zones."
        )


class _Scans:
    """The scans through one set of rides, which share the choices that the first of them finds."""

    def __init__(
        self,
        events: Events,
        footpaths: Footpaths,
        demand: TimedDemand,
        groups: SettingOut,
        threads: int,
        progress: Progress,
    ) -> None:
        self._events, self._footpaths, self._demand = events, footpaths, demand
        self._threads, self._progress = threads, progress
        self._groups = groups
        self._tables = events, footpaths, groups  # the first arguments of each kernel
        words = -(-demand.destinations // WORD)
        self._bits = np.zeros((words, events.move_row_start[-1]), np.int64)
        move_type = np.min_scalar_type(FIRST_PATH + np.diff(events.first_start).max(initial=0))
        self._first_moves = np.zeros(groups.moves_start[-1], move_type)

    def find_choices(self, penalty_s: float) -> None:
        """Scan backward for all destinations, and keep the bits of choices and the first moves."""

        def choose(batch: int, labels: Labels, bits: Ints, part: int) -> None:
            find_choices(*self._tables, penalty_s, batch, labels, bits, part, self._first_moves)

        self._scan_batches("Finding journeys", choose)

    def follow_day(self, date: dt.date | None, limit: Floats) -> DayCounts:
        """Scan forward through all rides, and return what became of one day's passengers."""
        events, demand = self._events, self._demand
        inflow = self._inflow(date)
        rides, cohorts = len(events.node), demand.cohorts
        boardings, load, alightings, queue = np.zeros((4, rides))
        by_cohort, refused = np.zeros((cohorts, 6)), np.zeros((rides, cohorts, 3))
        day = DayCounts(by_cohort, boardings, load, alightings, queue, refused, np.zeros(1))
        count_those_who_never_ride(*self._tables, inflow, day)
        crowds = empty_crowds(events, self._footpaths, demand.places, demand.destinations, cohorts)
        ride = 0
        while ride < rides:
            clock = format_clock(events.departure_s[ride] // 60)
            self._progress(Step("Following passengers", clock, ride / rides))
            end = min(ride + tuning.RIDES_AT_ONCE, rides)
            ride = move_crowds(*self._tables, inflow, self._bits, limit, crowds, day, ride, end)
            if ride < end:
                crowds = with_room_for_walkers(crowds)
        return day

    def time_journeys(
        self, days: dict[dt.date | None, DayCounts], penalty_s: float
    ) -> PairJourneys:
        """Find each pair's mean journey time in each slice, given who was refused on each day."""
        demand = self._demand
        totals = np.zeros((len(demand.slices), demand.pairs, 2))
        moments = np.zeros(len(demand.slices))

        def time(
            share: Floats, sums: JourneySums, batch: int, labels: Labels, bits: Ints, part: int
        ) -> None:
            add_journeys(*self._tables, share, batch, labels, bits, part, self._first_moves, sums)

        for date, day in days.items():
            wanting = day.boardings + day.refused[:, :, followed.REFUSALS].sum(axis=1)
            share = np.divide(day.boardings, wanting, out=np.ones(len(wanting)), where=wanting > 0)
            sums = JourneySums(totals, demand.slices_on(date), penalty_s)
            moments += np.bincount(sums.slice[sums.slice >= 0], minlength=len(moments))
            self._scan_batches("Timing journeys", partial(time, share, sums))
        for of_slice, count in zip(totals, moments, strict=True):
            of_slice[:, SECONDS] /= 60 * np.maximum(of_slice[:, JOURNEYS], 1)
            of_slice[:, JOURNEYS] /= count
        pairs_of = partial(demand.rows_of, pair=self._groups.pair)
        return PairJourneys(pairs_of, totals[..., SECONDS], totals[..., JOURNEYS])

    def _scan_batches(self, step: str, job: Callable[[int, Labels, Ints, int], None]) -> None:
        """Run `job` on each batch of destinations, and report its progress as `step`.

        A job gets the batch, its thread's labels, the bits of the batch's word, and its part of
        that word. Each thread takes whole words, so none writes another's.
        """
        words, batches = len(self._bits), -(-self._demand.destinations // WIDTH)
        rows = label_rows(self._events)
        scratch = SimpleQueue[Labels]()
        for _ in range(min(self._threads, words)):
            scratch.put(new_labels(self._events, self._footpaths, rows))

        def scan_word(word: int) -> None:
            labels = scratch.get()
            word_bits = self._bits[word].view(BITS).reshape(-1, WORD // WIDTH)
            try:
                for part, batch in enumerate(range(word * WORD // WIDTH, batches)[: WORD // WIDTH]):
                    job(batch, labels, word_bits, part)
            finally:  # Otherwise the next job would wait for these labels for ever.
                scratch.put(labels)

        pool = ThreadPoolExecutor(self._threads)
        try:
            for word, _ in enumerate(pool.map(scan_word, range(words))):
                self._progress(Step(step, f"{word / words:.0%}", word / words))
        finally:
            pool.shutdown(cancel_futures=True)

    def _inflow(self, date: dt.date | None) -> Inflow:
        """Group the footpaths from origins by the queue that they feed, for one day's demand."""
        events, footpaths, groups = self._events, self._footpaths, self._groups
        paths = np.diff(events.first_start)[groups.origin]
        group = np.repeat(np.arange(len(paths)), paths)
        path = runs_from(np.zeros_like(paths), paths)
        queue = footpaths.queue[footpaths.path_start[events.origins[groups.origin[group]]] + path]
        order = np.argsort(queue, kind="stable")
        start = starts_of(np.bincount(queue, minlength=footpaths.queue.max(initial=-1) + 1))
        group, path = group[order], path[order]
        chosen = np.zeros(self._demand.destinations + 1, np.uint32)
        rates = self._demand.on(date, groups.pair)
        return Inflow(self._first_moves, *rates, start, group, path, group.copy(), chosen)
