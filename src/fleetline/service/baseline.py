"""Add to a freshly read study what planning must know of its feed: its blocks."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from fleetline.model.scenario import Scenario
from fleetline.service.lines.summary import lines_of, one_slice
from fleetline.service.scheduler import Scheduler


def with_todays_blocks(periods: Sequence[Scenario]) -> Iterator[Scenario]:
    """Give periods that share a feed its blocks, and today's vehicles and hours.

    Published trips that have no block are chained here once, so that later schedulers need not.
    """
    if not periods[0].published:
        yield from periods
        return
    published = periods[0].published
    if len(periods) > 1:
        first, last = periods[0].settings, periods[-1].settings
        whole = one_slice(first.period.span_s[0], last.period.span_s[1])
        lines = lines_of(published.timetable, whole, first.network.layover_min)
        layovers_min = {line: found.published.layover_min for line, found in lines.items()}
        published = replace(published, layovers_min=layovers_min)
    scheduler = Scheduler([replace(period, published=published) for period in periods])
    published = replace(published, blocks=scheduler.block_builder.published_blocks)
    trips = scheduler.blocked_trips(scheduler.retimings([period.given_plan for period in periods]))
    for number, period in enumerate(periods):
        settings = period.settings
        if settings.network.gtfs:
            vehicles = scheduler.counter.peak(scheduler.block_builder.as_published, number)
            settings = settings.changing("network", feed_vehicles=vehicles)
        use = scheduler.counter.todays_use(trips, number)
        yield replace(period, settings=settings, published=published, todays_use=use)
