"""Program L1 as a linear program, from the input tables alone. It shares no code with Fleetline."""

from collections import defaultdict

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import coo_array


def solve_l1(tables, time, wait_factor, penalty, ride_factor=None):
    """Total minutes, trips with no path, and the flow by (line, pattern, position)."""
    arcs = list(_arcs(tables, penalty, ride_factor or {}))
    nodes = {node: i for i, node in enumerate(dict.fromkeys(n for arc in arcs for n in arc[:2]))}
    tails, heads = (np.array([nodes[arc[end]] for arc in arcs]) for end in (0, 1))
    columns, size = (
        np.arange(len(arcs)),
        len(arcs) + len(nodes),
    )  # a flow for each arc, then the waits
    signs = np.repeat([1.0, -1.0], len(arcs))
    balance = coo_array((signs, (np.r_[tails, heads], np.r_[columns, columns])), (len(nodes), size))
    waits = [(i, arc[3]) for i, arc in enumerate(arcs) if arc[3]]
    within_frequency = np.zeros((len(waits), size))
    for row, (arc, frequency) in enumerate(waits):  # (31), with the wait factor
        within_frequency[row, [arc, len(arcs) + tails[arc]]] = 1, -frequency / wait_factor
    cost = np.r_[[arc[2] for arc in arcs], np.ones(len(nodes))]

    minutes, unreachable, flows = 0.0, 0.0, defaultdict(float)
    for (destination,), rows in tables["demand"].filter(time=time).group_by("destination"):
        reaching, supply = _reaching(arcs, destination), np.zeros(len(nodes))
        for origin, trips in rows.select("origin", "trips").iter_rows():
            supply[nodes[origin]] += trips * (origin in reaching)
            unreachable += trips * (origin not in reaching)
        supply[nodes[destination]] -= supply.sum()
        solved = linprog(cost, within_frequency, np.zeros(len(waits)), balance, supply)
        minutes += solved.fun
        for arc, flow in zip(arcs, solved.x, strict=False):
            if arc[4]:
                flows[arc[4]] += flow
    return minutes, unreachable, dict(flows)


def _arcs(tables, penalty, ride_factor):
    """Tail, head, minutes, frequency if there is a wait, and the segment if it is a ride."""
    headways = dict(tables["lines"].select("line", "headway_min").iter_rows())
    for key, rows in tables["line_stops"].group_by("line", "pattern", maintain_order=True):
        stops, minutes, last = rows["stop"], rows["minutes"], len(rows) - 1
        for i in range(last):
            ride = minutes[i + 1] * ride_factor.get((*key, i), 1)
            yield stops[i], (*key, i), penalty, rows["share"][0] / headways[key[0]], None
            yield (*key, i), (*key, i + 1), ride, None, (*key, i)
            yield (*key, i + 1), stops[i + 1], 0, None, None
        if stops[0] == stops[last] and stops.to_list() != stops.reverse().to_list():
            yield (*key, last), (*key, 0), 0, None, None
    for start, end, minutes in tables["walks"].iter_rows():
        yield start, end, minutes, None, None


def _reaching(arcs, destination):
    found = {destination}
    while more := {tail for tail, head, *_ in arcs if head in found} - found:
        found |= more
    return found
