"""Chain trips into blocks, as an assignment of arriving vehicles to departures.

No vehicle pulls out while another that could run its trip goes to the depot. Beyond that, the time
between trips is weighed against the pull-outs, each of which counts as an hour.
"""

from collections.abc import Callable, Mapping
from typing import TypeAlias

import numpy as np

from fleetline.model.arrays import Bools, Floats, Ints
from fleetline.model.service import Blocks
from fleetline.model.timetable import NEW
from fleetline.service.vehicles.trip_table import LONGEST_LAYOVER_S, TripTable

# Given a line and a terminus, the seconds to each other terminus that a vehicle may deadhead to.
DeadheadTimes: TypeAlias = Callable[[int, int], Mapping[int, float]]

_TOLERANCE_S = 1e-3  # Rounding must not make a vehicle late for a departure that it just meets.
# The solver's time grows with the cube of the departures. So more than these are assigned window by
# window, each of which is seen again from its middle on. The blocks are then not proven the fewest.
_WINDOW = 400
# A visit to the depot counts as the longest layover, and a little more so that this is still taken.
# Any more would keep a spare vehicle out for hours, taking turns with the others.
_LINK_WORTH_S = LONGEST_LAYOVER_S + 30
# Of links that are equally long in sum, those with less deadhead are chosen. Then the last vehicle
# in goes out first. Both weigh too little to outweigh a few seconds.
_LESS_DEADHEAD = 1e-3
_LAST_IN_FIRST = 1e-9


def chain(
    trips: TripTable,
    ending: Ints,
    starting: Ints,
    group: Ints,
    deadheads: DeadheadTimes,
    settled: tuple[Bools, Bools] | None = None,
) -> Blocks:
    """Give the vehicles that the `ending` trips free to the `starting` trips that need one.

    Both are rows of `trips`. `group` is each line's interlining group. A vehicle stays within its
    group, and on trips of its vehicle type. `settled` says, by row, where the operator itself ends
    a block and where it starts one. Two such are never joined, as it has its reasons not to.
    """
    pulls_in, pulls_out = settled or np.zeros((2, len(trips)), np.bool_)
    blocks = Blocks(np.full(len(trips), -1), np.zeros(len(trips)))
    pool = group[trips["line"]] * (trips["vehicle_type"].max(initial=0) + 2) + trips["vehicle_type"]
    starting = starting[np.lexsort((trips["start_s"][starting], pool[starting]))]
    ending = ending[np.lexsort((trips["end_s"][ending], pool[ending]))]
    pools, firsts = np.unique(pool[starting], return_index=True)
    bounds = (np.searchsorted(pool[ending], pools, side) for side in ("left", "right"))
    for departures, low, high in zip(np.split(starting, firsts[1:]), *bounds, strict=False):
        free = ending[low:high]
        while len(departures) and len(free):
            window, departures = departures[:_WINDOW], departures[_WINDOW // 2 :]
            is_last = len(departures) <= _WINDOW // 2
            arrived = free[
                : np.searchsorted(trips["end_s"][free], trips["start_s"][window[-1]], "right")
            ]
            is_open = ~(pulls_in[arrived, None] & pulls_out[window])
            rows, columns, deadhead_s = _assigned(trips[arrived], trips[window], is_open, deadheads)
            is_kept = is_last | (columns < _WINDOW // 2)
            linked = arrived[rows[is_kept]]
            blocks.next_trip[linked] = window[columns[is_kept]]
            blocks.deadhead_s[linked] = deadhead_s[is_kept]
            if is_last:
                break
            since_s = trips["start_s"][departures[0]] - trips["end_s"][free]
            free = free[(blocks.next_trip[free] < 0) & (since_s < 4 * LONGEST_LAYOVER_S)]
    return blocks


def _assigned(
    arrivals: TripTable, departures: TripTable, is_open: Bools, deadheads: DeadheadTimes
) -> tuple[Ints, Ints, Floats]:
    """Return the arrivals that get a departure, those departures, and the deadheads between."""
    from scipy.optimize import linear_sum_assignment

    deadhead_s = _deadheads_s(arrivals, departures, deadheads)
    end_s, start_s = arrivals["end_s"][:, None], departures["start_s"]
    ready_s = end_s + arrivals["layover_s"][:, None] + deadhead_s
    # A feed's blocks show no layovers or deadheads, so the hour before the depot runs from the end
    # of a trip. New blocks are counted by the same rule, as they will be once they are exported.
    only_stands = (arrivals["template"] != NEW)[:, None] & (deadhead_s == 0)
    idle_from_s = np.where(arrivals["has_block"][:, None] | only_stands, end_s, ready_s)
    can_follow = (ready_s <= start_s + _TOLERANCE_S) & (start_s <= idle_from_s + LONGEST_LAYOVER_S)
    can_follow &= arrivals["start_s"][:, None] < start_s  # A trip that takes no time could loop.
    row, column = np.nonzero(can_follow & is_open)
    gap_s = start_s[column] - end_s[row, 0]
    rows, row_number = np.unique(row, return_inverse=True)
    columns, column_number = np.unique(column, return_inverse=True)
    costs = np.zeros((len(rows), len(columns)))
    ties = _LESS_DEADHEAD * deadhead_s[row, column] - _LAST_IN_FIRST * gap_s**2
    # A link that only its deadhead makes longer than an hour is still taken, but last of all.
    costs[row_number, column_number] = np.minimum(gap_s + ties, _LINK_WORTH_S - 1) - _LINK_WORTH_S
    chosen = linear_sum_assignment(costs)
    is_link = costs[chosen] < 0
    row, column = rows[chosen[0][is_link]], columns[chosen[1][is_link]]
    return row, column, deadhead_s[row, column]


def _deadheads_s(arrivals: TripTable, departures: TripTable, deadheads: DeadheadTimes) -> Floats:
    """Return the deadhead by `[arrival, departure]`, which is infinite where none may be made."""
    origins, origin = np.unique(departures["origin"], return_inverse=True)
    # A complex number holds a line and a terminus, so that one call finds the distinct pairs.
    ends, end = np.unique(arrivals["line"] + 1j * arrivals["destination"], return_inverse=True)
    table = np.empty((len(ends), len(origins)))
    for row, each in zip(table, ends.tolist(), strict=True):
        onward_s = {**deadheads(int(each.real), int(each.imag)), int(each.imag): 0.0}
        row[:] = [onward_s.get(terminus, np.inf) for terminus in origins.tolist()]
    by_pair: Floats = table[end][:, origin]
    return by_pair
