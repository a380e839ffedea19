"""Finish a demand that was read as totals or as counts."""

from fleetline.model.demand import DayTrips
from fleetline.model.progress import Progress
from fleetline.model.scenario import Scenario


def with_estimates(scenario: Scenario, progress: Progress) -> Scenario:
    """Turn totals or counted trips into trips that can be assigned. Leave other demand alone.

    Each method is imported only when it is needed, since most demand needs neither.
    """
    demand = scenario.demand
    if demand.totals:
        from fleetline.demand.estimation.totals import with_trips_from_totals

        return with_trips_from_totals(scenario, progress)
    if demand.counted:
        from fleetline.demand.estimation.counted import with_choice_where_counts_allow

        return with_choice_where_counts_allow(scenario)
    return scenario


def day_trips(whole: Scenario, progress: Progress) -> DayTrips:
    """Estimate the trips of a scenario whose one slice is a whole day, and what they board."""
    from fleetline.demand.estimation.totals import first_boardings, with_trips_from_totals

    whole = with_trips_from_totals(whole, progress)
    (day,) = whole.demand.slices
    return DayTrips(day.trips, *first_boardings(whole, day.trips), whole.notes)
