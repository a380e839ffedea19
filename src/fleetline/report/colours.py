"""Choose the colour of each line, for pages and GeoJSON."""

import math
from collections.abc import Mapping

from fleetline.model.network import Network
from fleetline.model.source import Drawing
from fleetline.model.text import natural_order

# Neighbours in this list differ most, since lines with neighbouring numbers often share a street.
_PALETTE = (
    *("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9", "#332288", "#999933"),
    *("#882255", "#44aa99", "#661100", "#8e5bd9", "#117733", "#e6194b", "#3d5a6c", "#7cb518"),
    *("#c21fb3", "#a9713a", "#2f4bff", "#ff8a70"),
)
# Thin lines look the same if their red, green and blue, from 0 to 255, are this close.
_ALIKE = 48


def line_colours(network: Network, drawing: Drawing) -> list[str]:
    """Return each line's colour: the feed's, unless it has none or most lines look like it.

    A short turn has the colour of its full line.
    """
    given = _without_house_colour(drawing.colours)
    others = [line for line in _lines_in_order(network) if line not in given]
    free = [c for c in _PALETTE if not any(_are_alike(c, taken) for taken in given.values())]
    palette = free or _PALETTE
    colours = given | {line: palette[i % len(palette)] for i, line in enumerate(others)}
    full_lines = (line.part_of[0] if line.part_of else line.id for line in network.lines)
    return [colours.get(line, _PALETTE[0]) for line in full_lines]


def _without_house_colour(colours: Mapping[str, str]) -> dict[str, str]:
    """Leave out an agency's house colour, which does not tell one line from another."""
    common = {
        colour
        for colour in set(colours.values())
        if sum(_are_alike(colour, other) for other in colours.values()) > max(len(colours) / 2, 1)
    }
    return {line: colour for line, colour in colours.items() if colour not in common}


def _are_alike(a: str, b: str) -> bool:
    return math.dist(bytes.fromhex(a[1:]), bytes.fromhex(b[1:])) < _ALIKE


def _lines_in_order(network: Network) -> list[str]:
    """List the lines so that each has the same position in every period and after any change.

    So a feed's idle routes are counted in, and the lines that were added stay last.
    """
    ids = [line.id for line in network.lines]
    rank = {line: i for i, line in enumerate(natural_order(ids))}
    added = next((i for i in range(1, len(ids)) if rank[ids[i]] < rank[ids[i - 1]]), len(ids))
    return [*natural_order({*ids[:added], *network.idle_lines}), *ids[added:]]
