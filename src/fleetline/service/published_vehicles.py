"""The vehicle types and layovers of the published trips, which a feed does not state."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from fleetline.model.network import Line
from fleetline.model.plan import NO_TYPE
from fleetline.model.scenario import Scenario
from fleetline.service.line_trips import LineTrips
from fleetline.service.published_trips import PublishedTrips
from fleetline.service.vehicles.trip_table import operators_gaps_s


class PublishedVehicles:
    """Knows, from each period's baseline, which vehicles run a line's published trips."""

    def __init__(self, periods: Sequence[Scenario]) -> None:
        self._periods = periods
        baselines = [period.baseline for period in periods]
        self._todays_lines = [{line.id: line for line in b.network.lines} for b in baselines]
        self._type_names = [[t.name for t in b.settings.vehicle_types] for b in baselines]

    def fill_in(
        self, published: PublishedTrips, lines: Mapping[tuple[int, int], LineTrips]
    ) -> None:
        """Set each published trip's layover and vehicle type. `lines` are by period and number.

        A trip takes its line's from the period in which it starts, or else the next, or else the
        last. Where its block turns it sooner than that layover, so may any copy of it.
        """
        trips = published.trips
        default_s = math.floor(60 * self._periods[0].settings.network.layover_min)
        trips["layover_s"] = np.where(trips["in_service"], default_s, 0)
        seen: set[int] = set()
        for (period, number), line in lines.items():
            rows = line.all_day
            if number in seen:
                rows = rows[trips["start_s"][rows] >= line.window.earliest_s]
            seen.add(number)
            trips["layover_s"][rows] = line.layover_s
            trips["vehicle_type"][rows] = self._todays_type(period, line.line)
        gaps_s = np.maximum(operators_gaps_s(published.timetable), 0)
        trips["layover_s"] = np.fmin(trips["layover_s"], gaps_s)

    def keeps_blocks(self, period: int, line: int, vehicle_type: int) -> bool:
        """Whether a period's `line` can leave its published trips in their blocks on this type."""
        return self._unaltered_types[period][line] == vehicle_type

    @cached_property
    def _unaltered_types(self) -> list[list[int | None]]:
        """Today's vehicle type by period and line, or None for a line that has been altered."""
        return [
            [
                None if self._is_altered(period, line) else self._todays_type(period, line)
                for line in scenario.network.lines
            ]
            for period, scenario in enumerate(self._periods)
        ]

    def _is_altered(self, period: int, line: Line) -> bool:
        """Whether the scenario changes a line's stops, its layover or its given cycle time."""
        todays = self._todays_lines[period].get(line.id, line)
        has_closed_stop = line.published and line.published.has_closed_stop
        if has_closed_stop or line.layover_min != todays.layover_min:
            return True
        return line.empty_min is None and line.round_trip_min != todays.round_trip_min

    def _todays_type(self, period: int, line: Line) -> int:
        names = self._type_names[period]
        name = self._todays_lines[period].get(line.id, line).vehicle_type
        return names.index(name) if name in names else NO_TYPE
