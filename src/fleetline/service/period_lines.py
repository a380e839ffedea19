"""A line as one period has it, in the numbers of the study's timetable, with today's vehicles."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fleetline.model.network import Line, Pattern
from fleetline.model.plan import NO_TYPE
from fleetline.model.scenario import Scenario
from fleetline.service.merged_network import place_numbers
from fleetline.service.published_trips import PublishedTrips
from fleetline.service.vehicles.round_trips import between_trips
from fleetline.service.vehicles.trip_table import operators_gaps_s


class PeriodLine(NamedTuple):
    line: Line
    number: int
    patterns: Sequence[Pattern]
    closed_stops: frozenset[int]  # those of the period, if the line passes any
    layover_s: float  # after each trip
    deadhead_factor: float  # a deadhead's time, as a share of the same run in service
    todays_type: int  # of its vehicles
    is_altered: bool  # whether the scenario changes its stops, its layover or its given cycle time


def period_lines(
    periods: Sequence[Scenario], published: PublishedTrips
) -> dict[tuple[int, int], PeriodLine]:
    """Return the periods' lines, by the number of the period and the timetable's of the line."""
    timetable = published.timetable
    numbers = {line: number for number, line in enumerate(timetable.lines)}
    layovers_min = periods[0].published.layovers_min if periods[0].published else {}
    found = {}
    for k, period in enumerate(periods):
        network, baseline = period.network, period.baseline
        stops = place_numbers(network.places, timetable.places)
        closed = frozenset(stops[list(network.closed_stops)].tolist())
        todays_lines = {line.id: line for line in baseline.network.lines}
        types = {kind.name: i for i, kind in enumerate(baseline.settings.vehicle_types)}
        patterns = defaultdict(list)
        for pattern in network.patterns:
            patterns[pattern.line].append(replace(pattern, stops=stops[pattern.stops]))
        for i, line in enumerate(network.lines):
            today = todays_lines.get(line.id, line)
            has_closed_stop = bool(line.published and line.published.has_closed_stop)
            is_cycle_given = line.empty_min is None and line.round_trip_min != today.round_trip_min
            layover_s, deadhead_factor = between_trips(timetable.places, line, patterns[i])
            is_as_read = (
                line.published and abs(line.layover_min - line.published.layover_min) < 0.01
            )
            if is_as_read and line.empty_min is not None and line.id in layovers_min:
                layover_s = math.floor(60 * layovers_min[line.id] + 1e-3)
            found[k, numbers[line.id]] = PeriodLine(
                line,
                numbers[line.id],
                patterns[i],
                closed if has_closed_stop else frozenset(),
                layover_s,
                deadhead_factor,
                todays_type=types.get(today.vehicle_type, NO_TYPE),
                is_altered=has_closed_stop
                or is_cycle_given
                or line.layover_min != today.layover_min,
            )
    return found


def set_todays_vehicles(
    published: PublishedTrips,
    periods: Sequence[Scenario],
    lines: Mapping[tuple[int, int], PeriodLine],
) -> None:
    """Set each published trip's layover and vehicle type, which a feed does not state.

    A trip takes its line's from the period in which it starts, or else the next, or else the last.
    Where its block turns it sooner than that layover, so may any copy of it.
    """
    trips = published.trips
    default_s = math.floor(60 * periods[0].settings.network.layover_min)
    trips["layover_s"] = np.where(trips["in_service"], default_s, 0)
    seen: set[int] = set()
    for (k, number), line in lines.items():
        rows = published.rows_of_line[number]
        if number in seen:
            rows = rows[trips["start_s"][rows] >= periods[k - 1].settings.period.span_s[1]]
        seen.add(number)
        trips["layover_s"][rows] = line.layover_s
        trips["vehicle_type"][rows] = line.todays_type
    gaps_s = operators_gaps_s(published.timetable)
    if (feed := periods[0].published) and feed.new_routes and feed.edit and feed.blocks:
        following = feed.blocks.next_trip  # A new route's trips have their blocks only here.
        gaps_s = np.where(following >= 0, trips["start_s"][following] - trips["end_s"], np.nan)
    trips["layover_s"] = np.fmin(trips["layover_s"], np.maximum(gaps_s, 0))
