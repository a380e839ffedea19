"""Trips as the judge's kernel reads them: steps, each in a slot that is reused when its trip goes.

A step is a ride from one stop to the next, with the queue that may board it. A ride that several
queues may board has a further step for each, which leads straight into the ride.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from fleetline.model.arrays import Floats, Ints, runs_from, starts_of
from fleetline.model.followed import VehicleRides
from fleetline.model.timetable import Timetable
from fleetline.passengers.timetable.footpaths import find_footpaths, queues_boarding
from fleetline.passengers.timetable.rides import instant_depths, seated_runs

NOWHERE = 0  # This slot never departs, and its labels are infinite.
KEPT, ADDED, REMOVED = range(3)

Template: TypeAlias = tuple[int, int]  # a line, and the number of some calls
Trip: TypeAlias = tuple[int, int, float]  # the same, with the second at which it starts
Run: TypeAlias = tuple[Trip, ...]  # one trip, or the laps of a ring that passengers sit through


def runs_of(timetable: Timetable) -> set[Run]:
    """Return a timetable's trips in service. Two that are alike offer passengers the same."""
    trips, runs = timetable.trips, dict[int, list[Trip]]()
    columns = seated_runs(timetable), trips.line, trips.calls, trips.start_s
    rows = (column[timetable.in_service].tolist() for column in columns)
    for run, line, calls, start_s in zip(*rows, strict=True):
        runs.setdefault(run, []).append((line, calls, start_s))
    return set(map(tuple, runs.values()))


class Steps(NamedTuple):
    """A table with a row for each slot."""

    departure_s: Floats
    arrival_s: Floats
    node: Ints  # where those who alight find themselves; -1 where nobody may
    queue: Ints  # -1 where nobody may board
    onward: Ints  # the slot of the vehicle's next step, or NOWHERE
    state: Ints  # KEPT, or in a trial ADDED or REMOVED


class StepTemplates:
    """The steps of each template trip. Every trip that is ever judged copies one of these."""

    def __init__(
        self,
        timetable: Timetable,
        templates: Collection[Template],
        origins: Ints,
        column: Ints,
        reach_min: float,
    ) -> None:
        """The last three are as for `find_footpaths`."""
        self._timetable = timetable
        self._number = {template: i for i, template in enumerate(sorted(templates))}
        leaving, arriving = dict[tuple[int, int], None](), dict[tuple[int, int], None]()
        for line, number in self._number:
            calls = timetable.calls[number]
            leaving |= {(stop, line): None for stop in calls.stops[:-1][calls.pickup[:-1]].tolist()}
            arriving |= {
                (stop, line): None for stop in calls.stops[1:][calls.drop_off[1:]].tolist()
            }
        self.footpaths, queues, nodes = find_footpaths(
            timetable, leaving, list(arriving), origins, column, reach_min
        )
        self.queues = len(queues)
        self._boarding = dict(zip(leaving, queues_boarding(queues, leaving), strict=True))
        self._node = dict(zip(arriving, nodes.tolist(), strict=True))
        tables = [self._rows(*template) for template in self._number]
        self._start = starts_of([len(table) for table in tables])
        self._columns = np.ascontiguousarray(np.concatenate(tables).T)

    def _rows(self, line: int, number: int) -> Floats:
        """Return each step's departure, arrival, two stops, node and queue."""
        calls = self._timetable.calls[number]
        stops, leaves_s, arrives_s = (
            column.tolist() for column in (calls.stops, calls.departure_s, calls.arrival_s)
        )
        rows = []
        for call in range(len(stops) - 1):
            ride = leaves_s[call], arrives_s[call + 1], stops[call], stops[call + 1]
            queues = self._boarding[stops[call], line] if calls.pickup[call] else []
            node = self._node[stops[call + 1], line] if calls.drop_off[call + 1] else -1
            rows += [(*ride, -1, queue) for queue in queues[1:]]
            rows.append((*ride, node, queues[0] if queues else -1))
        return np.array(rows, np.float64)

    def steps(self, runs: Sequence[Run], span_s: tuple[float, float]) -> tuple[VehicleRides, Ints]:
        """Return the steps of some runs that depart within a span, run after run.

        In place of its trip each has the index of its run. The second value is their nodes and
        their queues.
        """
        trips = [(i, self._number[trip[:2]], trip[2]) for i, run in enumerate(runs) for trip in run]
        run, template, start_s = np.array(trips, np.float64).reshape(-1, 3).T
        number = template.astype(np.int64)
        sizes = self._start[number + 1] - self._start[number]
        rows = runs_from(self._start[number], sizes)
        columns = self._columns[:, rows]
        columns[:2] += np.repeat(start_s, sizes)
        kept = (span_s[0] <= columns[0]) & (columns[0] < span_s[1])
        departure_s, arrival_s = columns[:2, kept]
        whole = columns[2:, kept].astype(np.int64)
        of_run = np.repeat(run.astype(np.int64), sizes)[kept]
        call = (rows - np.repeat(self._start[number], sizes))[kept]
        return VehicleRides(of_run, call, whole[0], whole[1], departure_s, arrival_s), whole[2:]


