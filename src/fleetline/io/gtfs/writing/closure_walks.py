"""State the walks from closed stops in closed_stop_walks.txt, a file of Fleetline's own.

A row of transfers.txt would hold on every date, and open the walk to everyone who passes by.
"""

from collections.abc import Iterator, Sequence

from fleetline.io.gtfs.writing.files import Row
from fleetline.model.scenario import Scenario


def closure_walk_rows(periods: Sequence[Scenario]) -> Iterator[Row]:
    """Yield a row for each walk that a period's changes add, with the network's stop ids."""
    for period in periods:
        ids = period.network.places.id
        stated = period.baseline.network.closure_walks.by_ends()
        start_s, end_s = period.settings.period.span_s
        for (start, end), minutes in period.network.closure_walks.by_ends().items():
            if (start, end) not in stated:
                yield {
                    "from_stop_id": ids[start],
                    "to_stop_id": ids[end],
                    "walk_secs": f"{60 * minutes:.0f}",
                    "start_secs": str(start_s),
                    "end_secs": str(end_s),
                }
