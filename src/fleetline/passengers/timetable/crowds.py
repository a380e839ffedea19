"""Send passengers along their choices, by one scan forward through the rides.

Passengers are a fluid. Each queue and each vehicle holds them by destination and cohort, in three
fields: those never refused, those refused, and the sum of the moments at which both set out. A mask
says which destinations are present, so a ride visits only those that are there and choose it.
Only the total of those who want a vehicle ties destinations together.
"""

from typing import NamedTuple

import numpy as np

from fleetline.model import followed
from fleetline.model.arrays import Floats, Ints
from fleetline.model.followed import DayCounts
from fleetline.passengers.jit.compiled import compiled, inlined
from fleetline.passengers.jit.lanes import first_lane
from fleetline.passengers.timetable.choices import FINISH, FIRST_PATH, STAY, WORD
from fleetline.passengers.timetable.events import Events
from fleetline.passengers.timetable.footpaths import Footpaths
from fleetline.passengers.timetable.setting_out import NO_WINDOW, SettingOut, pairs_of

# These are the three fields that are kept for each destination and cohort.
UNREFUSED, REFUSED, SET_OUT = range(3)
FIELDS = 3
NOBODY = -1


class Inflow(NamedTuple):
    """One day's demand, and how it reaches the queues."""

    first_moves: Ints  # of each window's pairs
    rates: Floats  # [table, pair, cohort after the table's first]
    first_cohort: Ints  # of each table
    table: Ints  # of each moment
    hours: Floats  # that each moment stands for
    feeder_start: Ints  # a feeder is a group's footpath; one run for each queue
    feeder_group: Ints
    feeder_path: Ints
    fed: Ints  # of each feeder, the first window that it has yet to bring
    chosen: Ints  # room to list the pairs that take one feeder


class Crowds(NamedTuple):
    """Where the passengers are at one point of the scan. A column is a destination's number."""

    waiting: Floats  # [queue, column, cohort * FIELDS + field]
    waiting_mask: Ints  # [queue, word]
    aboard: Floats  # [vehicle, column, cohort * FIELDS + field]
    aboard_mask: Ints
    load: Floats  # by vehicle
    left: Floats  # by stop: those who were refused there, and still wait
    expected: Floats  # by event: those of them who wait for it
    next_event: Ints  # by queue
    # Those who have alighted, and must let some departures go first, are in a list for each event.
    first_walker: Ints
    next_walker: Ints
    walker_column: Ints
    walkers: Floats
    free: Ints  # the first unused entry of those lists, and how many there are


