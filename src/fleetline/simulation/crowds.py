"""Send passengers along their choices, by one scan forward through the rides.

Passengers are a fluid. Each queue and each vehicle holds them by destination and cohort, in three
parts: those never refused, those refused, and the sum of the moments at which both set out. A mask
says which destinations are present, so a ride visits only those that are there and choose it.
Only the total of those who want a vehicle ties destinations together.
"""

from typing import NamedTuple

import numpy as np

from fleetline.jit.compiled import compiled, inlined
from fleetline.jit.lanes import first_lane
from fleetline.model import followed
from fleetline.model.arrays import Floats, Ints
from fleetline.model.followed import Ledger
from fleetline.simulation.choices import FINISH, FIRST_WAY, STAY, WORD, Pairs
from fleetline.simulation.events import Events
from fleetline.simulation.ways import Ways

FRESH, REFUSED, SET_OUT = range(3)
PARTS = 3
NOBODY = -1


class Arrivals(NamedTuple):
    """One day's demand, and how it reaches the queues."""

    first_moves: Ints  # [moment, pair]
    rates: Floats  # [table, pair, cohort]
    table: Ints  # of each moment
    hours: Floats  # that each moment stands for
    feeder_start: Ints  # one run for each queue
    feeder_origin: Ints
    feeder_way: Ints
    fed: Ints  # of each feeder, the first moment that it has yet to bring


class Crowds(NamedTuple):
    waiting: Floats  # [queue, column, cohort * PARTS + part]
    waiting_mask: Ints  # [queue, word]
    aboard: Floats  # [vehicle, column, cohort * PARTS + part]
    aboard_mask: Ints
    load: Floats  # by vehicle
    left: Floats  # by stop: those who were refused there, and still wait
    expected: Floats  # by chance: those of them who wait for it
    next_chance: Ints  # by queue
    # Those who have alighted, and must let some departures go first, in a list for each chance.
    first_walker: Ints
    next_walker: Ints
    walker_column: Ints
    walkers: Floats
    free: Ints  # the first unused entry of those lists, and how many there are


def empty_crowds(events: Events, ways: Ways, places: int, columns: int, cohorts: int) -> Crowds:
    queues, vehicles = (int(own.max(initial=-1)) + 1 for own in (ways.queue, events.vehicle))
    chances, words = len(events.queue), -(-columns // WORD)
    next_chance = np.full(queues, chances)
    np.minimum.at(next_chance, events.queue, np.arange(chances))
    return Crowds(
        waiting=np.zeros((queues, columns, cohorts * PARTS)),
        waiting_mask=np.zeros((queues, words), np.int64),
        aboard=np.zeros((vehicles, columns, cohorts * PARTS)),
        aboard_mask=np.zeros((vehicles, words), np.int64),
        load=np.zeros(vehicles),
        left=np.zeros(places),
        expected=np.zeros(chances),
        next_chance=next_chance,
        first_walker=np.full(chances, NOBODY, np.int32),
        next_walker=np.zeros(0, np.int32),
        walker_column=np.zeros(0, np.int32),
        walkers=np.zeros((0, cohorts * PARTS)),
        free=np.array([NOBODY, 0]),
    )


def with_more_room(crowds: Crowds) -> Crowds:
    """For walkers. The new entries are chained before the unused ones."""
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
    ways: Ways,
    pairs: Pairs,
    arrivals: Arrivals,
    bits: Ints,
    limit: Floats,
    crowds: Crowds,
    ledger: Ledger,
    start: int,
    end: int,
) -> int:
    """Run the rides from `start` up to `end`. Returns where it stopped, which is sooner if the
    lists of walkers need more room. `limit` is by ride."""
    for ride in range(start, end):
        if crowds.free[1] < crowds.aboard.shape[1]:
            return ride
        vehicle, wanting = events.vehicle[ride], 0.0
        for chance in range(events.chance_start[ride], events.chance_start[ride + 1]):
            _join_queue(events, pairs, arrivals, crowds, chance)
            wanting += _wanting(events, bits, crowds, chance)
        room = max(limit[ride] - crowds.load[vehicle], 0.0)
        share = 1.0 if wanting <= room + 1e-9 else room / wanting
        for chance in range(events.chance_start[ride], events.chance_start[ride + 1]):
            crowds.left[events.from_stop[ride]] -= crowds.expected[chance]
            _board(events, bits, crowds, ledger, chance, share)
            crowds.next_chance[events.queue[chance]] = events.later[chance]
        crowds.load[vehicle] += share * wanting
        ledger.boardings[ride], ledger.load[ride] = share * wanting, crowds.load[vehicle]
        ledger.queue[ride] = max(crowds.left[events.from_stop[ride]], 0.0)
        if events.spot[ride] >= 0:
            _alight(events, ways, bits, crowds, ledger, ride)
    return end


