"""Finish a plan's trips and blocks as a `Service`, to export and to follow passengers on."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fleetline.model.arrays import Bools, Floats, Ints
from fleetline.model.directions import is_loop
from fleetline.model.network import Network
from fleetline.model.service import Blocks, Retimings, Service, whole_day
from fleetline.model.timetable import MUST_ALIGHT, NEW, NO_BLOCK, UNLINKED, Timetable, VehicleTrips
from fleetline.service.bands.reading import read_bands
from fleetline.service.merged_network import merged_timetable
from fleetline.service.scheduler import Scheduler
from fleetline.service.tuning import CONTINUATION_S
from fleetline.service.vehicles.numbering import vehicle_numbers
from fleetline.service.vehicles.trip_table import TripTable


def make_service(scheduler: Scheduler, by_line: Sequence[Retimings]) -> Service:
    """Build the whole timetable, with numbered vehicles, from each two-way line's retimings."""
    revision, too_close = scheduler.combined_revision(by_line)
    trips, blocks = scheduler.block_builder.whole_service(revision.withdrawn, revision.added)
    published, trips, withdrawn = _against_the_feed(scheduler, trips, revision.withdrawn)
    vehicle = vehicle_numbers(trips, blocks, published)
    rows = _timetable_rows(published, trips, "plan", vehicle)
    timetable = replace(published, calls=scheduler.published.calls, trips=rows)
    networks = [period.network for period in scheduler.periods]
    parted = _parted_trips(timetable, published)
    timetable = _with_links(timetable, published, trips["template"], parted, networks)

    counted = scheduler.blocked_trips(by_line)
    notes = []
    if len(too_close):
        in_service = trips[trips["in_service"]]
        notes.append(scheduler.separation.note_on(in_service, too_close, published.places))
    # A parted trip keeps its link on other days, so it too must be exported as a copy.
    reblocked = (
        _needs_new_block_id(published, trips, blocks, vehicle, withdrawn, scheduler.span_s) | parted
    )
    return Service(
        timetable=timetable,
        next_trip=blocks.next_trip,
        deadhead_s=_deadheads_s(scheduler, timetable, trips, blocks.next_trip),
        template=trips["template"],
        reblocked=reblocked,
        continued=_continued(
            scheduler, by_line, _with_stated_blocks(timetable, published, reblocked)
        ),
        replaced=np.setdiff1d(withdrawn, trips["published"]),
        vehicles=max(scheduler.counter.peak(counted, i) for i in range(len(scheduler.periods))),
        span_s=scheduler.span_s,
        bands=read_bands(whole_day(timetable, scheduler.periods[0].baseline.published)),
        notes=notes,
    )


def _deadheads_s(
    scheduler: Scheduler, timetable: Timetable, trips: TripTable, next_trip: Ints
) -> Floats:
    """Estimate the deadhead after each trip. A feed's blocks do not say how much of a gap is one,
    so the operator's and the new ones are estimated alike, and take at most their gap."""
    deadhead_s = np.zeros(len(trips))
    moves = (next_trip >= 0) & (trips["destination"] != trips["origin"][next_trip])
    for trip, following in zip(np.flatnonzero(moves), next_trip[moves], strict=True):
        stops = int(timetable.last_stop[trip]), int(timetable.first_stop[following])
        estimate_s = scheduler.reviser.deadhead_rules.estimate_s(int(trips["line"][trip]), *stops)
        gap_s = trips["start_s"][following] - trips["end_s"][trip]
        deadhead_s[trip] = min(estimate_s, max(gap_s, 0))
    return deadhead_s


def _against_the_feed(
    scheduler: Scheduler, trips: TripTable, withdrawn: Ints
) -> tuple[Timetable, TripTable, Ints]:
    """Return the feed as it was read, with `trips` and `withdrawn` in its numbers. They differ from
    the scheduler's where changes have given lines new spans."""
    feed = scheduler.periods[0].published
    if not (feed and feed.edit):
        return scheduler.published.timetable, trips, withdrawn
    edit = feed.edit
    trips = trips.copy()
    # NEW indexes the last entry, and so stays NEW.
    trips["published"] = np.append(edit.published, NEW)[trips["published"]]
    trips["template"] = np.append(edit.template, NEW)[trips["template"]]
    withdrawn = np.union1d(edit.withdrawn, edit.published[withdrawn])
    networks = [period.network for period in scheduler.periods]
    return merged_timetable(networks, edit.as_read), trips, withdrawn[withdrawn != NEW]


def _continued(
    scheduler: Scheduler, by_line: Sequence[Retimings], timetable: Timetable
) -> Timetable:
    """Continue the headways after each period, unless a feed says what runs then."""
    if scheduler.periods[0].published:
        return timetable
    later = scheduler.reviser.continuation(by_line, CONTINUATION_S)
    no_blocks = np.full(len(later), NO_BLOCK)
    rows = _timetable_rows(scheduler.published.timetable, later, "later", no_blocks)
    rows = timetable.trips.followed_by(rows)
    return replace(timetable, trips=rows.take(np.argsort(rows.start_s, kind="stable")))


