"""How a network looks on a map, as far as its feeds say."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from fleetline.model.arrays import Floats
from fleetline.model.notes import Note


@dataclass(frozen=True, eq=False)
class Drawing:
    """The colours of lines and the shapes of segments, where a feed gives them."""

    colours: Mapping[str, str] = field(default_factory=dict)  # "#rrggbb" by line id
    # Each segment's shape as rows of latitude and longitude, by the numbers of its two stops.
    ways: Mapping[tuple[int, int], Floats] = field(default_factory=dict)
    notes: tuple[Note, ...] = ()
