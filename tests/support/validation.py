"""What other people's tools make of a feed."""

import itertools
from collections import defaultdict

import gtfs_guru
import gtfs_kit
import numpy as np


def errors(path):
    return {notice.code for notice in gtfs_guru.validate(str(path)).errors()}


def departures(path, date):
    """By gtfs-kit: the route, direction, start and end of each trip, in minutes."""
    return sorted(
        (route, way, start + times[0], start + times[-1])
        for route, way, _, times, starts, *_ in runs(path, date)
        for start in starts
    )


def passings(path, date):
    """By gtfs-kit: when vehicles leave each stop for the next, by route, direction and both stops.

    A vehicle counts once, however often it comes by. Blank times are filled in stop by stop.
    """
    found = defaultdict(set)
    for route, way, stops, times, starts, *_ in runs(path, date):
        firsts = dict(reversed(list(zip(itertools.pairwise(stops), times, strict=False))))
        for (a, b), time in firsts.items():
            found[route, way, a, b] |= {(start + time, stops, start) for start in starts if a != b}
    return {key: sorted(time for time, *_ in runs) for key, runs in found.items()}


def runs(path, date):
    """Each trip's route, direction, stops, minutes from its start, starts, id and block."""
    feed = gtfs_kit.read_feed(path, dist_units="km")
    trips = feed.get_trips(date.replace("-", ""))
    rows = feed.stop_times[feed.stop_times["trip_id"].isin(trips["trip_id"])]
    calls = defaultdict(list)
    for row in rows.sort_values("stop_sequence").itertuples():
        calls[row.trip_id].append(row)
    windows = {} if feed.frequencies is None else dict(list(feed.frequencies.groupby("trip_id")))
    for trip in trips.itertuples():
        of_trip = calls[trip.trip_id]
        timed = [i for i, call in enumerate(of_trip) if isinstance(call.arrival_time, str)]
        if len(timed) < 2:  # One stop makes no trip.
            continue
        clocks = [of_trip[i].departure_time for i in timed[:-1]] + [of_trip[timed[-1]].arrival_time]
        seconds = np.array([_seconds(clock) for clock in clocks])
        seconds += 86_400 * (seconds < seconds[0] - 43_200)  # a clock that wraps at midnight
        kept = range(timed[0], timed[-1] + 1)
        starts = {seconds[0]}
        if trip.trip_id in windows:
            starts = {
                start
                for r in windows[trip.trip_id].itertuples()
                if r.headway_secs > 0
                for start in range(_seconds(r.start_time), _seconds(r.end_time), r.headway_secs)
            }
        yield (
            trip.route_id,
            str(getattr(trip, "direction_id", "")),
            tuple(of_trip[i].stop_id for i in kept),
            (np.interp(kept, timed, seconds - seconds[0]) / 60).tolist(),
            [start / 60 for start in starts],
            trip.trip_id,
            block if isinstance(block := getattr(trip, "block_id", None), str) else None,
        )


def _seconds(clock):
    hours, minutes, seconds = map(int, clock.split(":"))
    return 3600 * hours + 60 * minutes + seconds
