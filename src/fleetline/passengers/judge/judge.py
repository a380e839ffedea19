"""Keep every passenger's journey through a timetable, and say what other trips would do to them.

Its minutes are those of `timetable/follow.py` when no vehicle is full, with the penalty for each
boarding. Only those who have a journey in the first timetable count, so that a new path earns
nothing, and a lost one is charged.
"""

import math
from collections.abc import Collection, Iterable, Sequence
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from fleetline.model.arrays import Floats, Ints, starts_of
from fleetline.model.demand import Slice
from fleetline.model.settings import Settings
from fleetline.model.timetable import Timetable
from fleetline.passengers.jit.lanes import WIDTH, lane_table
from fleetline.passengers.judge import rescan as kernel
from fleetline.passengers.judge.demand import JudgedDemand
from fleetline.passengers.judge.rescan import Blocks, Paths, Scratch, Shard, rescan
from fleetline.passengers.judge.steps import Run, Slots, StepTemplates, Template, Trial
from fleetline.passengers.timetable.follow import locality_rank
from fleetline.passengers.timetable.footpaths import Footpaths

_SHORTEST_S = 60  # No pair's journeys count as shorter, so that a ratio of minutes stays finite.


class Judgement(NamedTuple):
    """Totals over the journeys of a mean day, or changes in those."""

    minutes: float  # with the charge for those that are lost
    lost: float
    relative: float  # the sum of each journey's minutes over the usual ones of its pair


class LostCharge(NamedTuple):
    """What a lost journey counts as: a multiple of its pair's usual time, and some minutes more."""

    factor: float
    minutes: float


