"""Boarding as it happens at the door: those on board stay, and all who wait have one chance."""

import numpy as np

from fleetline.jit.compiled import compiled, inlined
from fleetline.model.arrays import Floats, Ints

_MOST_LAPS = 2_000


def refused_shares(first: Ints, last: Ints, riders: Floats, segments: int, rooms: Floats) -> Floats:
    """By `[room, segment]`, the share refused of those who would board one pattern there.

    Legs are sorted by `first`, and segments are counted from the pattern's start.
    """
    refused = np.zeros((len(rooms), segments))
    _run_laps(first, last, riders, rooms, np.empty(3 * segments), refused)
    return refused


@compiled
def _run_laps(
    first: Ints, last: Ints, riders: Floats, rooms: Floats, scratch: Floats, refused: Floats
) -> None:
    segments = refused.shape[1]
    through, leaving = scratch[:segments], scratch[segments:]
    for i, room in enumerate(rooms):
        through[:] = 0.0
        # On a loop, each lap starts with the last one's riders. Averaging stops a see-saw.
        for _ in range(_MOST_LAPS):
            for segment in range(segments):
                leaving[segment], leaving[segments + segment] = through[segment], 0.0
            _run(first, last, riders, room, leaving, refused[i])
            moved = 0.0
            for segment in range(segments):
                change = leaving[segments + segment] - through[segment]
                through[segment] += change / 2
                moved += abs(change)
            if moved <= 1e-13 * room:
                break


@inlined
def _run(
    first: Ints, last: Ints, riders: Floats, room: float, leaving: Floats, refused: Floats
) -> None:
    """One lap. `leaving` holds who alights after each segment, of this lap and then the next."""
    segments, aboard, leg = len(refused), 0.0, 0
    for passengers in leaving:
        aboard += passengers
    for segment in range(segments):
        queue_start, waiting = leg, 0.0
        while leg < len(first) and first[leg] == segment:
            waiting += riders[leg]
            leg += 1
        chance = min(1.0, max(room - aboard, 0.0) / waiting) if waiting else 1.0
        refused[segment] = 1.0 - chance
        for i in range(queue_start, leg):
            leaving[last[i] + segments * (last[i] < segment)] += chance * riders[i]
        aboard += chance * waiting - leaving[segment]
