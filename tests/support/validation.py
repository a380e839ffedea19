"""What other people's tools make of a feed."""

import gtfs_guru
import gtfs_kit


def errors(path):
    return {notice.code for notice in gtfs_guru.validate(str(path)).errors()}


def departures(path, date):
    """By gtfs-kit: the route, direction, start and end of each trip, in minutes."""
    feed = gtfs_kit.read_feed(path, dist_units="km")
    trips = feed.get_trips(date.replace("-", ""))
    calls = feed.stop_times[feed.stop_times["trip_id"].isin(trips["trip_id"])].sort_values(
        "stop_sequence"
    )
    calls = calls.dropna(subset="arrival_time")
    calls = calls[calls.duplicated("trip_id", keep=False)]  # One stop makes no trip.
    ends = calls.groupby("trip_id").agg(
        start=("departure_time", "first"), end=("arrival_time", "last")
    )
    windows = {} if feed.frequencies is None else dict(list(feed.frequencies.groupby("trip_id")))
    found = []
    for trip in trips.join(ends, on="trip_id", how="inner").itertuples():
        start, end = _seconds(trip.start), _seconds(trip.end)
        end += 86_400 * (end < start - 43_200)  # a clock that wraps at midnight
        starts = {start}
        if trip.trip_id in windows:
            rows = (row for row in windows[trip.trip_id].itertuples() if row.headway_secs > 0)
            starts = {
                s
                for r in rows
                for s in range(_seconds(r.start_time), _seconds(r.end_time), r.headway_secs)
            }
        found += [
            (trip.route_id, str(getattr(trip, "direction_id", "")), s / 60, (s + end - start) / 60)
            for s in starts
        ]
    return sorted(found)


def _seconds(clock):
    hours, minutes, seconds = map(int, clock.split(":"))
    return 3600 * hours + 60 * minutes + seconds