class Judge:
    """The destinations are shared out among some threads, whose number changes no figure."""

    def __init__(
        self,
        timetable: Timetable,
        runs: Collection[Run],
        templates: Collection[Template],
        slices: Sequence[Slice],
        until_s: float,
        settings: Settings,
        charge: LostCharge,
        pool: Executor,
        threads: int,
    ) -> None:
        """Start from some `runs`, up to a time. The timetable gives their calls and the walks, and
        the slices must number places as it does. Trips that are added later may copy those of the
        runs, or the `templates`."""
        self._pool = pool
        demand = JudgedDemand.of(slices, locality_rank(timetable))
        templates = {*templates, *(trip[:2] for run in runs for trip in run)}
        reach_min = settings.simulation.walk_min
        steps = StepTemplates(timetable, templates, demand.origins, demand.column, reach_min)
        self._queues = steps.queues
        self._paths = _paths(steps, 60 * settings.assignment.boarding_penalty_min)
        step_s = 60 * np.diff(demand.blocks_min)[:, 0] / demand.moments
        first_s = 60 * demand.blocks_min[:, 0] + step_s / 2
        before = starts_of(demand.moments)
        self._blocks = Blocks(first_s, step_s, demand.moments, before, demand.origins)
        self._slots = Slots(steps, timetable, (60 * demand.blocks_min[0, 0], until_s))

        batches = math.ceil(demand.destinations / WIDTH)
        shards = max(min(threads, batches), math.ceil(batches / kernel.MOST_BATCHES))
        # A change mostly concerns destinations that lie together, so the shards take those in turn.
        batch, lane = np.divmod(np.arange(demand.destinations), WIDTH)
        columns = (
            np.where(batch % shards == i, batch // shards * WIDTH + lane, -1) for i in range(shards)
        )
        self._shards = [_shard(demand, steps.footpaths, own, charge) for own in columns]
        self._scratch: list[Scratch] = []
        trial = self._slots.begin([], runs)
        self._scan(trial, kernel.MEASURE)
        self._slots.keep(trial)
        for shard in self._shards:
            shard.usual_s[:] = np.maximum(shard.usual_s / np.maximum(shard.counted, 1), _SHORTEST_S)
        self.at_first = self._scan(self._slots.begin([], []), kernel.TIME_ALL)

    def attempt(self, removed: Iterable[Run], added: Iterable[Run]) -> Judgement:
        """Return what some runs in place of others would change, and leave all as it is."""
        trial = self._slots.begin(removed, added)
        change = self._scan(trial, kernel.TRY)
        self._slots.undo(trial)
        return change

    def keep(self, removed: Iterable[Run], added: Iterable[Run]) -> Judgement:
        """Put some runs in place of others, and return what that has changed."""
        trial = self._slots.begin(removed, added)
        change = self._scan(trial, kernel.KEEP)
        self._slots.keep(trial)
        return change

    def _scan(self, trial: Trial, mode: int) -> Judgement:
        steps = self._slots.steps
        if not self._scratch or len(self._scratch[0].later) < len(steps.state):
            self._make_room(len(steps.state))
        first, *others = (
            (steps, trial.order, self._paths, self._blocks, shard, scratch, mode)
            for shard, scratch in zip(self._shards, self._scratch, strict=True)
        )
        running = [self._pool.submit(rescan, *arguments) for arguments in others]
        rescan(*first)
        for job in running:
            job.result()
        by_batch = np.concatenate([shard.change for shard in self._shards])
        change = [math.fsum(figure) for figure in by_batch.T.tolist()]  # It is exact in any order.
        return Judgement(change[kernel.SECONDS] / 60, change[kernel.LOST], change[kernel.RELATIVE])

    def _make_room(self, slots: int) -> None:
        """Give the labels and the working memory a row for each slot. The log could hold every
        label, but the system lends memory only for the part that is ever written."""
        nodes, paths = len(self._paths.start) - 1, int(np.diff(self._paths.start).max(initial=0))
        most_found = paths * int(self._blocks.moments.max()) + 1
        self._scratch = []
        for number, shard in enumerate(self._shards):
            labels = lane_table(rows := 2 * slots * shard.batches, np.float32)
            labels[: len(shard.labels)] = shard.labels
            self._shards[number] = shard._replace(labels=labels)
            scratch = Scratch(
                head=np.zeros(self._queues, np.int32),
                later=np.zeros(slots, np.int32),
                changed=np.zeros((slots, 2), np.int64),
                changed_heads=np.zeros(nodes, np.int32),
                clean_until_s=np.zeros(nodes),
                found=np.zeros(most_found, np.int64),
                caught_by=np.zeros(most_found, np.int64),
                new=lane_table(shard.batches, np.float32),
                log_row=np.zeros(rows, np.int64),
                log=lane_table(rows, np.float32),
                logged=np.zeros(1, np.int64),
            )
            self._scratch.append(scratch)


def _paths(steps: StepTemplates, penalty_s: float) -> Paths:
    footpaths = steps.footpaths
    node = np.repeat(np.arange(len(footpaths.at_stop)), np.diff(footpaths.path_start))
    by_queue = np.argsort(footpaths.queue, kind="stable")
    return Paths(
        start=footpaths.path_start,
        queue=footpaths.queue,
        walk_s=footpaths.walk_s,
        feeder_start=starts_of(np.bincount(footpaths.queue, minlength=steps.queues)),
        feeder_node=node[by_queue],
        feeder_walk_s=footpaths.walk_s[by_queue],
        penalty_s=float(penalty_s),
    )


def _shard(demand: JudgedDemand, footpaths: Footpaths, own: Ints, charge: LostCharge) -> Shard:
    """Make a shard's tables, as yet with no steps. `own` has each destination's column in them, or
    -1 if it is another shard's."""
    batches, nodes = int(own.max()) // WIDTH + 1, len(footpaths.at_stop)
    blocks, origins = len(demand.blocks_min), len(demand.origins)
    bits = 1 << np.arange(batches)

    def table(rows: int, value: float = 0.0) -> Floats:
        lanes = lane_table(rows * batches, np.float32)
        lanes[:] = value
        return lanes

    egress_s, rates = table(nodes, np.inf), table(blocks * origins)
    node = np.repeat(np.arange(nodes), np.diff(footpaths.egress_start))
    column = own[footpaths.column]
    is_own = column >= 0
    egress_s.reshape(nodes, -1)[node[is_own], column[is_own]] = footpaths.egress_walk_s[is_own]
    demand.fill_rates(rates.reshape(blocks, origins, -1), own)
    return Shard(
        batches=batches,
        labels=table(2, np.inf),
        egress_s=egress_s,
        rates=rates,
        counted=table(origins),
        usual_s=table(origins),
        is_near=np.isfinite(egress_s).reshape(nodes, batches, WIDTH).any(axis=2) @ bits,
        is_wanted=rates.reshape(blocks, origins, batches, WIDTH).any(axis=(0, 3)) @ bits,
        sums=np.zeros((blocks, origins, batches, 3)),
        change=np.zeros((batches, 3)),
        lost_factor=float(charge.factor),
        lost_s=60.0 * charge.minutes,
    )