class Trial(NamedTuple):
    """Some runs that are tried in place of others."""

    order: Ints  # the slots of both and of all that stay, in an order in which they can happen
    removed: Sequence[Run]
    added: Mapping[Run, Ints]  # with their slots


class Slots:
    """Holds the steps of a timetable, and of one trial at a time."""

    def __init__(
        self, templates: StepTemplates, timetable: Timetable, span_s: tuple[float, float]
    ) -> None:
        self._templates, self._timetable, self._span_s = templates, timetable, span_s
        times_s = np.full((2, 1), np.inf)
        self.steps = Steps(times_s[0], times_s[1], *np.zeros((4, 1), np.int32))
        self._free = self.order = np.zeros(0, np.int32)
        self._order_key = np.zeros(0)
        self._of_run: dict[Run, Ints] = {}

    def begin(self, removed: Iterable[Run], added: Iterable[Run]) -> Trial:
        """Mark some runs as removed, and put others in free slots."""
        gone, new = list(removed), sorted(added)
        rides, (node, queue) = self._templates.steps(new, self._span_s)
        # The first timetable is ordered just as following does it. That is too slow for a trial,
        # and matters only to a change between two rides that both take no time.
        depths = [] if self._of_run else [*instant_depths(rides, self._timetable)[::-1]]
        key = _order_key(rides.departure_s, rides.arrival_s)
        in_order = np.lexsort((rides.call, *depths, key))
        slots = np.empty(len(in_order), np.int32)
        slots[in_order] = self._free_slots(len(slots))
        onward = np.where(np.diff(rides.trip, append=-1) == 0, np.roll(slots, -1), NOWHERE)
        values: list[np.ndarray] = [rides.departure_s, rides.arrival_s, node, queue, onward]
        for column, value in zip(self.steps, values, strict=False):
            column[slots] = value
        self.steps.state[slots] = ADDED
        for run in gone:
            self.steps.state[self._of_run[run]] = REMOVED
        at = np.searchsorted(self._order_key, key[in_order])
        edges = np.searchsorted(rides.trip, np.arange(len(new) + 1)).tolist()
        of_runs = {run: slots[edges[i] : edges[i + 1]] for i, run in enumerate(new)}
        return Trial(np.insert(self.order, at, slots[in_order]), gone, of_runs)

    def undo(self, trial: Trial) -> None:
        for run in trial.removed:
            self.steps.state[self._of_run[run]] = KEPT

    def keep(self, trial: Trial) -> None:
        steps = self.steps
        self.order = trial.order[steps.state[trial.order] != REMOVED]
        self._order_key = _order_key(steps.departure_s[self.order], steps.arrival_s[self.order])
        steps.state[self.order] = KEPT
        taken = sum(map(len, trial.added.values()))
        self._free = np.concatenate([*map(self._of_run.pop, trial.removed), self._free[taken:]])
        self._of_run |= trial.added

    def _free_slots(self, count: int) -> Ints:
        """Return the first free slots. If there are too few, the table grows with some to spare."""
        if count > len(self._free):
            size = len(self.steps.state)
            more = count + (size + count) // 4
            self.steps = Steps._make(np.pad(column, (0, more)) for column in self.steps)
            self._free = np.append(self._free, np.arange(size, size + more, dtype=np.int32))
        return self._free[:count]


def _order_key(departure_s: Floats, arrival_s: Floats) -> Floats:
    """Order rides by their departures, and then by their arrivals."""
    key: Floats = departure_s.round(3) + 1e-9 * np.minimum(arrival_s - departure_s, 1e5).round()
    return key
