"""The moves that planning on the timetable took, or weighed and left."""

from enum import Enum, auto
from typing import NamedTuple

from fleetline.model.service import TripEdit


class MoveKind(Enum):
    BAND = auto()
    SHIFT = auto()
    LATER_START = auto()
    EARLIER_END = auto()
    NO_LINE = auto()
    NO_BRANCH = auto()


class RankedMove(NamedTuple):
    """One edit, with what it alone would change in the service that planning started from."""

    edit: TripEdit
    kind: MoveKind
    taken: bool
    trips: int
    vehicle_hours: float
    passenger_minutes: float
    riders: float
    lost_paths: float
    span_s: tuple[float, float] | None  # the line's first and last starts, if it has any left
    branch: str  # the stop by which a removed branch is known
