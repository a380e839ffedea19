"""Small GTFS feeds of our own."""

import itertools
import math
import zipfile
from pathlib import Path

from tests.support.studies import study, write

DATE = "2025-03-04"  # a Tuesday
CALENDAR = (
    "service_id,monday,tuesday,wednesday,thursday,friday,saturday,sunday,start_date,end_date\n"
)
STOP_TIMES = "trip_id,arrival_time,departure_time,stop_id,stop_sequence\n"
TRIPS = "route_id,service_id,trip_id,direction_id\n"
TRANSFERS = (
    "from_stop_id,to_stop_id,transfer_type,min_transfer_time,from_route_id,to_route_id,"
    "from_trip_id,to_trip_id\n"
)
FREQUENCIES = "trip_id,start_time,end_time,headway_secs\n"
# A, B, C and D lie on a meridian: A to B is 1.112 km, and B to C twice that.
STOPS = (
    "stop_id,stop_name,stop_lat,stop_lon\nA,Ash,50.00,5\nB,Birch,50.01,5\n"
    "C,Cedar,50.03,5\nD,Dune,50.04,5\n"
)


def clock(minutes):
    hours, rest = divmod(round(minutes * 60), 3600)
    return f"{hours:02}:{rest // 60:02}:{rest % 60:02}"


def trip(
    stops,
    start,
    *,
    step=5,
    route="R",
    way="",
    block="",
    service="week",
    id=None,
    ride=True,
    held=(),
):
    """A trip that takes `step` minutes from each stop to the next, or those in a list, and is
    `held` for some minutes more at some stops."""
    steps = step if isinstance(step, list) else [step] * (len(stops) - 1)
    dwells = [0, *(dict(held).get(stop, 0) for stop in stops[1:-1]), 0]
    times = list(itertools.accumulate(map(sum, zip(steps, dwells, strict=False)), initial=start))
    name = id or f"{route}{''.join(stops)}{start}{service}"
    rules = "0,0" if ride else "1,1"
    calls = (
        f"{name},{clock(time)},{clock(time + dwells[i])},{stop},{i},{rules}\n"
        for i, (stop, time) in enumerate(zip(stops, times, strict=True))
    )
    return f"{route},{service},{name},{way},{block}\n", "".join(calls)


def trip_files(*trips):
    """trips.txt and stop_times.txt for what `trip` makes."""
    return {
        "trips": TRIPS.replace("\n", ",block_id\n") + "".join(row for row, _ in trips),
        "stop_times": STOP_TIMES.replace("\n", ",pickup_type,drop_off_type\n")
        + "".join(calls for _, calls in trips),
    }


def every(headway, stops, *, first=360, last=660, **options):
    count = int((last - first) / headway) + 1
    return [trip(stops, first + i * headway, **options) for i in range(count)]


def both_ways(headway, stops, *, first=300, turn=5, **options):
    """For eight hours, with `turn` minutes at the far end."""
    back = first + options.get("step", 5) * (len(stops) - 1) + turn
    ways = (stops, first), (stops[::-1], back)
    return [
        trip
        for way, (route, start) in enumerate(ways)
        for trip in every(headway, route, first=start, last=start + 480, way=way, **options)
    ]


def in_blocks(headway, stops, *, first=300, turn=5, **options):
    """The same, with each vehicle taking the first departure that it is back for."""
    vehicles = math.ceil(2 * (options.get("step", 5) * (len(stops) - 1) + turn) / headway)
    return [
        trip
        for vehicle in range(vehicles)
        for trip in both_ways(
            vehicles * headway,
            stops,
            first=first + vehicle * headway,
            turn=turn,
            block=f"{options.get('route', 'R')}{vehicle}",
            **options,
        )
    ]


def demand(*rows):
    """The table for rows such as "A,C,100"."""
    return {"demand": "origin,destination,trips\n" + "".join(f"{row}\n" for row in rows)}


def timetable(*runs):
    """trips.txt and stop_times.txt for runs of (route, direction, stops, minute of departure)."""
    trips, calls = TRIPS, STOP_TIMES
    for number, (route, direction, stops, start) in enumerate(runs):
        trips += f"{route},week,t{number},{direction}\n"
        for i, stop in enumerate(stops):
            calls += f"t{number},{clock(start + 5 * i)},{clock(start + 5 * i)},{stop},{i + 1}\n"
    return {"trips": trips, "stop_times": calls}


EVERY_20 = [
    ("R", way, stops, start)
    for way, stops in enumerate(("ABC", "CBA"))
    for start in range(420, 600, 20)
]
FILES = {
    "agency": "agency_id,agency_name,agency_url,agency_timezone\nop,Operator,https://example.com,Europe/Paris\n",
    "routes": "route_id,agency_id,route_short_name,route_type\nR,op,R,3\nS,op,S,0\n",
    "stops": STOPS,
    "calendar": CALENDAR + "week,1,1,1,1,1,0,0,20250101,20251231\n",
    **timetable(*EVERY_20),
}


MORE_STOPS = STOPS + "E,Elm,50.04,5.03\nX,Spur,50.01,5.01\nY,Yard,49.98,5\n"
BUSES = "route_id,agency_id,route_short_name,route_type\nR,op,R,3\nS,op,S,3\nT,op,T,3\n"


def service(*trips, settings=None, tables=None, **files):
    """The scenario of these trips, on more stops and routes than `FILES` has."""
    files = {"stops": MORE_STOPS, "routes": BUSES} | trip_files(*trips) | files
    return feed_study(settings, tables, **files)


def write_feed(name="feed.zip", inside="", **files):
    with zipfile.ZipFile(name, "w", zipfile.ZIP_DEFLATED) as archive:
        for role, content in (FILES | files).items():
            if content is not None:
                archive.writestr(f"{inside}{role}.txt", content)
    return Path(name)


def feed_settings(settings=None):
    network = {
        "network.lines": None,
        "network.line_stops": None,
        "network.gtfs": "feed.zip",
        "network.date": DATE,
    }
    return network | (settings or {})


def feed_study(settings=None, tables=None, **files):
    write_feed(**files)
    return study(feed_settings(settings), **(tables or {}))


def write_feed_study(settings=None, tables=None, **files):
    write_feed(**files)
    return write(feed_settings(settings), **(tables or {}))


def patterns(scenario):
    """Each pattern's share, by its line and its stops."""
    network = scenario.network
    return {
        (network.lines[p.line].id, "".join(network.places.id[s] for s in p.stops)): p.share
        for p in network.patterns
    }


def headways(scenario):
    return {line.id: line.headway_min for line in scenario.network.lines}


def walks(scenario):
    ids, paths = scenario.network.places.id, scenario.network.walks
    return {
        (ids[a], ids[b]): m for a, b, m in zip(paths.start, paths.end, paths.minutes, strict=True)
    }
