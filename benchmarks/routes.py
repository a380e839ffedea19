"""Hide the end of a real line, add it again by `extend_to`, and compare its running times."""

import tempfile
import zipfile
from collections import defaultdict
from pathlib import Path

import numpy as np
import polars as pl

import fleetline
from benchmarks.cities import DATA
from benchmarks.measure import row
from fleetline.model import geometry

FEEDS = {
    "Santa Cruz": (DATA / "santa-cruz/gtfs.zip", "2024-07-17"),
    "Tampa": (DATA / "feeds/hart-tampa.zip", "2018-03-06"),
}
LINES = 10
HIDDEN_SHARE = 0.25  # of the stops of a line's commonest pattern


def scenario_of(feed, date, changes=()):
    settings = {"network.gtfs": str(feed), "network.date": date, "changes": list(changes)}
    settings |= {"period": {"start": "06:00", "end": "22:00", "slice_min": 960}}
    demand = pl.DataFrame(schema={"origin": str, "destination": str, "trips": float})
    return fleetline.from_frames(settings | {"fleet.capacity": 60}, demand=demand)


def stretches(timetable):
    """Both ends of the bus lines that have most trips and are no loops. Each is a line, the stops
    of its commonest pattern in one direction, and that pattern's trips."""
    trips, places = timetable.trips, timetable.places
    of_day = (trips.day == 0) & timetable.in_service
    lines = []
    for line in np.argsort(-np.bincount(trips.line[of_day]), kind="stable"):
        by_stops = defaultdict(list)
        for trip in np.flatnonzero(of_day & (trips.line == line)):
            by_stops[tuple(timetable.calls[trips.calls[trip]].stops)].append(trip)
        ranked = sorted(by_stops, key=lambda stops: -len(by_stops[stops]))
        ranked = [
            s for s in ranked if len(s) * HIDDEN_SHARE >= 1 and not places.together(s[0], s[-1])
        ]
        back = [stops for stops in ranked if places.together(stops[-1], ranked[0][0])]
        if timetable.modes[line] == "bus" and back:
            lines.append(
                [(timetable.lines[line], list(s), by_stops[s]) for s in (ranked[0], back[0])]
            )
    return [end for ends in lines[:LINES] for end in ends]


def without(feed, line, stops, kept, places, path):
    """Write the feed without those calls of a line, in any direction, that are nearer to a hidden
    stop than to one that is kept."""
    nearest = geometry.metres(places.points[:, None], places.points[stops]).argmin(axis=1)
    hidden = [stop for stop, at in zip(places.id, nearest, strict=True) if at >= kept]
    with zipfile.ZipFile(feed) as source, zipfile.ZipFile(path, "w") as copy:
        trips, calls = (
            pl.read_csv(source.read(f"{name}.txt"), infer_schema=False)
            for name in ("trips", "stop_times")
        )
        of_line = pl.col("trip_id").is_in(trips.filter(route_id=line)["trip_id"].implode())
        calls = calls.filter(~(of_line & pl.col("stop_id").is_in(hidden)))
        for name in source.namelist():
            copy.writestr(
                name, calls.write_csv() if name == "stop_times.txt" else source.read(name)
            )


def hidden_stretches():
    """The error is that of each trip's time over the stretch, as a share of the published time."""
    for city, (feed, date) in FEEDS.items():
        today = scenario_of(feed, date).published.timetable
        errors = []
        for line, stops, rows in stretches(today):
            kept = len(stops) - round(HIDDEN_SHARE * len(stops))
            turn, *hidden = (today.places.id[stop] for stop in stops[kept - 1 :])
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder, "feed.zip")
                without(feed, line, stops, kept, today.places, path)
                again = scenario_of(path, date, [{"line": line, "extend_to": hidden, "from": turn}])
            real_s = stretch_s(today, today.trips.id[rows], len(hidden))
            found_s = stretch_s(again.published.timetable, today.trips.id[rows], len(hidden))
            errors.append(np.abs(found_s - real_s).sum() / real_s.sum())
            km, estimated_km = np.sum([each[1:] for each in again.new_segments.values()], axis=0)
            row(
                f"{city}, line {today.name_of(line)[:12]}",
                f"{real_s.mean() / 60:.1f} min published, {found_s.mean() / 60:.1f} found",
                f"error {errors[-1]:.0%}",
                f"{estimated_km / km:.0%} off known streets",
            )
        row(city, f"mean error {np.mean(errors):.1%}", f"median {np.median(errors):.1%}")


def stretch_s(timetable, ids, stops):
    """Each trip's seconds over its last so many stops. A rerouted trip keeps its id."""
    trips = timetable.trips
    rows = {trips.id[trip]: trip for trip in np.flatnonzero(trips.day == 0)}
    calls = (timetable.calls[trips.calls[rows[name]]] for name in ids)
    return np.array([each.arrival_s[-1] - each.departure_s[-1 - stops] for each in calls])
