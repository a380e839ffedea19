"""List the moves that are worth judging on a line, and lay a move over the edits that it has.

There are far too many bands to judge them all. So they are first screened by a rule of thumb: each
rider waits half a gap, and each trip takes the line's mean hours.
"""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from fleetline.errors import ChangeError
from fleetline.model.arrays import Floats
from fleetline.model.network import NOT_RUN
from fleetline.model.service import TripEdit
from fleetline.planning.timetable import tuning
from fleetline.planning.timetable.lines import Edits, PlannedLine, Variant

_HOUR_S = 3_600


class Move(NamedTuple):
    """Gives a line today's trips between two times, and then makes any `edit` there."""

    start_s: int
    end_s: int
    edit: TripEdit | None = None

    @classmethod
    def making(cls, edit: TripEdit) -> "Move":
        return cls(edit.start_s, edit.end_s, edit)


def with_move(line: PlannedLine, edits: Edits, move: Move) -> Edits:
    """Return a line's edits after a move. What is left of a band keeps its departures, and a band
    that now goes on into its neighbour becomes one with it."""
    after = [move.edit] if move.edit else []
    for edit in edits:
        if not edit.overlaps(move.start_s, move.end_s):
            after.append(edit)
        elif not edit.removes:
            rests = (edit.start_s, move.start_s), (move.end_s, edit.end_s)
            after += filter(None, (_resized(line, edit, *rest) for rest in rests))
    joined: list[TripEdit] = []
    for edit in sorted(after, key=lambda edit: edit.start_s):
        whole = _as_one(line, joined[-1], edit) if joined else None
        joined[len(joined) - bool(whole) :] = [whole or edit]
    return tuple(joined)


def _as_one(line: PlannedLine, first: TripEdit, second: TripEdit) -> TripEdit | None:
    if first.end_s != second.start_s or first.headway_min != second.headway_min or first.removes:
        return None
    one, other = (_resized(line, edit, first.start_s, second.end_s) for edit in (first, second))
    return one if one == other else None


def _resized(line: PlannedLine, edit: TripEdit, start_s: int, end_s: int) -> TripEdit | None:
    """Return an edit for other times, or None if there can be none. A band is anchored on the trips
    of its own time, so one that is shifted needs another shift to keep its departures."""
    resized = edit._replace(start_s=start_s, end_s=end_s)
    if end_s - start_s < tuning.SHORTEST_EDIT_S or not line.is_free(start_s, end_s):
        return None
    if not edit.headway_min:
        return resized
    if edit.headway_min not in line.standards.menu_min(start_s, end_s):
        return None
    try:
        was_s, now_s = (line.editor.band(each).offsets[0][:1] for each in (edit, resized))
    except ChangeError:
        return None
    if not (line.may_shift and was_s and now_s):
        return resized
    return _shifted(resized, round((was_s[0] - now_s[0]) / 60))


def _shifted(edit: TripEdit, by_min: float) -> TripEdit:
    """Shift an edit further. A band's shift is kept within half a headway, as it then repeats."""
    shift_min = edit.shift_min + by_min
    if edit.headway_min:
        half_min = edit.headway_min // 2
        shift_min = (shift_min + half_min) % edit.headway_min - half_min
    return edit._replace(shift_min=shift_min)


def new_bands(line: PlannedLine, now: Variant, prices: Collection[float]) -> Iterator[Move]:
    """Yield the band that would pay best for each headway and each price of an hour."""
    standards = line.standards
    departures_s = standards.departures_s(now.trips)
    if not sum(len(times_s[1:]) for times_s in departures_s):
        return
    from_s = np.concatenate([times_s[:-1] for times_s in departures_s])
    until_s = np.concatenate([times_s[1:] for times_s in departures_s])
    gaps_s, at_s = until_s - from_s, (from_s + until_s) / 2
    todays_s = np.concatenate(
        [standards.todays_gaps_s(i, (t[1:] + t[:-1]) / 2) for i, t in enumerate(departures_s)]
    )
    riders = (line.riders.boarded_by(until_s) - line.riders.boarded_by(from_s)) / len(departures_s)
    trip_hours = float(np.mean(now.trips["end_s"] - now.trips["start_s"])) / _HOUR_S
    is_break = gaps_s > 2 * _HOUR_S  # A band leaves those as they are.
    for free_s in line.free_s:
        edges_s = _edges_s(line, *free_s)

        def by_band(values: Floats, edges_s: Floats = edges_s) -> Floats:
            """Sum the gaps' values by `[start, end]` of a band."""
            before = np.asarray(
                (at_s < edges_s[:, None]) @ np.where(is_break, 0, values), np.float64
            )
            return before - before[:, None]

        lengths_s = edges_s - edges_s[:, None]
        for headway_min in sorted({h for bounds in standards.bounds for h in bounds.menu_min}):
            gap_s = 60 * headway_min
            is_barred = standards.are_too_long(gap_s, at_s, todays_s)
            is_barred |= ~standards.may_have(headway_min, at_s, todays_s)
            is_offered = lengths_s >= max(tuning.SHORTEST_EDIT_S, 2 * gap_s)
            is_offered &= by_band(is_barred.astype(np.float64)) == 0
            minutes = by_band(riders * (gap_s - gaps_s) / 120)
            hours = by_band(trip_hours * (gaps_s / gap_s - 1))
            for price in prices:
                # The last term gives a tie to the shortest band.
                value = np.where(is_offered, minutes + price * hours + lengths_s / 1e6, 0)
                start, end = np.unravel_index(value.argmin(), value.shape)
                if value[start, end] < -line.noise_min:
                    times_s = int(edges_s[start]), int(edges_s[end])
                    yield Move.making(TripEdit(line.ids, *times_s, headway_min, keep_span=True))


