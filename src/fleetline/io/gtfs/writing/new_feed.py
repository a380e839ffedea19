"""Write a whole GTFS feed for a network that came from tables."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from fleetline.io.gtfs.writing.block_ids import BlockIds
from fleetline.io.gtfs.writing.edited_feed import ENDS, NOT_IN_SEAT
from fleetline.io.gtfs.writing.files import Row, TextFile, gtfs_date
from fleetline.io.gtfs.writing.rows import (
    call_rows,
    closure_walk_rows,
    on_its_day,
    route_row,
    stop_row,
)
from fleetline.io.plain_files import write_zip
from fleetline.model.clock import DAY_S, WEEKDAYS, dates_between
from fleetline.model.scenario import Scenario
from fleetline.model.service import Service
from fleetline.model.settings import Settings
from fleetline.model.timetable import MUST_ALIGHT

_CENTURY = dt.date(2000, 1, 1), dt.date(2099, 12, 31)  # for a feed that runs every week


def write_new_feed(
    periods: Sequence[Scenario], service: Service, blocks: BlockIds, path: Path
) -> None:
    """Write the service's trips, with the stops, routes and walks of all the periods."""
    settings = periods[0].settings
    export = settings.export
    timetable = service.timetable
    trips, places = timetable.trips, timetable.places
    files: dict[str, TextFile] = defaultdict(TextFile)
    agency = {"agency_id": "1", "agency_name": export.agency_name, "agency_url": export.agency_url}
    files["agency"].added.append(agency | {"agency_timezone": export.timezone})
    services: dict[int, str] = {}
    for trip, name in enumerate(trips.id):
        day, start_s = on_its_day(trips.start_s[trip], {-1: -DAY_S, 0: 0})
        calls = timetable.calls[trips.calls[trip]]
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
    for trip in np.flatnonzero(trips.link == MUST_ALIGHT).tolist():
        pair = trips.id[trip], trips.id[timetable.next_in_block[trip]]
        ends = dict(zip(ENDS, pair, strict=True))
        files["transfers"].added.append(ends | {"transfer_type": NOT_IN_SEAT})
    for row in closure_walk_rows(periods):
        service_id = services.setdefault(0, "plan")
        files["closed_stop_walks"].added.append(row | {"service_id": service_id})
    for day, service_id in services.items():
        for role, row in _calendar_rows(settings, day):
            files[role].added.append({"service_id": service_id} | row)
    firsts: dict[tuple[str, str], Row] = {}
    for period in periods:
        for role, name, row in _network_rows(period):
            firsts.setdefault((role, name), row)
    for (role, _), row in firsts.items():
        files[role].added.append(row)
    write_zip({f"{role}.txt": file.text().encode() for role, file in files.items()}, path)


def new_feed_dates(settings: Settings) -> list[dt.date]:
    """Return the dates on which a new feed runs."""
    weekdays = _weekdays(settings)
    if weekdays is None:
        return _stated_dates(settings)
    return [date for date in dates_between(*_CENTURY) if date.weekday() in weekdays]


def _stated_dates(settings: Settings) -> list[dt.date]:
    date = settings.network.date or settings.demand.date
    return sorted(set(settings.timetable.dates or ([date] if date else [])))


def _weekdays(settings: Settings) -> Sequence[int] | None:
    """With `timetable.days_alike` a feed runs Monday to Friday, unless the date is in a weekend.
    Otherwise it runs on the stated dates, for which this returns None, or daily if there are none.
    """
    dates = _stated_dates(settings)
    if settings.timetable.days_alike:
        return [dates[0].weekday()] if dates and dates[0].weekday() > 4 else range(5)
    return None if dates else range(7)


def _calendar_rows(settings: Settings, day: int) -> Iterator[tuple[str, Row]]:
    """Yield the file and the row of each entry for a service `day` days after the scenario's."""
    weekdays = _weekdays(settings)
    if weekdays is None:
        for date in _stated_dates(settings):
            text = gtfs_date(date + dt.timedelta(day))
            yield "calendar_dates", {"date": text, "exception_type": "1"}
        return
    running = {(weekday + day) % 7 for weekday in weekdays}
    weekly = {name: str(int(i in running)) for i, name in enumerate(WEEKDAYS)}
    first, last = map(gtfs_date, _CENTURY)
    yield "calendar", weekly | {"start_date": first, "end_date": last}


def _network_rows(scenario: Scenario) -> Iterator[tuple[str, str, Row]]:
    """Yield the file, a unique key and the row of each stop, route and walk."""
    places, walks = scenario.network.places, scenario.network.walks
    closure_walks = scenario.network.closure_walks
    walked = np.union1d(closure_walks.start, closure_walks.end)
    located = walked[np.isfinite(places.lat + places.lon)[walked]]
    served = np.union1d(scenario.network.served_stops, located).tolist()
    for stop in served:
        yield "stops", places.id[stop], stop_row(places, stop)
    for line in scenario.network.lines:
        yield "routes", line.id, route_row(line) | {"agency_id": "1"}
    for i in np.flatnonzero(np.isin(walks.start, served) & np.isin(walks.end, served)).tolist():
        ends = {"from_stop_id": places.id[walks.start[i]], "to_stop_id": places.id[walks.end[i]]}
        rule = {"transfer_type": "2", "min_transfer_time": f"{walks.minutes[i] * 60:.0f}"}
        yield "transfers", str(ends), ends | rule
