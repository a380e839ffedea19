"""Say what each of a plan's moves would do alone, and the same of the best moves that it left."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from fleetline.model.moves import MoveKind, RankedMove
from fleetline.model.service import TripEdit
from fleetline.planning.timetable import tuning
from fleetline.planning.timetable.incumbent import Incumbent
from fleetline.planning.timetable.lines import PlannedLine, Variant
from fleetline.planning.timetable.options import Option
from fleetline.service.vehicles.count import Hours


def ranked_moves(now: Incumbent, options: Iterable[Option], elasticity: float) -> list[RankedMove]:
    """Judge the incumbent's edits, and the best of the `options`, each against the service as
    given. This takes the incumbent back to that service."""
    planned = list(now.variants)
    taken = [(number, edit) for number, variant in enumerate(planned) for edit in variant.edits]
    left = list(_best_left(now, planned, options))
    now.go_to([line.start for line in now.lines])
    moves = []
    for number, edit in (*taken, *left):
        line = now.lines[number]
        alone = line.alone(edit)
        effect = now.effect(number, alone)
        hours = now.use_with(number, alone).hours - now.use.hours
        starts_s = alone.trips["start_s"]
        moves.append(
            RankedMove(
                edit=edit,
                kind=_kind(line, edit, alone),
                taken=(number, edit) in taken,
                trips=len(alone.trips) - len(line.start.trips),
                vehicle_hours=round(float(hours[Hours.VEHICLE]), 9) + 0.0,
                passenger_minutes=effect.minutes,
                riders=elasticity * effect.relative - effect.lost,
                lost_paths=max(effect.lost, 0.0),
                span_s=(float(starts_s[0]), float(starts_s[-1])) if len(starts_s) else None,
                branch=_branch(line, alone) if edit.trips else "",
            )
        )
    return moves


def _best_left(
    now: Incumbent, planned: Sequence[Variant], options: Iterable[Option]
) -> Iterator[tuple[int, TripEdit]]:
    """Yield the cheapest cuts and the best additions where the plan has no edit, one of each kind
    for a line. Each meets the standards by itself."""
    fresh = [
        (option.cost / abs(option.hours), option.hours < 0, option.line, edit)
        for option in options
        if (edit := option.move.edit)
        and option.judged_at >= 0
        and abs(option.hours) > tuning.LEAST_RANKED_HOURS
        and (option.hours < 0 or option.cost < 0)
        and not any(each.overlaps(edit.start_s, edit.end_s) for each in planned[option.line].edits)
    ]
    seen: set[tuple[bool, int]] = set()
    counts = Counter[bool]()
    for _, is_cut, number, edit in sorted(fresh, key=lambda row: row[:3]):
        is_wanted = (is_cut, number) not in seen and counts[is_cut] < tuning.LEFT_MOVES
        if is_wanted and now.lines[number].variant((edit,)):
            seen.add((is_cut, number))
            counts[is_cut] += 1
            yield number, edit


def _kind(line: PlannedLine, edit: TripEdit, alone: Variant) -> MoveKind:
    if not edit.removes:
        return MoveKind.BAND if edit.headway_min else MoveKind.SHIFT
    if edit.trips:
        return MoveKind.NO_BRANCH
    if not len(alone.trips):
        return MoveKind.NO_LINE
    is_first = edit.start_s <= line.start.trips["start_s"][0]
    return MoveKind.LATER_START if is_first else MoveKind.EARLIER_END


def _branch(line: PlannedLine, alone: Variant) -> str:
    """Name a terminus that the line no longer has."""
    was, now = (np.union1d(v.trips["origin"], v.trips["destination"]) for v in (line.start, alone))
    places = line.editor.scheduler.published.timetable.places
    return places.public_name[int(np.setdiff1d(was, now)[0])]
