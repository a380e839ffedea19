"""List the moves that lie near a line's edits, and lay a move over the edits that it has.

New bands are proposed by `screening.py`.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from fleetline.errors import ChangeError
from fleetline.model.arrays import Floats
from fleetline.model.network import NOT_RUN
from fleetline.model.service import TripEdit
from fleetline.planning.timetable import tuning
from fleetline.planning.timetable.lines import Edits, PlannedLine, Variant


class Move(NamedTuple):
    """Gives a line today's trips between two times, and then makes any `edit` there."""

    start_s: int
    end_s: int
    edit: TripEdit | None = None
    timed_as: TripEdit | None = None  # an edit for other times, whose departures it is to keep

    @classmethod
    def making(cls, edit: TripEdit) -> "Move":
        return cls(edit.start_s, edit.end_s, edit)


def with_move(line: PlannedLine, edits: Edits, move: Move) -> Edits:
    """Return a line's edits after a move. What is left of a band keeps its departures, and a band
    that now goes on into its neighbour becomes one with it."""
    made = move.edit
    if (
        made
        and move.timed_as
        and not (made := _resized(line, move.timed_as, made.start_s, made.end_s))
    ):
        return edits
    after = [made] if made else []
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


def nearby(line: PlannedLine, edit: TripEdit) -> Iterator[Move]:
    """Yield the moves that undo an edit, or give it other ends or another headway."""
    start_s, end_s = edit.start_s, edit.end_s
    yield Move(start_s, end_s)
    if edit.removes:
        return
    for step_s in (way * 60 * step for step in tuning.EDGE_STEPS_MIN for way in (-1, 1)):
        for times_s in ((start_s + step_s, end_s), (start_s, end_s + step_s)):
            if line.is_free(*times_s) and times_s[1] - times_s[0] >= tuning.SHORTEST_EDIT_S:
                resized = edit._replace(start_s=times_s[0], end_s=times_s[1])
                yield Move(min(start_s, times_s[0]), max(end_s, times_s[1]), resized, edit)
    if edit.headway_min:
        menu = line.standards.menu_min(start_s, end_s)
        shorter = [h for h in menu if h < edit.headway_min]
        for headway_min in (*shorter[-1:], *[h for h in menu if h > edit.headway_min][:1]):
            yield Move.making(edit._replace(headway_min=headway_min, shift_min=0))


def narrower(move: Move) -> Iterator[Move]:
    """Yield a band that starts a step later, ends a step earlier, or both."""
    edit, step_s = move.edit, 60 * max(tuning.EDGE_STEPS_MIN)
    for later_s, earlier_s in ((step_s, 0), (0, step_s), (step_s, step_s)):
        start_s, end_s = move.start_s + later_s, move.end_s - earlier_s
        is_band = edit and edit.headway_min and not edit.removes and move == Move.making(edit)
        if edit and is_band and end_s - start_s >= tuning.SHORTEST_EDIT_S:
            yield Move.making(edit._replace(start_s=start_s, end_s=end_s))


def shifts(line: PlannedLine, now: Variant, even: Iterable[TripEdit]) -> Iterator[Move]:
    """Yield shifts of each edit, of each stretch of trips that no edit has touched, and of the
    bands that repeat the `even` ones. Only a band can shift far, since it mends its ends."""
    stretches = [*now.edits, *even]
    for start_s, end_s in line.free_s:
        edits = [edit for edit in now.edits if edit.overlaps(start_s, end_s)]
        edges_s = [start_s, *(s for edit in edits for s in (edit.start_s, edit.end_s)), end_s]
        stretches += [
            TripEdit(line.ids, from_s, until_s, keep_span=True)
            for from_s, until_s in zip(edges_s[::2], edges_s[1::2], strict=True)
            if until_s - from_s >= tuning.SHORTEST_EDIT_S
        ]
    for edit in stretches:
        steps_min: list[float] = [-tuning.SHIFT_MIN, tuning.SHIFT_MIN]
        if edit.headway_min and not edit.removes:
            parts = int(min(tuning.MOST_PHASES, edit.headway_min // tuning.SHIFT_MIN))
            steps_min += [edit.headway_min * part // parts for part in range(1, parts)]
        yield from _shifts_by(line, edit, steps_min)


def finer_shifts(line: PlannedLine, edit: TripEdit) -> Iterator[Move]:
    """Yield the shifts that are worth trying once one has been taken."""
    yield from _shifts_by(
        line, edit, [way * step for step in tuning.FINER_SHIFTS_MIN for way in (-1, 1)]
    )


def _shifts_by(line: PlannedLine, edit: TripEdit, steps_min: Iterable[float]) -> Iterator[Move]:
    for step_min in steps_min if line.may_shift and not edit.removes else ():
        shifted = _shifted(edit, step_min)
        if shifted != edit and (shifted.headway_min or shifted.shift_min):
            yield Move.making(shifted)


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
