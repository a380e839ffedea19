"""Compute skims, the matrices of travel times between places, and write them as OMX."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from fleetline.io.omx import h5py_module, write_omx
from fleetline.io.size_limits import MAX_CELLS, check_size
from fleetline.model.arrays import Floats
from fleetline.model.outcome import Solutions
from fleetline.model.scenario import Scenario
from fleetline.passengers.strategies.paths import skim_columns


def check_skims(scenarios: Iterable[Scenario]) -> None:
    """Raise `InputError` if h5py is missing or the matrices would be too large."""
    h5py_module()
    check_size("skims.omx", len(_ids(scenarios)) ** 2, MAX_CELLS, "pairs of places")


def write_skims(solutions: Solutions, path: Path) -> None:
    """Write every period's skims to one file. A place that a period lacks gets NaN there."""
    ids = _ids(solutions.study.periods)

    def parts() -> Iterator[tuple[str, slice, Floats]]:
        """Yield a few columns of each matrix at a time, so that none is whole in memory."""
        for solution in solutions.by_period:
            outcome = solution.outcome
            index = _places(outcome.scenario)
            places = np.array([index.get(place, -1) for place in ids])
            prefix = re.sub(r"\W", "_", f"{outcome.scenario.name}_") if solutions.is_day else ""
            for columns, skims in skim_columns(outcome, places):
                absent = (places[:, None] < 0) | (places[columns] < 0)
                for name, values in skims.items():
                    yield prefix + name, columns, np.where(absent, np.nan, values)

    write_omx(ids, parts(), path)


def _places(scenario: Scenario) -> dict[str, int]:
    """Map the ids that skims cover to their indices: the zones, or else every place."""
    places = scenario.network.places
    if not scenario.network.zoned:
        return dict(sorted(places.index.items(), key=lambda item: item[1]))
    return {place: i for i, place in enumerate(places.id) if places.is_zone[i]}


def _ids(scenarios: Iterable[Scenario]) -> list[str]:
    return list(dict.fromkeys(place for scenario in scenarios for place in _places(scenario)))
