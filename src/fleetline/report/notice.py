"""Say what changes for passengers, line by line, in their words and with no figure of the model."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fleetline.model.clock import DAY_S, format_clock
from fleetline.model.service import Band, Service
from fleetline.model.text import amount, counted, listed
from fleetline.report.trip_changes import Ride, TripChange, rides_of

_LEAST_TRIPS = 3  # Fewer changed trips are told one by one, and not as a headway.
_MOST_TIMES = 4  # A sentence names no more times than these. The lists below it have all.
_EVEN_WITHIN_S = 60


class Way(NamedTuple):
    """What changes on a line between two termini."""

    title: str
    sentences: list[str]
    gone: list[str]  # departures from the first stop
    new: list[str]


class LineNotice(NamedTuple):
    name: str
    sentences: list[str]
    ways: list[Way]


def line_notices(
    today: Service, planned: Service, changes: Iterable[TripChange]
) -> dict[str, LineNotice]:
    """Return a notice for each line that changes, by its id."""
    changed = {change.ride.line for change in changes}
    places = planned.timetable.places
    names = dict(zip(places.id, places.public_name, strict=True))
    rides: dict[str, tuple[list[Ride], list[Ride]]] = defaultdict(lambda: ([], []))
    for side, service in enumerate((today, planned)):
        trips = service.timetable.trips
        is_of_the_day = (trips.day == 0) | service.timetable.under_way(*service.span_s)
        for ride in rides_of(service.timetable):
            if ride.line in changed and is_of_the_day[ride.trip]:
                rides[ride.line][side].append(ride)
    notices = {}
    for line, (old, new) in rides.items():
        name = planned.timetable.name_of(line)
        if not new:
            notices[line] = LineNotice(name, ["The line no longer runs."], [])
            continue
        by_way: dict[tuple[str, str], tuple[list[Ride], list[Ride]]] = defaultdict(lambda: ([], []))
        for side, of_side in enumerate((old, new)):
            for ride in of_side:
                by_way[names[ride.stops[0]], names[ride.stops[-1]]][side].append(ride)
        bands = [[band for band in each.bands if band.line == line] for each in (today, planned)]
        ways = [_way(ends, *of_way, *bands) for ends, of_way in by_way.items()]
        served = [[names[stop] for ride in each for stop in ride.stops] for each in (old, new)]
        said = list(_about_stops(*served)) if old else ["This line is new."]
        notices[line] = LineNotice(name, said, [way for way in ways if way.sentences])
    return notices


def _about_stops(was: Sequence[str], now: Sequence[str]) -> Iterator[str]:
    for verb, stops, others in (
        ("no longer stops", was, set(now)),
        ("now also stops", now, set(was)),
    ):
        if only := [stop for stop in dict.fromkeys(stops) if stop not in others]:
            yield f"It {verb} at {listed(only, len(only))}."


def _way(
    ends: tuple[str, str],
    old: Sequence[Ride],
    new: Sequence[Ride],
    old_bands: Sequence[Band],
    new_bands: Sequence[Band],
) -> Way:
    was, now = (sorted(ride.times_s[0] // 60 * 60 for ride in each) for each in (old, new))
    gone = sorted((Counter(was) - Counter(now)).elements())
    added = sorted((Counter(now) - Counter(was)).elements())
    title = (
        f"From {ends[0]} and back there" if ends[0] == ends[1] else "From {} to {}".format(*ends)
    )
    said: list[str] = []
    if not now:
        return Way(title, ["These trips no longer run."], list(map(_clock, gone)), [])
    untold = {*gone, *added}
    for band in new_bands:
        starts_s = sorted({start_s // 60 * 60 for start_s in band.starts_s}.intersection(now))
        if band.headway_min and (told := _headway(band, starts_s, was, now, untold, old_bands)):
            said.append(told[0])
            untold -= told[1]
    said += _single_trips(*([s for s in each if s in untold] for each in (gone, added)))
    for word, at in (("first", 0), ("last", -1)):
        if was and was[at] != now[at]:
            said.append(
                f"The {word} trip leaves at {_clock(now[at])} instead of {_clock(was[at])}."
            )
    if not (gone or added) and {ride[1:3] for ride in old} != {ride[1:3] for ride in new}:
        said.append("Trips leave as they do now, but some have other stops or times on the way.")
    return Way(title, said, list(map(_clock, gone)), list(map(_clock, added)))


def _headway(
    band: Band,
    starts_s: Sequence[float],
    was: Sequence[int],
    now: Sequence[int],
    changed: set[int],
    old_bands: Sequence[Band],
) -> tuple[str, set[int]] | None:
    """Word the part of a band in which trips change, and return the times that this covers."""
    inside = [at_s for at_s in changed if starts_s and starts_s[0] <= at_s <= starts_s[-1]]
    if len(inside) < 2 or len(starts_s) < len(band.starts_s):  # Other ways have trips in it.
        return None
    from_s = max(at_s for at_s in starts_s if at_s <= min(inside))
    until_s = min(at_s for at_s in starts_s if at_s >= max(inside))
    new, old = ([s for s in each if from_s <= s <= until_s] for each in (now, was))
    if len(new) < _LEAST_TRIPS or not set(new) <= set(starts_s):
        return None
    assert band.headway_min
    is_even = np.abs(np.diff(new) - 60 * band.headway_min).max() <= _EVEN_WITHIN_S
    every = f"{'Every' if is_even else 'About every'} {counted(band.headway_min, 'minute')}"
    when = f"from {_clock(from_s)} to {_clock(until_s)}"
    before = next((b.headway_min for b in old_bands if _is_all_of(b, old, from_s, until_s)), None)
    if before == band.headway_min:
        text = f"{every} as now, but at other times, {when}."
    elif before:
        text = f"{every} instead of every {amount(before)}, {when}."
    elif old:
        count = f"instead of {len(old):,}" if len(old) != len(new) else "as now"
        text = f"{every} {when}. That is {counted(len(new), 'trip')}, {count}."
    else:
        text = f"{every} {when}."
    return text, {at_s for at_s in changed if from_s <= at_s <= until_s}


def _is_all_of(band: Band, starts_s: Sequence[int], from_s: float, until_s: float) -> bool:
    """Whether a band runs all through some time, with just these departures in it."""
    own = [start_s // 60 * 60 for start_s in band.starts_s]
    gap_s = 60 * (band.headway_min or 0)
    is_throughout = own[0] - gap_s < from_s and until_s < own[-1] + gap_s
    return (
        bool(starts_s) and is_throughout and [s for s in own if from_s <= s <= until_s] == starts_s
    )


def _single_trips(gone: Sequence[int], added: Sequence[int]) -> Iterator[str]:
    """Word the changes that no headway describes."""
    if max(len(gone), len(added)) > _MOST_TIMES:
        first_s, last_s = min(*gone, *added), max(*gone, *added)
        when = f"Between {_clock(first_s)} and {_clock(last_s)}"
        if len(gone) == len(added):
            yield f"{when}, {len(gone):,} trips leave at other times."
        else:
            way = "more" if len(added) > len(gone) else "fewer"
            count = abs(len(added) - len(gone))
            trips = f"is 1 {way} trip" if count == 1 else f"are {count:,} {way} trips"
            moved = ", and some leave at other times" if gone and added else ""
            yield f"{when}, there {trips}{moved}."
        return
    went, came = (listed(map(_clock, each)) for each in (gone, added))
    if gone and added:
        yield f"{'Trips leave' if added[1:] else 'A trip leaves'} at {came}, instead of at {went}."
    elif gone:
        yield f"The {went} {'trips no longer run' if gone[1:] else 'trip no longer runs'}."
    elif added:
        yield f"{'New trips leave' if added[1:] else 'A new trip leaves'} at {came}."


def _clock(at_s: float) -> str:
    return format_clock(at_s % DAY_S // 60) + (" (after midnight)" if at_s >= DAY_S else "")
