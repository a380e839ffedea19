"""Small GTFS feeds of our own."""

import zipfile
from pathlib import Path

from tests.support.studies import study, write

DATE = "2025-03-04"  # a Tuesday
CALENDAR = (
    "service_id,monday,tuesday,wednesday,thursday,friday,saturday,sunday,start_date,end_date\n"
)
STOP_TIMES = "trip_id,arrival_time,departure_time,stop_id,stop_sequence\n"
TRIPS = "route_id,service_id,trip_id,direction_id\n"
# A, B, C and D lie on a meridian: A to B is 1.112 km, and B to C twice that.
STOPS = (
    "stop_id,stop_name,stop_lat,stop_lon\nA,Ash,50.00,5\nB,Birch,50.01,5\n"
    "C,Cedar,50.03,5\nD,Dune,50.04,5\n"
)


def clock(minutes):
    return f"{minutes // 60:02}:{minutes % 60:02}:00"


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
    ids, own = scenario.network.places.id, scenario.network.walks
    return {(ids[a], ids[b]): m for a, b, m in zip(own.start, own.end, own.minutes, strict=True)}