@compiled
def count_those_who_never_ride(
    events: Events, ways: Ways, pairs: Pairs, arrivals: Arrivals, ledger: Ledger
) -> None:
    for moment, table in enumerate(arrivals.table):
        for pair, move in enumerate(arrivals.first_moves[moment]):
            if move >= FIRST_WAY:
                continue
            spot, walk_s = events.origins[pairs.origin[pair]], 0.0
            for end in range(ways.end_start[spot], ways.end_start[spot + 1] if move else 0):
                walk_s += ways.end_walk_s[end] * (ways.column[end] == pairs.column[pair])
            for cohort, figures in enumerate(ledger.by_cohort):
                people = arrivals.rates[table, pair, cohort] * arrivals.hours[moment]
                figures[followed.UNREACHABLE if move == STAY else followed.ARRIVED] += people
                figures[followed.WALKED_ONLY] += people * (move == FINISH)
                figures[followed.JOURNEY_MINUTES] += people * walk_s / 60


@inlined
def _mark(masks: Ints, row: int, column: int) -> None:
    masks[row, column // WORD] |= 1 << (column % WORD)


@inlined
def _join_queue(
    events: Events, pairs: Pairs, arrivals: Arrivals, crowds: Crowds, chance: int
) -> None:
    """Those who have set out or changed in time for a chance, and too late for the one before."""
    queue, waiting = events.queue[chance], crowds.waiting
    for feeder in range(arrivals.feeder_start[queue], arrivals.feeder_start[queue + 1]):
        origin, way = arrivals.feeder_origin[feeder], arrivals.feeder_way[feeder]
        moment, own = arrivals.fed[feeder], events.first_start[origin] + way
        while moment < len(events.set_out_s) and events.first[moment, own] <= chance:
            table, hours = arrivals.table[moment], arrivals.hours[moment]
            for pair in range(pairs.start[origin], pairs.start[origin + 1]):
                if arrivals.first_moves[moment, pair] == FIRST_WAY + way:
                    column = pairs.column[pair]
                    for cohort in range(arrivals.rates.shape[2]):
                        people, at = arrivals.rates[table, pair, cohort] * hours, cohort * PARTS
                        waiting[queue, column, at + FRESH] += people
                        waiting[queue, column, at + SET_OUT] += people * events.set_out_s[moment]
                    _mark(crowds.waiting_mask, queue, column)
            moment += 1
        arrivals.fed[feeder] = moment
    walker = crowds.first_walker[chance]
    while walker != NOBODY:
        column, following = crowds.walker_column[walker], crowds.next_walker[walker]
        for part in range(waiting.shape[2]):
            waiting[queue, column, part] += crowds.walkers[walker, part]
        _mark(crowds.waiting_mask, queue, column)
        crowds.next_walker[walker], crowds.free[0] = crowds.free[0], walker
        crowds.free[1] += 1
        walker = following


@inlined
def _wanting(events: Events, bits: Ints, crowds: Crowds, chance: int) -> float:
    queue, people = events.queue[chance], 0.0
    for word in range(len(bits)):
        columns = crowds.waiting_mask[queue, word]
        columns &= bits[word, chance] if columns else 0
        while columns:
            column = word * WORD + first_lane(columns)
            for at in range(0, crowds.waiting.shape[2], PARTS):
                people += crowds.waiting[queue, column, at + FRESH]
                people += crowds.waiting[queue, column, at + REFUSED]
            columns &= columns - 1
    return people


@inlined
def _board(
    events: Events, bits: Ints, crowds: Crowds, ledger: Ledger, chance: int, share: float
) -> None:
    """A `share` of all who want a ride get on it."""
    queue, vehicle = events.queue[chance], events.vehicle[events.ride[chance]]
    for word in range(len(bits)):
        wanting = crowds.waiting_mask[queue, word]
        wanting &= bits[word, chance] if wanting else 0
        columns = wanting if share > 0.0 else 0
        crowds.aboard_mask[vehicle, word] |= columns
        while columns:
            column = word * WORD + first_lane(columns)
            for part in range(crowds.waiting.shape[2]):
                people = share * crowds.waiting[queue, column, part]
                crowds.aboard[vehicle, column, part] += people
                crowds.waiting[queue, column, part] -= people
                if part % PARTS != SET_OUT:
                    ledger.by_cohort[part // PARTS, followed.BOARDINGS] += people
            columns &= columns - 1
        if share == 1.0:
            crowds.waiting_mask[queue, word] &= ~wanting
        elif wanting:
            _refuse(events, bits, crowds, ledger, chance, word, wanting)


@inlined
def _refuse(
    events: Events, bits: Ints, crowds: Crowds, ledger: Ledger, chance: int, word: int, columns: int
) -> None:
    """Those who are left wait for the next chance that suits them, or are stranded."""
    queue, ride, later = events.queue[chance], events.ride[chance], chance
    while columns:
        later = events.later[later]
        stranded = later == len(events.queue)
        suited = columns if stranded else columns & bits[word, later]
        columns &= ~suited
        wait_s = (
            0.0 if stranded else events.departure_s[events.ride[later]] - events.departure_s[ride]
        )
        crowds.waiting_mask[queue, word] &= ~suited if stranded else -1
        total = 0.0
        while suited:
            column = word * WORD + first_lane(suited)
            for cohort in range(len(ledger.by_cohort)):
                at = cohort * PARTS
                fresh = crowds.waiting[queue, column, at + FRESH]
                people = fresh + crowds.waiting[queue, column, at + REFUSED]
                ledger.refused[ride, cohort, followed.LEFT_BEHIND] += fresh
                ledger.refused[ride, cohort, followed.REFUSALS] += people
                ledger.refused[ride, cohort, followed.LOST_MINUTES] += people * wait_s / 60
                ledger.by_cohort[cohort, followed.STRANDED] += people * stranded
                crowds.waiting[queue, column, at + FRESH] = 0.0
                crowds.waiting[queue, column, at + REFUSED] = people * (not stranded)
                crowds.waiting[queue, column, at + SET_OUT] *= not stranded
                total += people
            suited &= suited - 1
        if not stranded:
            crowds.left[events.from_stop[ride]] += total
            crowds.expected[later] += total


@inlined
def _alight(
    events: Events, ways: Ways, bits: Ints, crowds: Crowds, ledger: Ledger, ride: int
) -> None:
    vehicle, first = events.vehicle[ride], events.plane_start[ride]
    planes, anyone, people = events.plane_start[ride + 1] - first, 0, 0.0
    for word in range(len(bits)):
        columns = 0
        for plane in range(planes if crowds.aboard_mask[vehicle, word] else 0):
            columns |= bits[word, first + plane]
        columns &= crowds.aboard_mask[vehicle, word]
        crowds.aboard_mask[vehicle, word] &= ~columns
        anyone |= crowds.aboard_mask[vehicle, word]
        while columns:
            lane, move = first_lane(columns), 0
            for plane in range(planes):
                move |= (bits[word, first + plane] >> lane & 1) << plane
            column = word * WORD + lane
            for at in range(0, crowds.aboard.shape[2], PARTS):
                people += crowds.aboard[vehicle, column, at + FRESH]
                people += crowds.aboard[vehicle, column, at + REFUSED]
            if move == FINISH:
                _finish(events, ways, crowds, ledger, ride, column)
            else:
                chance = events.onward[events.onward_start[ride] + move - FIRST_WAY]
                _change(events, crowds, vehicle, column, chance)
            for part in range(crowds.aboard.shape[2]):
                crowds.aboard[vehicle, column, part] = 0.0
            columns &= columns - 1
    ledger.alightings[ride] = people
    crowds.load[vehicle] = max(crowds.load[vehicle] - people, 0.0) if anyone else 0.0


@inlined
def _finish(
    events: Events, ways: Ways, crowds: Crowds, ledger: Ledger, ride: int, column: int
) -> None:
    end, vehicle = ways.end_start[events.spot[ride]], events.vehicle[ride]
    while ways.column[end] != column:
        end += 1
    arrival_s = events.arrival_s[ride] + ways.end_walk_s[end]
    for cohort in range(len(ledger.by_cohort)):
        at = cohort * PARTS
        people = (
            crowds.aboard[vehicle, column, at + FRESH]
            + crowds.aboard[vehicle, column, at + REFUSED]
        )
        seconds = people * arrival_s - crowds.aboard[vehicle, column, at + SET_OUT]
        ledger.by_cohort[cohort, followed.ARRIVED] += people
        ledger.by_cohort[cohort, followed.JOURNEY_MINUTES] += seconds / 60
        if people > 1e-9:
            ledger.last_arrival_s[0] = max(ledger.last_arrival_s[0], arrival_s)


@inlined
def _change(events: Events, crowds: Crowds, vehicle: int, column: int, chance: int) -> None:
    """Straight into the queue, unless departures are still to come that these cannot make."""
    queue = events.queue[chance]
    if crowds.next_chance[queue] == chance:
        for part in range(crowds.aboard.shape[2]):
            crowds.waiting[queue, column, part] += crowds.aboard[vehicle, column, part]
        _mark(crowds.waiting_mask, queue, column)
        return
    walker = crowds.free[0]
    crowds.free[0], crowds.free[1] = crowds.next_walker[walker], crowds.free[1] - 1
    crowds.next_walker[walker], crowds.first_walker[chance] = crowds.first_walker[chance], walker
    crowds.walker_column[walker] = column
    for part in range(crowds.aboard.shape[2]):
        crowds.walkers[walker, part] = crowds.aboard[vehicle, column, part]
