"""Build GTFS rows for stops, routes, calls and walks that no source feed has."""

from collections.abc import Iterator, Mapping, Sequence

from fleetline.io.gtfs.writing.files import Row, gtfs_time
from fleetline.model.modes import route_type_of
from fleetline.model.network import Line
from fleetline.model.places import Places
from fleetline.model.scenario import Scenario
from fleetline.model.timetable import Calls


def stop_row(places: Places, stop: int) -> Row:
    where = {"stop_lat": f"{places.lat[stop]:.7f}", "stop_lon": f"{places.lon[stop]:.7f}"}
    return {"stop_id": places.id[stop], "stop_name": places.name[stop], **where}


def route_row(line: Line) -> Row:
    return {
        "route_id": line.id,
        "route_short_name": line.id,
        "route_long_name": "" if line.name == line.id else line.name,
        "route_type": route_type_of(line.mode),
    }


def on_its_day(start_s: float, day_starts_s: Mapping[int, int], day: int = 0) -> tuple[int, float]:
    """Return a trip's service day, where the scenario's is 0, and its start on that day's clock.

    The service day is `day`, unless the trip sets out before that begins.
    """
    while start_s < day_starts_s[day] and day - 1 in day_starts_s:
        day -= 1
    return day, start_s - day_starts_s[day]


def call_rows(calls: Calls, start_s: float, stop_ids: Sequence[str]) -> Iterator[Row]:
    """Yield a trip's rows of stop_times.txt, without their trip_id."""
    for i, stop in enumerate(stop_ids):
        row = {
            "arrival_time": gtfs_time(start_s + calls.arrival_s[i]),
            "departure_time": gtfs_time(start_s + calls.departure_s[i]),
            "stop_id": stop,
            "stop_sequence": str(i + 1),
        }
        if not calls.pickup[i]:
            row["pickup_type"] = "1"
        if not calls.drop_off[i]:
            row["drop_off_type"] = "1"
        yield row


def closure_walk_rows(periods: Sequence[Scenario]) -> Iterator[Row]:
    """Yield a row for each walk that a period's changes add, with the network's stop ids.

    They go in closed_stop_walks.txt, a file of Fleetline's own. A row of transfers.txt would hold
    on every date, and open the walk to everyone who passes by.
    """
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
