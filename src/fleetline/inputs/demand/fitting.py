"""Stop-to-stop trips from the boardings and alightings along a line."""

from collections.abc import Sequence

import numpy as np

from fleetline.model.arrays import Bools, Floats


def fit_trips(boardings: Floats, alightings: Floats, onward: Bools) -> Floats:
    """The most even matrix with these totals, by iterative proportional fitting.

    Counts seldom balance, so boardings have the last word. Those with nowhere to go stay on the
    diagonal, where they are reported as ending where they start.
    """
    allowed, pull = onward.astype(np.float64), np.ones(len(boardings))
    wanted = alightings + 1e-12 * (1 + boardings.sum())
    wanted *= max(boardings.sum(), 1e-300) / wanted.sum()
    for _ in range(2_000):
        push = boardings / np.maximum(allowed @ pull, 1e-280)
        reached = (push * allowed.any(axis=1)) @ allowed * pull
        if np.abs(reached - wanted).max() <= 1e-10 * boardings.sum():
            break
        pull = pull * np.divide(wanted, reached, out=np.zeros_like(pull), where=reached > 0)
        pull = np.maximum(pull / max(pull.max(), 1e-280), 1e-200)
    weights = allowed * pull + np.diag(~onward.any(axis=1))
    trips: Floats = boardings[:, None] * weights / weights.sum(axis=1, keepdims=True)
    return trips


def onward_pairs(sequences: Sequence[Sequence[str]], stops: list[str]) -> Bools:
    """Whether some sequence leads from each of `stops` to each other one."""
    position = {stop: i for i, stop in enumerate(stops)}
    onward = np.zeros((len(stops), len(stops)), np.bool_)
    for sequence in sequences:
        visits = np.array([position[stop] for stop in sequence])
        earlier, later = np.triu_indices(len(visits), 1)
        onward[visits[earlier], visits[later]] = True
    np.fill_diagonal(onward, False)
    return onward
