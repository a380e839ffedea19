"""Add to a freshly read study what planning must know of its feed: its blocks and its spans."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from fleetline.model.demand import Trips
from fleetline.model.network import ANY_TIME
from fleetline.model.scenario import Scenario
from fleetline.service.scheduler import Scheduler


def with_todays_blocks(periods: Sequence[Scenario]) -> Iterator[Scenario]:
    """Give periods that share a feed its blocks, and today's vehicles and hours.

    Published trips that have no block are chained here once, so that later schedulers need not.
    """
    if not periods[0].published:
        yield from periods
        return
    scheduler = Scheduler(periods)
    published = replace(periods[0].published, blocks=scheduler.block_builder.published_blocks)
    trips = scheduler.blocked_trips(scheduler.retimings([period.given_plan for period in periods]))
    for number, period in enumerate(periods):
        settings = period.settings
        if settings.network.gtfs:
            vehicles = scheduler.counter.peak(scheduler.block_builder.as_published, number)
            settings = settings.changing("network", feed_vehicles=vehicles)
        use = scheduler.counter.todays_use(trips, number)
        yield replace(period, settings=settings, published=published, todays_use=use)


def with_slices_matched(scenario: Scenario) -> Scenario:
    """Match each slice of the demand to the departures that run in it.

    That matters where a line runs in only a part of the period. Slices with the same trips and the
    same departures, both today and after any changes, still share one `Trips`, so that they are
    assigned once.
    """
    if not any(line.published or line.span != ANY_TIME for line in scenario.network.lines):
        return scenario
    now, today = scenario.departures, scenario.baseline.departures
    todays = np.hstack((today.published, today.awaited))
    todays = np.broadcast_to(todays, (len(now.published), todays.shape[1]))
    departures = np.hstack((now.published, now.awaited, now.within_span, todays))
    rows = [row.tobytes() for row in departures]
    starts_min = scenario.settings.period.edges_min[:-1]
    copies: dict[tuple[Trips, int], Trips] = {}
    slices = []
    for demand_slice in scenario.demand.slices:
        part = rows.index(rows[starts_min.index(demand_slice.start_min)])
        trips = copies.setdefault((demand_slice.trips, part), replace(demand_slice.trips))
        slices.append(replace(demand_slice, trips=trips, part=part))
    return replace(scenario, demand=replace(scenario.demand, slices=tuple(slices)))
