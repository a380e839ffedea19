"""Read the changes that edit a feed's trips: `between`, `shift_min` and `remove_trips`.

They concern the whole day, so they are resolved against all the periods together, and made in
`service/edits.py` before any other change.
"""

from collections.abc import Iterator, Sequence

from fleetline.errors import ChangeError
from fleetline.model.change import Change
from fleetline.model.scenario import Scenario
from fleetline.service.changes.periods import entries_of, place_of
from fleetline.service.changes.spans import both_ways
from fleetline.service.edits import TripEdit


def trip_edits(periods: Sequence[Scenario], file: str) -> Iterator[TripEdit]:
    """Yield the edits of periods that share a feed, in the order in which they are listed.

    A change whose line is unknown is passed over here, and refused when the changes are made.
    """
    listed: dict[tuple[int, Change], str] = {}
    for period in periods:
        for number, change in entries_of(period).items():
            if change.edits_trips:
                listed.setdefault((number, change), f"{place_of(period, file)}, entry {number}")
    for (_, change), place in listed.items():
        lines = both_ways(periods, change.line) if change.line else ()
        own = [line for period in periods for line in period.network.lines if line.id in lines]
        if not periods[0].published or not all(line.published for line in own):
            reason = (
                "between, shift_min and remove_trips edit a feed's trips, and "
                f"{f'line {change.line}' if change.line else 'this network'} comes from tables. "
                "Give headway_min with periods instead."
            )
            raise ChangeError.at((place, reason))
        if lines or change.remove_trips:
            yield TripEdit(change, lines, place)
