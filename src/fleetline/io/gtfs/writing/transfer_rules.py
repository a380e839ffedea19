"""Carry the rules of transfers.txt that name a trip, such as timed transfers, over to new trips.

A rule for one trip holds for each of its copies. A rule between two trips holds for a copy of
either, with any trip of the other's pattern that it meets at least as closely as they did. A link,
which says whether passengers may stay aboard, holds where one vehicle runs the two in turn.
"""

from collections.abc import Sequence
from itertools import product

from fleetline.io.gtfs.writing.edited_feed import ENDS, IN_SEAT, LINKED, EditedFeed
from fleetline.io.gtfs.writing.files import Row, code, key
from fleetline.io.gtfs.writing.scheduled_trips import ScheduledTrips

_KEY = (*ENDS, "from_stop_id", "to_stop_id", "from_route_id", "to_route_id")


def trip_rules(edit: EditedFeed) -> list[Row]:
    """Return the published rows of transfers.txt that name a trip."""
    transfers = edit["transfers"]
    numbers = sorted({n for end in ENDS for rows in transfers.numbers(end).values() for n in rows})
    return [transfers.row(number) for number in numbers]


def carry_over_rules(edit: EditedFeed, rules: Sequence[Row], scheduled: ScheduledTrips) -> int:
    """Add a feed's rules for its new trips, and return how many between two trips are lost."""
    lost = 0
    added: dict[tuple[tuple[str, str], ...], Row] = {}
    for rule in rules:
        ends = {end: key(rule[end]) for end in ENDS if key(rule.get(end, ""))}
        if _is_link(rule) or not all(trip in scheduled.published for trip in ends.values()):
            continue
        if len(ends) == 2:
            found = list(scheduled.meeting(rule))
        else:
            found = [(trip,) for trip in scheduled.copies(*ends.values())]
        is_replaced = any(
            scheduled.published[trip][0] in scheduled.replaced for trip in ends.values()
        )
        if len(ends) == 2 and is_replaced and not found and scheduled.still_run(ends.values()):
            lost += 1
        for trips in found:
            if not any(map(scheduled.is_new, trips)):
                continue
            ids = (
                scheduled.names(trip, like) for trip, like in zip(trips, ends.values(), strict=True)
            )
            for pair in product(*ids):
                row = rule | dict(zip(ends, pair, strict=True))
                added.setdefault(tuple((c, row.get(c, "")) for c in _KEY), row)
    edit["transfers"].added += added.values()
    return lost


def carry_over_links(edit: EditedFeed, rules: Sequence[Row], scheduled: ScheduledTrips) -> int:
    """Link the trips that a vehicle runs in turn as today's are, and unlink those that it no longer
    does. Returns the number of trips on which passengers can no longer stay aboard, and takes
    relinked trips out of `edit.unlinked`."""
    links: dict[tuple[str, ...], Row] = {}
    outdated: set[tuple[str, str]] = set()
    seated_today, linked = set(), set()
    for rule in filter(_is_link, rules):
        first, second = ends = [key(rule.get(end, "")) for end in ENDS]
        if not all(end in scheduled.published for end in ends):
            continue
        if not scheduled.is_between_rides(first, second):
            continue
        if are_parted := scheduled.are_parted(first, second):
            outdated.update(product(edit.names_of(first), edit.names_of(second)))
        if code(rule, "transfer_type") == IN_SEAT:
            seated_today |= {
                t for t in scheduled.copies(first) if are_parted or scheduled.is_new(t)
            }
        for trips in scheduled.in_turn(first, second):
            if not (are_parted or any(map(scheduled.is_new, trips))):
                continue
            linked.add(trips[0])
            for trip, end in zip(trips, ENDS, strict=True):
                edit.unlinked -= {(name, end) for name in scheduled.kept_parts(trip)}
            for pair in product(*map(scheduled.names, trips, ends)):
                links.setdefault(pair, rule | dict(zip(ENDS, pair, strict=True)))
    still_true = [
        row
        for row in edit["transfers"].added
        if not (_is_link(row) and tuple(row.get(end) for end in ENDS) in outdated)
    ]
    edit["transfers"].added = [*still_true, *links.values()]
    return len(seated_today - linked)


def _is_link(rule: Row) -> bool:
    return code(rule, "transfer_type") in LINKED
