"""Give a proposed timetable today's ids, for the stops and the lines that it shares with today."""

from collections import Counter
from collections.abc import Callable, Iterator, Set
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fleetline.model.arrays import Ints
from fleetline.model.notes import Note, note
from fleetline.model.places import Places, Walks
from fleetline.model.text import numbered
from fleetline.model.timetable import NEW, Timetable

# A stop that is surveyed again moves by less than this, and the next one along a street is further.
_SAME_SPOT_M = 50
# A stop that keeps its id or its station may move this far, as from one end of a platform to the
# other. Beyond that it is another stop, to which its passengers must walk.
_MOVED_M = 250


class Matched(NamedTuple):
    timetable: Timetable
    new_stops: Places
    notes: list[Note]


def in_todays_ids(proposed: Timetable, today: Timetable, taken: Set[str]) -> Matched:
    """A stop that matches none of today's keeps its id, unless that is `taken` by another place."""
    match = _match_stops(proposed.places, today)
    is_new = match == NEW
    new = proposed.places.take(np.flatnonzero(is_new))
    new = replace(new, id=tuple(_unlike(stop, taken, set(new.id)) for stop in new.id))
    match[is_new] = len(today.places) + np.arange(len(new))
    used, number = np.unique(match, return_inverse=True)
    places = today.places.followed_by(new).take(used)
    ids = _match_lines(proposed, today)
    lines = [ids.get(n) or _unlike(n, {*today.lines}, {*proposed.lines}) for n in proposed.lines]
    timetable = replace(
        proposed,
        places=places,
        lines=tuple(lines),
        names={new: proposed.name_of(old) for new, old in zip(lines, proposed.lines, strict=True)},
        calls=[replace(calls, stops=number[calls.stops]) for calls in proposed.calls],
        walks=_renumbered(proposed.walks, number),
        closure_walks=_renumbered(proposed.closure_walks, number),
        transfers=tuple(
            rule._replace(from_stop=int(number[rule.from_stop]), to_stop=int(number[rule.to_stop]))
            for rule in proposed.transfers
        ),
    )
    served = served_stops(proposed)
    renamed = {line: today.name_of(line) for given, line in ids.items() if given != line}
    notes = [note("proposal-lines-by-name", lines=renamed)] if renamed else []
    notes += _stop_notes(proposed.places, places, number, served[~is_new[served]])
    if len(added := number[served[is_new[served]]]):
        notes.append(note("proposal-stops-new", stops=places.names_at(added), count=len(added)))
    return Matched(timetable, new, notes)


def served_stops(timetable: Timetable) -> Ints:
    """Return the stops at which passengers can board or leave some trip."""
    running = (timetable.calls[i].in_service for i in np.unique(timetable.trips.calls))
    stops = [calls.stops[calls.pickup | calls.drop_off] for calls in running if calls]
    return np.unique(np.concatenate([np.zeros(0, np.int64), *stops]))


def _stop_notes(given: Places, places: Places, number: Ints, matched: Ints) -> Iterator[Note]:
    pairs = [(given.id[stop], places.id[number[stop]]) for stop in matched]
    if others := [pair for pair in pairs if pair[0] != pair[1]]:
        example, todays = others[0]
        yield note("proposal-stops-by-position", count=len(others), given=example, matched=todays)


def _unlike(name: str, taken: Set[str], others: Set[str]) -> str:
    free = (each for each in numbered(f"{name}-new") if each not in taken | others)
    return next(free) if name in taken else name


def _match_stops(given: Places, today: Timetable) -> Ints:
    """Return today's number of each given stop, or NEW.

    An id decides only where the positions agree, since renumbering may hand it to another stop.
    """
    places = today.places
    by_id = np.array([places.index.get(stop, NEW) for stop in given.id])
    moved_m = np.linalg.norm(given.points - places.points[by_id], axis=1)
    match = np.where(moved_m > _SAME_SPOT_M, NEW, by_id)
    is_free = ~np.isin(np.arange(len(places)), match)
    is_idle = ~np.isin(np.arange(len(places)), served_stops(today))
    stations, names = np.array(places.station), np.array(places.public_name)
    for stop in np.flatnonzero(match == NEW).tolist():
        metres = np.linalg.norm(places.points - given.points[stop], axis=1)
        is_named = (stations == given.station[stop]) | (names == given.public_name[stop])
        is_there = metres <= _SAME_SPOT_M
        has_moved = (metres <= _MOVED_M) & (is_named | (np.arange(len(places)) == by_id[stop]))
        if len(fitting := np.flatnonzero(is_free & (is_there | has_moved))):
            ranks = metres[fitting], ~is_there[fitting], is_idle[fitting]
            match[stop] = fitting[np.lexsort(ranks)[0]]
    return match


def _match_lines(given: Timetable, today: Timetable) -> dict[str, str]:
    """Return today's id of each given line that has one, by the likenesses below in turn. A line
    that runs comes before one that does not, since feeds often hold one for each season."""

    def name(timetable: Timetable, line: str) -> str:
        return " ".join(timetable.name_of(line).casefold().split())

    def short_name(timetable: Timetable, line: str) -> str:
        return name(timetable, line).partition(" ")[0]

    def number(timetable: Timetable, line: str) -> str:
        word = short_name(timetable, line)
        return word if any(map(str.isdigit, word)) else ""

    likenesses: list[Callable[[Timetable, str], str]] = [
        lambda timetable, line: f"{line} {name(timetable, line)}",
        name,
        number,
        lambda _, line: line,
        short_name,
    ]
    found: dict[str, str] = {}
    running = [[each.lines[line] for line in np.unique(each.trips.line)] for each in (given, today)]
    for lines, todays in (running, (given.lines, today.lines)):
        for likeness in likenesses:
            ours = {line: likeness(given, line) for line in lines if line not in found}
            theirs = {n: likeness(today, n) for n in todays if n not in found.values()}
            uses = Counter([*ours.values(), *theirs.values()])
            by_key = {key: line for line, key in theirs.items() if key and uses[key] == 2}
            found |= {line: by_key[key] for line, key in ours.items() if key in by_key}
    return found


def _renumbered(walks: Walks, number: Ints) -> Walks:
    """Where two stops became one, the quicker of their walks stays."""
    slowest_first = np.argsort(-walks.minutes, kind="stable")
    ends = number[walks.start][slowest_first], number[walks.end][slowest_first]
    minutes = Walks(*ends, walks.minutes[slowest_first]).by_ends()
    return Walks.of({pair: walk for pair, walk in minutes.items() if pair[0] != pair[1]})
