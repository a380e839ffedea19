"""List the offsets that a two-way line's series may have: when in its headway each one departs.

A series is anchored on one of its published departures, so that a pulse survives. The anchor is the
one that keeps most of the published connections. Only a series with no timed connection to keep may
leave at other times, and it does so where that saves a vehicle, or a trip at the band's joins.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from fleetline.model.arrays import Floats
from fleetline.service import tuning
from fleetline.service.bands.departures import BandSeries, is_whole_minutes
from fleetline.service.vehicles.chaining import DeadheadTimes

# Multiples of the golden ratio spread evenly over a headway, however many of them there are.
_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2

# For two series of which the second takes over the first one's vehicles: the time from a departure
# of the first until its vehicle could leave on the second, sampled through the period.
_TurnTimes: TypeAlias = dict[tuple[int, int], Floats]


class _Candidates(NamedTuple):
    """The offsets that one series may have."""

    offsets_s: Floats
    score: Floats  # the published departures and connections that each offset keeps
    is_free: bool  # whether it has no timed connection, and so may have any other offset too


def possible_offsets(
    series: Sequence[BandSeries],
    gaps_s: Sequence[float],
    connections: Floats,
    deadheads: DeadheadTimes,
    stagger_key: int,
) -> list[tuple[float, ...]]:
    """List the ways to time a two-way line, each with an offset for every series.

    There is one for each offset of the first series, which the others are fitted to in turn. Those
    that need fewest vehicles come first, and among them those that keep most departures and
    connections. `connections` are by published trip. Lines with no published trips are staggered by
    their `stagger_key`, so that those with the same headway do not run in a bunch.
    """
    staggers = [stagger_key * _GOLDEN_RATIO % 1] + [0.0] * (len(series) - 1)
    first, *others = _keeping_the_pulse(
        [_candidates(*each, connections) for each in zip(series, gaps_s, staggers, strict=True)]
    )
    turns_s = _turn_times_s(series, deadheads)
    chosen_s = [first.offsets_s]
    score = first.score
    idle = np.zeros(len(score))
    for candidates in others:
        offsets_s, added_score, added_idle = _fit_next_series(candidates, chosen_s, turns_s, gaps_s)
        chosen_s.append(offsets_s)
        score = score + added_score
        idle = idle + added_idle
    idle += sum(map(BandSeries.extra_at_joins, series, gaps_s, chosen_s))
    order = np.lexsort((-score, _whole_vehicles(idle - idle.min())))
    if not first.is_free:
        order = order[score[order] >= score[order[0]]]
    return [tuple(row) for row in np.column_stack(chosen_s)[order].tolist()]


def _fit_next_series(
    candidates: _Candidates,
    chosen_s: Sequence[Floats],
    turns_s: _TurnTimes,
    gaps_s: Sequence[float],
) -> tuple[Floats, Floats, Floats]:
    """Choose the next series' offset for each timing of the series in `chosen_s`.

    Returns those offsets, their scores, and the vehicles that they leave idle at the termini.
    """
    this = len(chosen_s)
    timings = len(chosen_s[0])
    feeding = [other for other in range(this) if (other, this) in turns_s]
    fed = [other for other in range(this) if (this, other) in turns_s]
    offsets_s = np.tile(candidates.offsets_s, (timings, 1))
    scores = np.tile(candidates.score, (timings, 1))
    if candidates.is_free:
        # A line with no time to spare must leave just as a vehicle comes free, so try that too.
        tight_s = [chosen_s[other] + turns_s[other, this].max() for other in feeding]
        tight_s += [chosen_s[other] - turns_s[this, other].max() for other in fed]
        if is_whole_minutes(gaps_s[this]):
            tight_s = [60 * rounded(s / 60) for s in tight_s for rounded in (np.ceil, np.floor)]
        offsets_s = np.column_stack((offsets_s, *tight_s))
        scores = np.hstack((scores, np.zeros((timings, len(tight_s)))))
    by_turn = [
        _idle_vehicles(offsets_s - chosen_s[other][:, None], turns_s[other, this], gaps_s[this])
        for other in feeding
    ]
    by_turn += [
        _idle_vehicles(chosen_s[other][:, None] - offsets_s, turns_s[this, other], gaps_s[other])
        for other in fed
    ]
    idle = np.sum(by_turn, axis=0) if by_turn else np.zeros(scores.shape)
    extra_vehicles = _whole_vehicles(idle - idle.min(axis=1, keepdims=True))
    # Ties go to the offset that shares its spare time best between the two termini.
    least_spare = np.min(by_turn, axis=0) if len(by_turn) > 1 else np.zeros(scores.shape)
    best = np.arange(timings), np.lexsort((-least_spare.round(6), -scores, extra_vehicles))[:, 0]
    return offsets_s[best], scores[best], idle[best]


def _keeping_the_pulse(by_series: Sequence[_Candidates]) -> list[_Candidates]:
    """Restrict the best connected series to its best offsets, even if that takes a vehicle."""
    timed = [candidates for candidates in by_series if not candidates.is_free]
    if not timed:
        return list(by_series)
    pulse = max(timed, key=lambda candidates: candidates.score.max())
    is_best = pulse.score == pulse.score.max()
    restricted = _Candidates(pulse.offsets_s[is_best], pulse.score[is_best], is_free=False)
    return [restricted if candidates is pulse else candidates for candidates in by_series]


def _candidates(
    series: BandSeries, gap_s: float, stagger: float, connections: Floats
) -> _Candidates:
    """List a series' anchors, best first. If it has no timed connection, add offsets between."""
    unit_s = 60 if is_whole_minutes(gap_s) else 1
    published_s = series.published_s[series.is_in_band]
    connected = connections[series.published_rows[series.is_in_band]]
    anchors_s = unit_s * np.round(published_s / unit_s)
    _, distinct = np.unique((anchors_s % gap_s).round(), return_index=True)
    anchors_s = anchors_s[np.sort(distinct)]

    # These two are by [anchor, published departure].
    missed_by_s = np.abs((published_s - anchors_s[:, None] + gap_s / 2) % gap_s - gap_s / 2)
    keeps = missed_by_s <= tuning.SAME_DEPARTURE_S
    score = keeps @ (1 + connected)
    # In a tie, all lines prefer to depart on the hour, and so still meet each other.
    on_the_hour = (keeps & (published_s % 3_600 <= tuning.SAME_DEPARTURE_S)).any(axis=1)
    best = np.lexsort((~on_the_hour, -score))[: tuning.MAX_OFFSETS]
    anchors_s, score = anchors_s[best], score[best]

    # Unless the gap is in whole or half minutes, any connection that it keeps is chance.
    most_kept = (keeps @ (connected > 0).astype(np.int64)).max(initial=0)
    if is_whole_minutes(2 * gap_s) and most_kept >= tuning.MIN_TIMED_CONNECTIONS:
        return _Candidates(anchors_s, score, is_free=False)
    step_s = unit_s * math.ceil(gap_s / tuning.MAX_OFFSETS / unit_s)
    if len(anchors_s):
        free_s = anchors_s[0] + np.arange(step_s, gap_s - 1e-6, step_s)
    else:
        free_s = unit_s * round(stagger * gap_s / unit_s) + np.arange(0, gap_s - 1e-6, step_s)
    offsets_s = np.concatenate((anchors_s, free_s))
    return _Candidates(offsets_s, np.append(score, np.zeros(len(free_s))), is_free=True)


