"""First-come boarding: those on board stay, and all who wait are equally likely to get on."""

import numpy as np

from fleetline.model.arrays import Floats, Ints
from fleetline.passengers.jit.compiled import compiled, inlined

# A loop's through riders are found by repeating laps. This ends that if they never quite settle.
_MAX_LAPS = 2_000


def refused_shares(first: Ints, last: Ints, riders: Floats, segments: int, rooms: Floats) -> Floats:
    """Return the share refused of those who would board one pattern, by `[room, segment]`.

    Legs are sorted by `first`, and segments are counted from the pattern's start.
    """
    refused = np.zeros((len(rooms), segments))
    _run_laps(first, last, riders, rooms, np.empty(3 * segments), refused)
    return refused


@compiled
def _run_laps(
    first: Ints, last: Ints, riders: Floats, rooms: Floats, scratch: Floats, refused: Floats
) -> None:
    """Fill `refused` for each room, repeating laps until a loop's through riders settle."""
    segments = refused.shape[1]
    through, leaving = scratch[:segments], scratch[segments:]
    for i, room in enumerate(rooms):
        through[:] = 0.0
        # On a loop, each lap starts with the riders who stayed aboard from the last. Moving only
        # halfway to their new number keeps it from oscillating.
        for _ in range(_MAX_LAPS):
            for segment in range(segments):
                leaving[segment] = through[segment]
                leaving[segments + segment] = 0.0
            _run_lap(first, last, riders, room, leaving, refused[i])
            moved = 0.0
            for segment in range(segments):
                change = leaving[segments + segment] - through[segment]
                through[segment] += change / 2
                moved += abs(change)
            if moved <= 1e-13 * room:
                break


@inlined
def _run_lap(
    first: Ints, last: Ints, riders: Floats, room: float, leaving: Floats, refused: Floats
) -> None:
    """Board passengers along one lap, and record the share refused at each segment.

    `leaving` holds who alights after each segment of this lap, and then of the next.
    """
    segments = len(refused)
    aboard = 0.0
    leg = 0
    for passengers in leaving:
        aboard += passengers
    for segment in range(segments):
        queue_start = leg
        waiting = 0.0
        while leg < len(first) and first[leg] == segment:
            waiting += riders[leg]
            leg += 1
        boarding_share = min(1.0, max(room - aboard, 0.0) / waiting) if waiting else 1.0
        refused[segment] = 1.0 - boarding_share
        for i in range(queue_start, leg):
            exit_at = last[i] + segments if last[i] < segment else last[i]
            leaving[exit_at] += boarding_share * riders[i]
        aboard += boarding_share * waiting - leaving[segment]
