"""What a study needs to know of today's feed before it plans: its blocks, and its spans."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from fleetline.model.demand import Trips
from fleetline.model.scenario import Scenario, sharing_a_feed
from fleetline.timetabling.scheduler import Scheduler


def with_todays_blocks(periods: Mapping[str, Scenario]) -> dict[str, Scenario]:
    """Trips that have no block are chained once, and today's vehicles and hours are counted."""
    counted: dict[str, Scenario] = {}
    for group in sharing_a_feed(periods):
        scenarios = list(group.values())
        if not scenarios[0].published:
            counted |= group
            continue
        scheduler = Scheduler(scenarios)
        published = replace(scenarios[0].published, blocks=scheduler.blocking.blocks)
        duties = scheduler.duties(scheduler.changes([period.today for period in scenarios]))
        for k, (name, period) in enumerate(group.items()):
            settings, use = period.settings, scheduler.count.todays_use(duties, k)
            if settings.network.gtfs:
                vehicles = scheduler.count.peak(scheduler.blocking.duties, k)
                settings = settings.changing("network", feed_vehicles=vehicles)
            counted[name] = replace(period, settings=settings, published=published, todays_use=use)
    return counted


def with_spans(scenario: Scenario) -> Scenario:
    """Each slice of the demand is told which part of the period it meets, where some line runs in
    only some of them."""
    by_part, slices = scenario.departures.published, scenario.demand.slices
    if not any(line.published for line in scenario.network.lines):
        return scenario
    _, first, alike = np.unique(by_part, axis=0, return_index=True, return_inverse=True)
    starts_min = scenario.settings.period.edges_min[:-1]
    copies: dict[tuple[Trips, int], Trips] = {}
    parted = []
    for piece in slices:
        part = int(first[alike.ravel()[starts_min.index(piece.start_min)]])
        trips = copies.setdefault((piece.trips, part), replace(piece.trips))
        parted.append(replace(piece, trips=trips, part=part))
    return replace(scenario, demand=replace(scenario.demand, slices=tuple(parted)))