def empty_crowds(
    events: Events, footpaths: Footpaths, places: int, columns: int, cohorts: int
) -> Crowds:
    queues = int(footpaths.queue.max(initial=-1)) + 1
    vehicles = int(events.vehicle.max(initial=-1)) + 1
    event_count = len(events.queue)
    words = -(-columns // WORD)
    next_event = np.full(queues, event_count)
    np.minimum.at(next_event, events.queue, np.arange(event_count))
    return Crowds(
        waiting=np.zeros((queues, columns, cohorts * FIELDS)),
        waiting_mask=np.zeros((queues, words), np.int64),
        aboard=np.zeros((vehicles, columns, cohorts * FIELDS)),
        aboard_mask=np.zeros((vehicles, words), np.int64),
        load=np.zeros(vehicles),
        left=np.zeros(places),
        expected=np.zeros(event_count),
        next_event=next_event,
        first_walker=np.full(event_count, NOBODY, np.int32),
        next_walker=np.zeros(0, np.int32),
        walker_column=np.zeros(0, np.int32),
        walkers=np.zeros((0, cohorts * FIELDS)),
        free=np.array([NOBODY, 0]),
    )


def with_room_for_walkers(crowds: Crowds) -> Crowds:
    """Enlarge the lists of walkers. The new entries are chained before the unused ones."""
    size = len(crowds.walkers)
    more = size + crowds.aboard.shape[1]
    links = np.append(np.arange(size + 1, size + more), crowds.free[0]).astype(np.int32)
    return crowds._replace(
        next_walker=np.concatenate((crowds.next_walker, links)),
        walker_column=np.pad(crowds.walker_column, (0, more)),
        walkers=np.pad(crowds.walkers, ((0, more), (0, 0))),
        free=np.array([size, crowds.free[1] + more]),
    )


@compiled
def move_crowds(
    events: Events,
    footpaths: Footpaths,
    groups: SettingOut,
    inflow: Inflow,
    bits: Ints,
    limit: Floats,
    crowds: Crowds,
    day: DayCounts,
    start: int,
    end: int,
) -> int:
    """Run the rides from `start` up to `end`, and record what happens in `day`.

    `limit` is each ride's passenger limit. Return the ride at which the scan stopped, which is
    before `end` if the lists of walkers need more room.
    """
    for ride in range(start, end):
        if crowds.free[1] < crowds.aboard.shape[1]:
            return ride
        vehicle = events.vehicle[ride]
        wanting = 0.0
        for event in range(events.event_start[ride], events.event_start[ride + 1]):
            _join_queue(events, groups, inflow, crowds, event)
            wanting += _count_wanting(events, bits, crowds, event)
        room = max(limit[ride] - crowds.load[vehicle], 0.0)
        share = 1.0 if wanting <= room + 1e-9 else room / wanting
        for event in range(events.event_start[ride], events.event_start[ride + 1]):
            crowds.left[events.from_stop[ride]] -= crowds.expected[event]
            _board(events, bits, crowds, day, event, share)
            crowds.next_event[events.queue[event]] = events.later[event]
        crowds.load[vehicle] += share * wanting
        day.boardings[ride] = share * wanting
        day.load[ride] = crowds.load[vehicle]
        day.queue[ride] = max(crowds.left[events.from_stop[ride]], 0.0)
        if events.node[ride] >= 0:
            _alight(events, footpaths, bits, crowds, day, ride)
    return end


@compiled
def count_those_who_never_ride(
    events: Events, footpaths: Footpaths, groups: SettingOut, inflow: Inflow, day: DayCounts
) -> None:
    """Record in `day` the passengers who have no journey, and those who walk all the way."""
    for window, group in enumerate(groups.group):
        table, node = inflow.table[groups.moment[window]], events.origins[groups.origin[group]]
        hours = inflow.hours[groups.moment[window]] * groups.moments[window]
        first, count, moves = pairs_of(groups, window, 0, -1)
        for i in range(count):
            move = inflow.first_moves[moves + i]
            if move >= FIRST_PATH:
                continue
            for own in range(inflow.rates.shape[2]):
                people = inflow.rates[table, first + i, own] * hours
                cohort = inflow.first_cohort[table] + own
                if move == STAY:
                    day.by_cohort[cohort, followed.UNREACHABLE] += people
                else:
                    walk_s = _egress_s(footpaths, node, groups.column[first + i])
                    day.by_cohort[cohort, followed.ARRIVED] += people
                    day.by_cohort[cohort, followed.WALKED_ONLY] += people
                    day.by_cohort[cohort, followed.JOURNEY_MINUTES] += people * walk_s / 60


@inlined
def _egress_s(footpaths: Footpaths, node: int, column: int) -> float:
    """Return the walk from a node to a destination that is within its reach."""
    egress = footpaths.egress_start[node]
    while footpaths.column[egress] != column:
        egress += 1
    walk_s: float = footpaths.egress_walk_s[egress]
    return walk_s


@inlined
def _mark(masks: Ints, row: int, column: int) -> None:
    masks[row, column // WORD] |= 1 << (column % WORD)


@inlined
def _join_queue(
    events: Events, groups: SettingOut, inflow: Inflow, crowds: Crowds, event: int
) -> None:
    """Queue those who are in time for a boarding event, and were too late for the one before."""
    queue = events.queue[event]
    waiting = crowds.waiting
    for feeder in range(inflow.feeder_start[queue], inflow.feeder_start[queue + 1]):
        group, path = inflow.feeder_group[feeder], inflow.feeder_path[feeder]
        window = inflow.fed[feeder]
        origin_path = events.first_start[groups.origin[group]] + path
        while window != NO_WINDOW and events.first[groups.moment[window], origin_path] <= event:
            table, mean_s = inflow.table[groups.moment[window]], groups.mean_s[window]
            hours = inflow.hours[groups.moment[window]] * groups.moments[window]
            count = _list_choosing(groups, inflow, window, FIRST_PATH + path)
            for pair in inflow.chosen[:count]:
                column = groups.column[pair]
                for own in range(inflow.rates.shape[2]):
                    people = inflow.rates[table, pair, own] * hours
                    at = (inflow.first_cohort[table] + own) * FIELDS
                    waiting[queue, column, at + UNREFUSED] += people
                    waiting[queue, column, at + SET_OUT] += people * mean_s
                _mark(crowds.waiting_mask, queue, column)
            window = groups.later[window]
        inflow.fed[feeder] = window

    walker = crowds.first_walker[event]
    while walker != NOBODY:
        column, following = crowds.walker_column[walker], crowds.next_walker[walker]
        for field in range(waiting.shape[2]):
            waiting[queue, column, field] += crowds.walkers[walker, field]
        _mark(crowds.waiting_mask, queue, column)
        crowds.next_walker[walker], crowds.free[0] = crowds.free[0], walker
        crowds.free[1] += 1
        walker = following


@inlined
def _list_choosing(groups: SettingOut, inflow: Inflow, window: int, move: int) -> int:
    """List in `inflow.chosen` a window's pairs that set out by a move, and return their number.

    There is no `if`, since it could not be predicted.
    """
    first, count, moves = pairs_of(groups, window, 0, -1)
    listed = 0
    for i in range(count):
        inflow.chosen[np.uint64(listed)] = first + i
        listed += inflow.first_moves[moves + i] == move
    return listed


@inlined
def _count_wanting(events: Events, bits: Ints, crowds: Crowds, event: int) -> float:
    """Count the passengers in a boarding event's queue who choose to board."""
    queue = events.queue[event]
    people = 0.0
    for word in range(len(bits)):
        columns = crowds.waiting_mask[queue, word]
        if columns:  # Most words are empty, and reading their bits would miss the cache.
            columns &= bits[word, event]
        while columns:
            column = word * WORD + first_lane(columns)
            for at in range(0, crowds.waiting.shape[2], FIELDS):
                people += crowds.waiting[queue, column, at + UNREFUSED]
                people += crowds.waiting[queue, column, at + REFUSED]
            columns &= columns - 1
    return people


@inlined
def _board(
    events: Events, bits: Ints, crowds: Crowds, day: DayCounts, event: int, share: float
) -> None:
    """Put a `share` of those who choose a boarding event on its vehicle, and refuse the rest."""
    queue, vehicle = events.queue[event], events.vehicle[events.ride[event]]
    for word in range(len(bits)):
        wanting = crowds.waiting_mask[queue, word]
        if wanting:
            wanting &= bits[word, event]
        columns = wanting if share > 0.0 else 0
        crowds.aboard_mask[vehicle, word] |= columns
        while columns:
            column = word * WORD + first_lane(columns)
            for field in range(crowds.waiting.shape[2]):
                people = share * crowds.waiting[queue, column, field]
                crowds.aboard[vehicle, column, field] += people
                crowds.waiting[queue, column, field] -= people
                if field % FIELDS != SET_OUT:
                    day.by_cohort[field // FIELDS, followed.BOARDINGS] += people
            columns &= columns - 1
        if share == 1.0:
            crowds.waiting_mask[queue, word] &= ~wanting
        elif wanting:
            _refuse(events, bits, crowds, day, event, word, wanting)


@inlined
def _refuse(
    events: Events, bits: Ints, crowds: Crowds, day: DayCounts, event: int, word: int, columns: int
) -> None:
    """Record refusals. The refused wait for the next event that suits them, or are stranded."""
    queue, ride = events.queue[event], events.ride[event]
    later = event
    while columns:
        later = events.later[later]
        stranded = later == len(events.queue)
        suited = columns if stranded else columns & bits[word, later]
        columns &= ~suited
        wait_s = (
            0.0 if stranded else events.departure_s[events.ride[later]] - events.departure_s[ride]
        )
        if stranded:
            crowds.waiting_mask[queue, word] &= ~suited
        total = 0.0
        while suited:
            column = word * WORD + first_lane(suited)
            for cohort in range(len(day.by_cohort)):
                at = cohort * FIELDS
                unrefused = crowds.waiting[queue, column, at + UNREFUSED]
                people = unrefused + crowds.waiting[queue, column, at + REFUSED]
                day.refused[ride, cohort, followed.LEFT_BEHIND] += unrefused
                day.refused[ride, cohort, followed.REFUSALS] += people
                day.refused[ride, cohort, followed.LOST_MINUTES] += people * wait_s / 60
                crowds.waiting[queue, column, at + UNREFUSED] = 0.0
                if stranded:
                    day.by_cohort[cohort, followed.STRANDED] += people
                    crowds.waiting[queue, column, at + REFUSED] = 0.0
                    crowds.waiting[queue, column, at + SET_OUT] = 0.0
                else:
                    crowds.waiting[queue, column, at + REFUSED] = people
                total += people
            suited &= suited - 1
        if not stranded:
            crowds.left[events.from_stop[ride]] += total
            crowds.expected[later] += total


@inlined
def _alight(
    events: Events, footpaths: Footpaths, bits: Ints, crowds: Crowds, day: DayCounts, ride: int
) -> None:
    """Set down those who leave at the end of a ride, to finish their journey or to transfer."""
    vehicle, first = events.vehicle[ride], events.move_row_start[ride]
    digits = events.move_row_start[ride + 1] - first
    anyone = 0
    people = 0.0
    for word in range(len(bits)):
        columns = 0
        if crowds.aboard_mask[vehicle, word]:
            for digit in range(digits):
                columns |= bits[word, first + digit]
        columns &= crowds.aboard_mask[vehicle, word]
        crowds.aboard_mask[vehicle, word] &= ~columns
        anyone |= crowds.aboard_mask[vehicle, word]
        while columns:
            lane = first_lane(columns)
            move = 0
            for digit in range(digits):
                move |= (bits[word, first + digit] >> lane & 1) << digit
            column = word * WORD + lane
            for at in range(0, crowds.aboard.shape[2], FIELDS):
                people += crowds.aboard[vehicle, column, at + UNREFUSED]
                people += crowds.aboard[vehicle, column, at + REFUSED]
            if move == FINISH:
                _finish(events, footpaths, crowds, day, ride, column)
            else:
                event = events.onward[events.onward_start[ride] + move - FIRST_PATH]
                _transfer(events, crowds, vehicle, column, event)
            for field in range(crowds.aboard.shape[2]):
                crowds.aboard[vehicle, column, field] = 0.0
            columns &= columns - 1
    day.alightings[ride] = people
    crowds.load[vehicle] = max(crowds.load[vehicle] - people, 0.0) if anyone else 0.0


@inlined
def _finish(
    events: Events, footpaths: Footpaths, crowds: Crowds, day: DayCounts, ride: int, column: int
) -> None:
    """Record the arrival of those who walk from the end of a ride to their destination."""
    vehicle = events.vehicle[ride]
    arrival_s = events.arrival_s[ride] + _egress_s(footpaths, events.node[ride], column)
    for cohort in range(len(day.by_cohort)):
        at = cohort * FIELDS
        people = (
            crowds.aboard[vehicle, column, at + UNREFUSED]
            + crowds.aboard[vehicle, column, at + REFUSED]
        )
        seconds = people * arrival_s - crowds.aboard[vehicle, column, at + SET_OUT]
        day.by_cohort[cohort, followed.ARRIVED] += people
        day.by_cohort[cohort, followed.JOURNEY_MINUTES] += seconds / 60
        if people > 1e-9:
            day.last_arrival_s[0] = max(day.last_arrival_s[0], arrival_s)


@inlined
def _transfer(events: Events, crowds: Crowds, vehicle: int, column: int, event: int) -> None:
    """Send those who alight to the queue of their next boarding event.

    If that queue has earlier departures still to come, which they cannot make, they are held as
    walkers until the event.
    """
    queue = events.queue[event]
    if crowds.next_event[queue] == event:
        for field in range(crowds.aboard.shape[2]):
            crowds.waiting[queue, column, field] += crowds.aboard[vehicle, column, field]
        _mark(crowds.waiting_mask, queue, column)
        return
    walker = crowds.free[0]
    crowds.free[0] = crowds.next_walker[walker]
    crowds.free[1] -= 1
    crowds.next_walker[walker], crowds.first_walker[event] = crowds.first_walker[event], walker
    crowds.walker_column[walker] = column
    for field in range(crowds.aboard.shape[2]):
        crowds.walkers[walker, field] = crowds.aboard[vehicle, column, field]
