"""A feed for a network that came as tables."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from fleetline.model.clock import WEEKDAYS
from fleetline.model.scenario import Scenario
from fleetline.model.schedule import Schedule
from fleetline.model.settings import Settings
from fleetline.outputs.gtfs.block_ids import BlockIds
from fleetline.outputs.gtfs.files import Row, TextFile, gtfs_date, write_zip
from fleetline.outputs.gtfs.rows import call_rows, on_its_day, route_row, stop_row


def write_new_feed(
    periods: Sequence[Scenario], schedule: Schedule, blocks: BlockIds, path: Path
) -> None:
    settings, timetable = periods[0].settings, schedule.timetable
    export, trips, places = settings.export, timetable.trips, timetable.places
    files: dict[str, TextFile] = defaultdict(TextFile)
    agency = {"agency_id": "1", "agency_name": export.agency_name, "agency_url": export.agency_url}
    files["agency"].added.append(agency | {"agency_timezone": export.timezone})
    services: dict[int, str] = {}
    for trip, name in enumerate(trips.id):
        (day, start_s), calls = on_its_day(trips.start_s[trip]), timetable.calls[trips.calls[trip]]
        files["trips"].added.append(
            {
                "route_id": timetable.lines[trips.line[trip]],
                "service_id": services.setdefault(day, "plan-night-before" if day else "plan"),
                "trip_id": name,
                "trip_headsign": places.name[calls.stops[-1]],
                "direction_id": str(trips.direction[trip]),
                "block_id": blocks.name(trip),
            }
        )
        rows = call_rows(calls, start_s, [places.id[stop] for stop in calls.stops])
        files["stop_times"].added += [{"trip_id": name} | row for row in rows]
    for day, service in services.items():
        for role, row in _calendar_rows(settings, day):
            files[role].added.append({"service_id": service} | row)
    firsts: dict[tuple[str, str], Row] = {}
    for role, name, row in (own for period in periods for own in _network_rows(period)):
        firsts.setdefault((role, name), row)
    for (role, _), row in firsts.items():
        files[role].added.append(row)
    write_zip(((f"{role}.txt", file) for role, file in files.items()), path)


def _calendar_rows(settings: Settings, day: int) -> Iterator[tuple[str, Row]]:
    """The days like a weekday, or like no date, are Monday to Friday."""
    date = settings.network.date or settings.demand.date
    if not settings.timetable.days_alike and (
        dates := settings.timetable.dates or [*filter(None, [date])]
    ):
        for own in sorted(set(dates)):
            yield (
                "calendar_dates",
                {"date": gtfs_date(own + dt.timedelta(day)), "exception_type": "1"},
            )
        return
    alike = [date.weekday()] if date and date.weekday() > 4 else range(5)
    running = {(own + day) % 7 for own in (alike if settings.timetable.days_alike else range(7))}
    weekly = {name: str(int(i in running)) for i, name in enumerate(WEEKDAYS)}
    yield "calendar", weekly | {"start_date": "20000101", "end_date": "20991231"}


def _network_rows(scenario: Scenario) -> Iterator[tuple[str, str, Row]]:
    """Each with its file, and what tells it from the others there."""
    places, walks = scenario.network.places, scenario.network.walks
    served = scenario.network.served_stops.tolist()
    for stop in served:
        yield "stops", places.id[stop], stop_row(places, stop)
    for line in scenario.network.lines:
        yield "routes", line.id, route_row(line) | {"agency_id": "1"}
    for i in np.flatnonzero(np.isin(walks.start, served) & np.isin(walks.end, served)).tolist():
        ends = {"from_stop_id": places.id[walks.start[i]], "to_stop_id": places.id[walks.end[i]]}
        rule = {"transfer_type": "2", "min_transfer_time": f"{walks.minutes[i] * 60:.0f}"}
        yield "transfers", str(ends), ends | rule
