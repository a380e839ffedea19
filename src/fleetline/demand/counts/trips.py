"""Estimate stop-to-stop trips from counts that name a line or a vehicle trip."""

from collections.abc import Callable

import polars as pl

from fleetline.demand.counts.by_line import groups_by_line
from fleetline.demand.counts.by_trip import groups_by_trip
from fleetline.demand.counts.fitting import CountGroup, estimate_trips
from fleetline.demand.counts.table import Counts
from fleetline.demand.day.timing import are_whole_days, refuse_days
from fleetline.demand.doubts import warn_of_uncounted_lines
from fleetline.demand.places import Gazetteer
from fleetline.demand.records import Records
from fleetline.model.settings import Settings


def records_along_lines(
    counts: Counts, places: Gazetteer, places_of_day: Callable[[], Gazetteer], settings: Settings
) -> Records:
    """Fit each trip's or line's counts along its stops.

    Whole days' counts are fitted on the whole day's network. Every period then has the same
    estimate, so that their parts of it add up.
    """
    table = counts.table
    has_trip = pl.col("trip_id").is_not_null() & counts.by_trip
    of_trips, of_lines = counts.frame.filter(has_trip), counts.frame.filter(~has_trip)
    groups: list[CountGroup] = []
    other_dates = 0.0
    if len(of_trips):
        refuse_days(settings, f"{table.name} has counts by trip, which give one day's riders")
        groups, other_dates = groups_by_trip(counts.with_rows(of_trips), of_lines, places, settings)
    is_of_day = pl.col("time").is_null() & are_whole_days(counts.whole_days, settings)
    groups += groups_by_line(counts.with_rows(of_lines.filter(~is_of_day)), places, settings)
    fits = [(groups, places)]
    if len(of_day := of_lines.filter(is_of_day)):
        day = places_of_day()
        fits.append((groups_by_line(counts.with_rows(of_day), day, settings), day))
    if len(of_lines):
        counted = {group.line for groups, _ in fits for group in groups}
        warn_of_uncounted_lines(table.name, "counts", places.network, counted, table.findings)
    return Records(
        table.name,
        estimate_trips(fits, table),
        instants=counts.by_trip,
        estimated=True,
        titles=(counts.title("stop"),) * 2,
        other_dates=other_dates,
        whole_days=counts.whole_days,
    )
