"""Which lines may share vehicles."""

from collections.abc import Sequence

import numpy as np

from fleetline.model.arrays import Ints, components
from fleetline.model.modes import ON_RAILS
from fleetline.model.scenario import Scenario
from fleetline.model.service import Blocks
from fleetline.model.timetable import Timetable
from fleetline.service.vehicles.blocks import operators_blocks


class Interlining:
    """Labels each of a timetable's lines with its `two_way_line` and its interlining `group`.

    Two one-way lines that bring back each other's vehicles have the same `two_way_line`. Lines of
    one `group` may share vehicles. By default those are the lines that the operator's blocks
    interline, and a short turn with its own line. A group never spans modes or fleets.
    """

    def __init__(
        self, periods: Sequence[Scenario], line_numbers: Sequence[Ints], timetable: Timetable
    ) -> None:
        """`line_numbers` give, for each period, the timetable's number of each of its lines."""
        self._timetable = timetable
        fleets = [""] * len(timetable.lines)
        return_links = []
        short_turn_links = []
        for period, numbers in zip(periods, line_numbers, strict=True):
            for line, number in zip(period.network.lines, numbers.tolist(), strict=True):
                fleets[number] = line.fleet
                if line.return_line:
                    return_links.append((number, int(numbers[line.return_line.line])))
                if line.part_of:
                    short_turn_links.append((number, timetable.lines.index(line.part_of[0])))
        self.two_way_line = self._connected(return_links)

        setting = periods[0].settings.timetable.interlining
        if setting is None:
            block_links = self._links_in(operators_blocks(timetable))
            sharing = self._connected(return_links + short_turn_links + block_links)
        elif setting:
            sharing = np.zeros(len(fleets), np.int64)
        else:
            sharing = self.two_way_line
        keys = [*zip(sharing.tolist(), timetable.modes, fleets, strict=True)]
        groups = {key: number for number, key in enumerate(dict.fromkeys(keys))}
        self.group = np.array([groups[key] for key in keys])

    def independent_sets(self, published_blocks: Blocks) -> Ints:
        """Label the lines so that those which share vehicles, or may share tracks, are in one set.

        Retiming a line has no effect on the lines of other sets, so each can be counted alone.
        """
        lines = np.arange(len(self.group))
        links = self._links_in(published_blocks)
        tracks = np.where(np.isin(self._timetable.modes, ON_RAILS), -1, lines)
        for label in (self.group, self.two_way_line, tracks):
            _, first, which = np.unique(label, return_index=True, return_inverse=True)
            links += zip(lines.tolist(), first[which].tolist(), strict=True)
        return self._connected(links)

    def _links_in(self, blocks: Blocks) -> list[tuple[int, int]]:
        """List each two lines whose trips follow each other in some block."""
        line = self._timetable.trips.line
        is_linked = blocks.next_trip >= 0
        before, after = line[is_linked], line[blocks.next_trip[is_linked]]
        return list(set(zip(before.tolist(), after.tolist(), strict=True)))

    def _connected(self, links: Sequence[tuple[int, int]]) -> Ints:
        """Label the lines so that those which `links` connect, directly or not, are alike."""
        one, other = np.array(links, np.int64).reshape(-1, 2).T
        return components(one, other, len(self._timetable.lines), "weak")
