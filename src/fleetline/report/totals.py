"""Add up the figures of a service, in one period and over a day."""

from collections.abc import Mapping, Sequence

import polars as pl

from fleetline.model.outcome import Outcome
from fleetline.report.figures import over_periods

TOTALS = (
    *("cost", "vehicles", "lost_revenue", "unserved", "trips", "unreachable", "boardings"),
    *("perceived_minutes", "wait_minutes", "ride_minutes", "walk_minutes", "gap", "vehicle_hours"),
    *("vehicle_km", "running_cost", "running_hours"),
)
# These come after all other columns in a table, whose released columns keep their places.
TRIP_TOTALS = ("vehicle_trips", "over_limit")


def totals_of(outcome: Outcome) -> dict[str, float]:
    """Return an outcome's figures, under the names in `TOTALS` and `TRIP_TOTALS`."""
    slices = outcome.scenario.demand.slices
    resources = outcome.resources
    trips = (float(s.trips.per_hour.sum()) * h for s, h in zip(slices, outcome.hours, strict=True))
    vehicle_trips = float(outcome.vehicle_trips.sum())
    return {
        "cost": outcome.cost,
        "vehicles": resources.vehicles,
        "lost_revenue": float(outcome.lost_revenue.sum()),
        "unserved": float(outcome.unserved.sum()),
        "trips": sum(trips),
        "unreachable": outcome.unreachable,
        "boardings": outcome.total(lambda flows, _: flows.boardings),
        "perceived_minutes": outcome.perceived_minutes,
        "wait_minutes": outcome.wait_minutes,
        "ride_minutes": outcome.total(lambda flows, _: flows.ride_minutes),
        "walk_minutes": outcome.total(lambda flows, _: flows.walk_minutes),
        "gap": outcome.gap,
        "vehicle_hours": resources.vehicle_hours,
        "vehicle_km": resources.vehicle_km,
        "running_cost": resources.running_cost,
        "running_hours": resources.running_hours,
        "vehicle_trips": vehicle_trips,
        "over_limit": float(outcome.trips_over_limit.sum()) / (vehicle_trips or 1),
    }


def day_totals(periods: Sequence[Mapping[str, float]]) -> dict[str, float]:
    keys = (*TOTALS, *TRIP_TOTALS)
    rows = pl.DataFrame({key: [period[key] for period in periods] for key in keys}, strict=False)
    return rows.select(over_periods(*keys)).row(0, named=True)
