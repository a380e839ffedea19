"""Add to a freshly read study what planning must know of its feed: its blocks and its spans."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from fleetline.model.demand import Trips
from fleetline.model.scenario import Scenario, sharing_a_feed
from fleetline.timetabling.scheduler import Scheduler


def with_todays_blocks(periods: Mapping[str, Scenario]) -> dict[str, Scenario]:
    """Return the periods with their feed's blocks, and with today's vehicles and hours.

    Published trips that have no block are chained here once, so that later schedulers need not.
    """
    counted: dict[str, Scenario] = {}
    for group in sharing_a_feed(periods):
        scenarios = list(group.values())
        if not scenarios[0].published:
            counted |= group
            continue
        scheduler = Scheduler(scenarios)
        published = replace(scenarios[0].published, blocks=scheduler.block_builder.published_blocks)
        trips = scheduler.duties(scheduler.changes([scenario.today for scenario in scenarios]))
        for period, (name, scenario) in enumerate(group.items()):
            settings = scenario.settings
            if settings.network.gtfs:
                vehicles = scheduler.count.peak(scheduler.block_builder.as_published, period)
                settings = settings.changing("network", feed_vehicles=vehicles)
            use = scheduler.count.todays_use(trips, period)
            counted[name] = replace(
                scenario, settings=settings, published=published, todays_use=use
            )
    return counted


def with_spans(scenario: Scenario) -> Scenario:
    """Tell each slice of the demand which time slice of the feed's departures it meets.

    That matters where a line runs in only a part of the period. Slices with the same trips and the
    same departures still share one `Trips`, so that they are assigned once.
    """
    if not any(line.published for line in scenario.network.lines):
        return scenario
    departures = scenario.departures.published
    _, first, which = np.unique(departures, axis=0, return_index=True, return_inverse=True)
    first_alike = first[which.ravel()]
    starts_min = scenario.settings.period.edges_min[:-1]
    copies: dict[tuple[Trips, int], Trips] = {}
    slices = []
    for demand_slice in scenario.demand.slices:
        part = int(first_alike[starts_min.index(demand_slice.start_min)])
        trips = copies.setdefault((demand_slice.trips, part), replace(demand_slice.trips))
        slices.append(replace(demand_slice, trips=trips, part=part))
    return replace(scenario, demand=replace(scenario.demand, slices=tuple(slices)))