def _edges_s(line: PlannedLine, start_s: int, end_s: int) -> Floats:
    """Return the whole hours and the periods' edges from one time to another."""
    periods_s = [time_s for bounds in line.standards.bounds for time_s in bounds.span_s]
    edges_s = np.union1d(np.arange(0, end_s, _HOUR_S), [start_s, end_s, *periods_s])
    return edges_s[(start_s <= edges_s) & (edges_s <= end_s)].astype(np.float64)


def nearby(line: PlannedLine, edit: TripEdit) -> Iterator[Move]:
    """Yield the moves that undo an edit, or give it other ends, another headway or a shift."""
    start_s, end_s = edit.start_s, edit.end_s
    yield Move(start_s, end_s)
    if edit.removes:
        return
    for step_s in (way * 60 * step for step in tuning.EDGE_STEPS_MIN for way in (-1, 1)):
        for times_s in ((start_s + step_s, end_s), (start_s, end_s + step_s)):
            if resized := _resized(line, edit, *times_s):
                yield Move(min(start_s, times_s[0]), max(end_s, times_s[1]), resized)
    shifts_min = {way * step for step in tuning.SHIFTS_MIN for way in (-1, 1)}
    if edit.headway_min:
        menu = line.standards.menu_min(start_s, end_s)
        shorter = [h for h in menu if h < edit.headway_min]
        for headway_min in (*shorter[-1:], *[h for h in menu if h > edit.headway_min][:1]):
            yield Move.making(edit._replace(headway_min=headway_min, shift_min=0))
        shifts_min |= {int(edit.headway_min * quarters // 4) for quarters in (1, 2, 3)}
    for shift_min in sorted(shifts_min) if line.may_shift else ():
        shifted = _shifted(edit, shift_min)
        if shifted.headway_min or shifted.shift_min:
            yield Move.making(shifted)


def shifts(line: PlannedLine, now: Variant) -> Iterator[Move]:
    """Yield shifts of the trips that no edit has touched, stretch by stretch."""
    for start_s, end_s in line.free_s if line.may_shift else ():
        edits = [edit for edit in now.edits if edit.overlaps(start_s, end_s)]
        edges_s = [start_s, *(s for edit in edits for s in (edit.start_s, edit.end_s)), end_s]
        for from_s, until_s in zip(edges_s[::2], edges_s[1::2], strict=True):
            for step in tuning.SHIFTS_MIN if until_s - from_s >= tuning.SHORTEST_EDIT_S else ():
                for shift_min in (-step, step):
                    yield Move.making(TripEdit(line.ids, from_s, until_s, None, shift_min, True))


def shorter_spans(line: PlannedLine, now: Variant) -> Iterator[Move]:
    """Yield the moves that take the first few trips of the day away, or the last few."""
    starts_s, todays_s = np.unique(now.trips["start_s"]), line.start.trips["start_s"]
    first_s, after_s = _whole_minutes_s(todays_s)
    for count in range(1, min(tuning.MOST_SPAN_TRIPS + 1, len(starts_s) - 1)):
        from_s, until_s = _whole_minutes_s(starts_s[[count, -count - 1]])
        for times_s in ((first_s, from_s), (until_s, after_s)):
            if line.is_free(*times_s):
                yield Move.making(TripEdit(line.ids, *times_s, NOT_RUN))


def removals(line: PlannedLine) -> Iterator[Move]:
    """Yield the moves that remove the whole line, or all the trips to one end of a branch."""
    trips = line.start.trips
    times_s = _whole_minutes_s(trips["start_s"])
    if line.is_free(*times_s):
        yield Move.making(TripEdit(line.ids, *times_s, NOT_RUN))
    ids = line.editor.scheduler.published.timetable.trips.id
    for terminus in np.union1d(trips["origin"], trips["destination"]).tolist():
        branch = trips[(trips["origin"] == terminus) | (trips["destination"] == terminus)]
        is_branch = len(branch) <= len(trips) / 2 and (branch["published"] >= 0).all()
        if is_branch and line.is_free(*_whole_minutes_s(branch["start_s"])):
            named = tuple(dict.fromkeys(ids[branch["published"]]))
            yield Move.making(TripEdit(line.ids, *times_s, NOT_RUN, trips=named))


def _whole_minutes_s(starts_s: Floats) -> tuple[int, int]:
    """Return the minute of the first of some starts, and the one after that of the last."""
    return 60 * int(starts_s[0] // 60), 60 * int(starts_s[-1] // 60 + 1)