def _turn_times_s(series: Sequence[BandSeries], deadheads: DeadheadTimes) -> _TurnTimes:
    """Pair each series with the one whose start its vehicles reach soonest, and time that turn."""
    turns_s = {}
    for this, trips in enumerate(each.sample_trips for each in series):
        terminus = int(trips["destination"][0])
        in_reach_s = {**deadheads(int(trips["line"][0]), terminus), terminus: 0.0}
        deadhead_s = [in_reach_s.get(int(s.sample_trips["origin"][0]), math.inf) for s in series]
        following = int(np.argmin(deadhead_s))
        if following != this and deadhead_s[following] < math.inf:
            busy_s = trips["end_s"] - trips["start_s"] + trips["layover_s"]
            turns_s[this, following] = busy_s + deadhead_s[following]
    return turns_s


def _idle_vehicles(later_s: Floats, turn_s: Floats, gap_s: float) -> Floats:
    """Return the mean number of vehicles that stand idle if the next series leaves `later_s` on."""
    idle: Floats = ((later_s[..., None] - turn_s + 1e-6) % gap_s).mean(axis=-1) / gap_s
    return idle


def _whole_vehicles(idle: Floats) -> Floats:
    return np.ceil(idle - tuning.IDLE_VEHICLE_TOLERANCE)