def _needs_new_block_id(
    published: Timetable,
    trips: TripTable,
    blocks: Blocks,
    vehicle: Ints,
    withdrawn: Ints,
    span_s: tuple[int, int],
) -> Bools:
    """Whether each published trip must be exported with its `vehicle` as a new `block_id`."""
    stated = np.append(published.trips.block, NO_BLOCK)[trips["published"]]
    # A trip with no block needs one where it would leave a hole in a block of new trips.
    is_new, following = trips["published"] == NEW, blocks.next_trip
    among_new = (following >= 0) & np.isin(np.arange(len(trips)), following)
    among_new &= np.isin(trips["published"], withdrawn) & np.isin(vehicle, vehicle[is_new])
    # So does any that is counted on a line with new trips, or a reader would chain it otherwise.
    until_s = np.where(following >= 0, trips["start_s"][following], trips["end_s"])
    is_counted = (trips["start_s"] < span_s[1]) & (until_s > span_s[0])
    is_counted[following[is_counted & (following >= 0)]] = True
    among_new |= is_counted & np.isin(trips["line"], trips["line"][is_new])
    # A row of frequencies.txt cannot have one.
    among_new &= np.append(np.isnan(published.trips.headway_s), False)[trips["published"]]
    needs_id: Bools = ((stated != NO_BLOCK) | among_new) & (stated != vehicle)
    return needs_id


def _timetable_rows(
    published: Timetable, trips: TripTable, prefix: str, vehicle: Ints
) -> VehicleTrips:
    """Convert `trips` to a timetable's rows. New ones get the ids `prefix-1`, `prefix-2`, etc."""
    is_new = trips["published"] == NEW
    ids = [f"{prefix}-{number}" for number in range(1, is_new.sum() + 1)]
    columns = (trips[column][is_new] for column in ("line", "calls", "start_s", "direction"))
    published_and_new = published.trips.followed_by(VehicleTrips.planned(ids, *columns))
    rows = np.where(is_new, len(published.trips) + np.cumsum(is_new) - 1, trips["published"])
    return replace(published_and_new.take(rows), block=vehicle)


def _parted_trips(timetable: Timetable, published: Timetable) -> Bools:
    """Mark each linked trip whose vehicle no longer goes on to the trip that follows it today,
    although both still run."""
    number = timetable.trips.published
    todays_next = np.append(published.next_in_block, NEW)[number]
    planned_next = np.append(number, NEW)[timetable.next_in_block]
    both_stay = (todays_next >= 0) & np.isin(todays_next, number)
    parted: Bools = (timetable.trips.link != UNLINKED) & both_stay & (planned_next != todays_next)
    return parted


def _with_links(
    timetable: Timetable,
    published: Timetable,
    template: Ints,
    parted: Bools,
    networks: Sequence[Network],
) -> Timetable:
    """Give each trip its template's kind of link. The link is to its vehicle's next trip if either
    of the two is new, or if the trip is `parted` from the one that follows it today.

    The passengers of a ring that a table says is no loop must alight at its end.
    """
    trips = timetable.trips
    is_new = trips.published == NEW
    no_loops = [
        timetable.lines.index(network.lines[pattern.line].id)
        for network in networks
        for pattern in network.patterns
        if not pattern.loop and not pattern.published and is_loop(pattern.stops)
    ]
    link = np.append(published.trips.link, UNLINKED)[template]
    link[is_new & np.isin(trips.line, no_loops)] = MUST_ALIGHT

    following = timetable.next_in_block
    is_relinked = (link != UNLINKED) & (following >= 0) & (is_new | is_new[following] | parted)
    staying = set(zip(trips.line[~is_new].tolist(), trips.start_s[~is_new].tolist(), strict=True))
    pairs = zip(trips.line.tolist(), trips.linked_s.tolist(), strict=True)
    keeps_link = np.array([pair in staying for pair in pairs], np.bool_) & ~parted
    linked_s = np.select(
        [keeps_link, is_relinked], [trips.linked_s, trips.start_s[following]], np.nan
    )
    link[np.isnan(linked_s)] = UNLINKED
    return replace(timetable, trips=replace(trips, link=link, linked_s=linked_s))


def _with_stated_blocks(timetable: Timetable, published: Timetable, reblocked: Bools) -> Timetable:
    """Keep only the blocks that the exported feed states, since passengers know of no others."""
    trips = timetable.trips
    was_stated = np.append(published.trips.block != NO_BLOCK, True)[trips.published]
    block = np.where(was_stated | reblocked, trips.block, NO_BLOCK)
    return replace(timetable, trips=replace(trips, block=block))
