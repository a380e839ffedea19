"""Chart the blocks of some services, and their vehicles in service through the day."""

from collections.abc import Mapping

import numpy as np

from fleetline.model.arrays import Floats
from fleetline.model.service import Service
from fleetline.report.html import charts


def block_charts(services: Mapping[str, Service]) -> dict[str, charts.Chart]:
    """Return the charts by their titles. `services` are by name, with today's first."""
    pieces = {name: _pieces_s(service) for name, service in services.items()}
    span_s = next(iter(services.values())).span_s
    minutes_s = np.arange(*span_s, 60.0)
    # Vehicles are counted at the middle of each minute.
    out = {
        name: np.searchsorted(np.sort(starts_s), minutes_s + 30, "right")
        - np.searchsorted(np.sort(ends_s), minutes_s + 30, "right")
        for name, (starts_s, ends_s) in pieces.items()
    }
    rows = max(1, *(len(starts_s) for starts_s, _ in pieces.values()))
    return {
        "Vehicles in service": charts.through_the_day(minutes_s, out, "Vehicles"),
        **{
            f"Blocks, {name.lower()}": charts.blocks(
                *each, span_s, rows, is_latest=name == [*pieces][-1]
            )
            for name, each in pieces.items()
        },
    }


def _pieces_s(service: Service) -> tuple[Floats, Floats]:
    """Return when each block that is out in the periods leaves the depot, and comes back."""
    timetable, next_trip = service.timetable, service.next_trip
    first = last = np.setdiff1d(np.arange(len(next_trip)), next_trip)
    while (next_trip[last] >= 0).any():
        last = np.where(next_trip[last] >= 0, next_trip[last], last)
    starts_s, ends_s = timetable.trips.start_s[first], timetable.end_s[last]
    is_shown = (starts_s < service.span_s[1]) & (ends_s > service.span_s[0])
    return starts_s[is_shown], ends_s[is_shown]
