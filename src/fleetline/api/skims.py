"""Which places the skims cover, and their way from the kernel to the file."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from fleetline.assignment.skims import skim_columns
from fleetline.inputs.limits import MAX_CELLS, check_size
from fleetline.model.arrays import Floats
from fleetline.model.outcome import Solutions
from fleetline.model.scenario import Scenario
from fleetline.outputs.omx import h5py_module, write_omx


def check_skims(scenarios: Iterable[Scenario]) -> None:
    h5py_module()
    check_size("skims.omx", len(_ids(scenarios)) ** 2, MAX_CELLS, "pairs of places")


def write_skims(solutions: Solutions, path: Path) -> None:
    ids = _ids(solutions.study.periods)

    def parts() -> Iterator[tuple[str, slice, Floats]]:
        for solution in solutions.by_period:
            outcome, index = solution.outcome, _places(solution.outcome.scenario)
            places = np.array([index.get(place, -1) for place in ids])
            prefix = re.sub(r"\W", "_", f"{outcome.scenario.name}_") if solutions.is_day else ""
            for columns, skims in skim_columns(outcome, places):
                absent = (places[:, None] < 0) | (places[columns] < 0)
                for name, values in skims.items():
                    yield prefix + name, columns, np.where(absent, np.nan, values)

    write_omx(ids, parts(), path)


def _places(scenario: Scenario) -> dict[str, int]:
    """The zones if the scenario has them, and otherwise every place."""
    places = scenario.network.places
    if not scenario.network.zoned:
        return dict(sorted(places.index.items(), key=lambda item: item[1]))
    return {place: i for i, place in enumerate(places.id) if places.is_zone[i]}


def _ids(scenarios: Iterable[Scenario]) -> list[str]:
    return list(dict.fromkeys(place for scenario in scenarios for place in _places(scenario)))
