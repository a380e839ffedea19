"""The stages by which a scenario is calibrated to observed counts."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from fleetline.model.arrays import Bools, Floats
from fleetline.model.observed import Observed
from fleetline.model.scenario import Scenario


class Stage(NamedTuple):
    scenario: Scenario
    modelled: Floats  # at every count


@dataclass(frozen=True, eq=False)
class Calibrated:
    observed: Observed
    held_out: Bools
    settings: Sequence[str]  # the names of the assignment's settings that were fitted
    given: Stage
    tuned: Stage  # with the fitted settings
    tested: Stage  # with the trips adjusted too, to the counts that were not held out
    final: Stage  # with the settings and the trips fitted to all counts
