"""The parts of a route that changes add: the streets that they follow, and how they were timed."""

from collections.abc import Mapping
from typing import NamedTuple, Protocol, TypeAlias

from fleetline.model.arrays import Floats
from fleetline.model.timetable import Timetable

StopPair: TypeAlias = tuple[str, str]  # the ids of two stops that a vehicle serves in turn
Ways: TypeAlias = Mapping[StopPair, Floats]  # each as rows of latitude and longitude


class NewSegment(NamedTuple):
    """A run from one stop to the next that a change gives a line."""

    way: Floats  # rows of latitude and longitude, which are NaN where a stop has none
    km: float
    estimated_km: float  # the part that is timed by the line's own speed, as no line runs there


class Shapes(Protocol):
    """A feed's shapes. They are large, and are read only if a route changes."""

    def ways(self, timetable: Timetable) -> Ways:
        """Cut the shapes at the stops of a timetable's trips."""
