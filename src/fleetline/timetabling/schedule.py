"""A scheduler's trips and blocks as a timetable, to export and to follow passengers through."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fleetline.model.arrays import Ints
from fleetline.model.clock import DAY_S
from fleetline.model.schedule import Changes, Schedule
from fleetline.model.timetable import NEW, NO_BLOCK, Timetable, Trips
from fleetline.timetabling.scheduler import Scheduler
from fleetline.vehicles.work import Work

GOING_ON_S = DAY_S // 2  # for which the last period's headways go on, where there is no feed


def make_schedule(scheduler: Scheduler, changes: Sequence[Changes]) -> Schedule:
    revision, stuck = scheduler.revised(changes)
    work, blocks = scheduler.blocking.after(revision.released, revision.trips)
    vehicle, today = scheduler.blocking.numbered(work, blocks), scheduler.today.timetable
    timetable = going_on = replace(
        today, calls=scheduler.today.calls, trips=_trips(today, work, "plan", vehicle)
    )
    if not scheduler.periods[0].published:
        later = scheduler.reviser.going_on(changes, GOING_ON_S)
        trips = timetable.trips.followed_by(
            _trips(today, later, "later", np.full(len(later), NO_BLOCK))
        )
        going_on = replace(timetable, trips=trips.take(np.argsort(trips.start_s, kind="stable")))
    deadhead_s, linked = np.zeros(len(work)), blocks.next_trip >= 0
    deadhead_s[blocks.next_trip[linked]] = blocks.deadhead_s[linked]
    stated = np.append(today.trips.block, NO_BLOCK)[work["published"]]
    # A trip with no block needs one only where it would leave a hole in a block of new trips.
    is_between = linked & np.isin(np.arange(len(work)), blocks.next_trip)
    is_between &= np.isin(work["published"], revision.released)
    is_between &= np.isin(vehicle, vehicle[work["published"] == NEW])
    duties, warnings = scheduler.duties(changes), []
    if len(stuck):
        warnings.append(scheduler.separation.warning(work[work["in_service"]], stuck, today.places))
    return Schedule(
        timetable=timetable,
        deadhead_s=deadhead_s,
        model=work["model"],
        reblocked=((stated != NO_BLOCK) | is_between) & (stated != vehicle),
        going_on=going_on,
        replaced=np.setdiff1d(revision.released, work["published"]),
        vehicles=max(scheduler.count.peak(duties, k) for k in range(len(scheduler.periods))),
        span_s=scheduler.span_s,
        warnings=warnings,
    )


def _trips(today: Timetable, work: Work, name: str, vehicle: Ints) -> Trips:
    """New ones are numbered in their order, after `name`."""
    is_new, trips = work["published"] == NEW, today.trips
    ids = [f"{name}-{number}" for number in range(1, is_new.sum() + 1)]
    columns = (work[column][is_new] for column in ("line", "calls", "start_s", "direction"))
    rows = np.where(is_new, len(trips) + np.cumsum(is_new) - 1, work["published"])
    return replace(trips.followed_by(Trips.planned(ids, *columns)).take(rows), block=vehicle)
