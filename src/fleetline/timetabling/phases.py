"""When in its headway each of a line's series departs.

A series is anchored on one of today's departures, so that a pulse survives: the one that keeps most
of today's connections. Only a series that has no timed connection to keep may leave at other times,
and it does so where that saves a vehicle.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fleetline.model.arrays import Floats
from fleetline.timetabling.departures import TimedSeries, is_whole
from fleetline.vehicles.chaining import Deadheads

_STEPS = 20  # the most phases to try, beside today's
_GOLDEN = (math.sqrt(5) - 1) / 2
_SAME_TIME_S = 30


class _Candidates(NamedTuple):
    phases_s: Floats
    kept: Floats  # how much of today's service each one keeps
    is_free: bool


def phases_of(
    series: Sequence[TimedSeries],
    gaps_s: Sequence[float],
    connections: Floats,
    deadheads: Deadheads,
    number: int,
) -> list[tuple[float, ...]]:
    """Ways to time the series of a line, or of two that mirror each other; the best comes first.

    `connections` are by published trip. Lines with no trips to go by are staggered by their
    `number`, lest all that have one headway run in a bunch.
    """
    staggers = [number * _GOLDEN % 1] + [0.0] * (len(series) - 1)
    first, *later = _with_the_pulse_fixed(
        [_candidates(*own, connections) for own in zip(series, gaps_s, staggers, strict=True)]
    )
    chosen, kept, waits = [first.phases_s], first.kept, np.zeros(len(first.kept))
    turns = _turns_s(series, deadheads)
    for b, others in enumerate(later, 1):
        phases_s = np.tile(others.phases_s, (len(kept), 1))
        keeps = np.tile(others.kept, (len(kept), 1))
        if others.is_free:  # With no time to spare, only leaving as a vehicle comes free will do.
            tight_s = [chosen[a] + turns[a, b].max() for a in range(b) if (a, b) in turns]
            tight_s += [chosen[a] - turns[b, a].max() for a in range(b) if (b, a) in turns]
            if is_whole(gaps_s[b]):
                tight_s = [60 * whole(s / 60) for s in tight_s for whole in (np.ceil, np.floor)]
            phases_s = np.column_stack((phases_s, *tight_s))
            keeps = np.pad(keeps, ((0, 0), (0, len(tight_s))))
        standing = [
            _standing(phases_s - chosen[a][:, None], turns[a, b], gaps_s[b])
            for a in range(b)
            if (a, b) in turns
        ] + [
            _standing(chosen[a][:, None] - phases_s, turns[b, a], gaps_s[a])
            for a in range(b)
            if (b, a) in turns
        ]
        wait = np.sum(standing, axis=0) if standing else np.zeros(keeps.shape)
        # Of equals, the one that shares its spare time best between the two termini.
        spare = np.min(standing, axis=0) if len(standing) > 1 else wait * 0
        extra = _vehicles(wait - wait.min(axis=1, keepdims=True))
        best = np.arange(len(kept)), np.lexsort((-spare.round(6), -keeps, extra))[:, 0]
        chosen.append(phases_s[best])
        kept, waits = kept + keeps[best], waits + wait[best]
    order = np.lexsort((-kept, _vehicles(waits - waits.min())))
    if not first.is_free:
        order = order[kept[order] >= kept[order[0]]]
    return [tuple(row) for row in np.column_stack(chosen)[order].tolist()]


def _with_the_pulse_fixed(candidates: Sequence[_Candidates]) -> list[_Candidates]:
    """The series with most connections keeps as many as it can, even if that takes a vehicle."""
    timed = [own for own in candidates if not own.is_free]
    if not timed:
        return list(candidates)
    pulse = max(timed, key=lambda own: own.kept.max())
    best = pulse.kept == pulse.kept.max()
    fixed = _Candidates(pulse.phases_s[best], pulse.kept[best], is_free=False)
    return [fixed if own is pulse else own for own in candidates]


def _candidates(
    series: TimedSeries, gap_s: float, stagger: float, connections: Floats
) -> _Candidates:
    unit_s = 60 if is_whole(gap_s) else 1
    today_s, met = series.times_s[series.within], connections[series.trips[series.within]]
    anchors_s = unit_s * np.round(today_s / unit_s)
    anchors_s = anchors_s[np.sort(np.unique((anchors_s % gap_s).round(), return_index=True)[1])]
    off_s = np.abs((today_s - anchors_s[:, None] + gap_s / 2) % gap_s - gap_s / 2)
    coincides = off_s <= _SAME_TIME_S
    kept = coincides @ (1 + met)
    # Of equals, all lines prefer one that departs on the hour, and so still meet each other.
    on_the_hour = (coincides & (today_s % 3_600 <= _SAME_TIME_S)).any(axis=1)
    best = np.lexsort((~on_the_hour, -kept))[:_STEPS]
    # One connection by itself is chance, and so is any under a headway of odd seconds.
    if is_whole(2 * gap_s) and (coincides @ (met > 0).astype(np.int64)).max(initial=0) >= 2:
        return _Candidates(anchors_s[best], kept[best], False)
    step_s = unit_s * math.ceil(gap_s / _STEPS / unit_s)
    start_s = anchors_s[best[0]] if len(best) else unit_s * round(stagger * gap_s / unit_s)
    free_s = start_s + np.arange(step_s * bool(len(best)), gap_s - 1e-6, step_s)
    return _Candidates(
        np.concatenate((anchors_s[best], free_s)), np.pad(kept[best], (0, len(free_s))), True
    )


def _turns_s(series: Sequence[TimedSeries], deadheads: Deadheads) -> dict[tuple[int, int], Floats]:
    """For each series and the one that its vehicles run next, how long after leaving they could
    leave again; at several times of the period."""
    turns = {}
    for a, main in enumerate(own.main for own in series):
        end = int(main["destination"][0])
        reach = {**deadheads(int(main["line"][0]), end), end: 0.0}
        seconds = [reach.get(int(other.main["origin"][0]), math.inf) for other in series]
        if (b := int(np.argmin(seconds))) != a and seconds[b] < math.inf:
            turns[a, b] = main["end_s"] - main["start_s"] + main["layover_s"] + seconds[b]
    return turns


def _standing(later_s: Floats, turns_s: Floats, gap_s: float) -> Floats:
    """The vehicles that stand idle on average, if the next series departs so much later."""
    idle: Floats = ((later_s[..., None] - turns_s + 1e-6) % gap_s).mean(axis=-1) / gap_s
    return idle


def _vehicles(standing: Floats) -> Floats:
    """Whole ones, forgiving a twentieth."""
    return np.ceil(standing - 0.05)
