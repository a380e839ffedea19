"""Boarding as program U2 has it: refuse whichever legs lose least.

For a given headway this is a linear program. A slack variable holds the refused flow over each
segment, which leaves two entries in most columns and puts the headway in the bounds alone. So
each further headway starts from the last one's basis.
"""

import highspy
import numpy as np
from scipy import sparse

from fleetline.frequencies.highs import new_program
from fleetline.model.arrays import Floats, Ints

# Among refusals that lose the same, such as those of a free group, this picks the fewest.
_TIE_BREAK = 1e-8


def refused_riders(
    first: Ints, last: Ints, riders: Floats, loss: Floats, flow: Floats, rooms: Floats
) -> Floats:
    """Return the riders refused on one pattern at the least total `loss`, by `[room, leg]`.

    A leg may be listed once for each fare group. `flow` is by segment, before any refusal.
    """
    segments = len(flow)
    legs = np.arange(len(first))
    wraps = last < first
    ends_inside = last + 1 < segments
    rows = np.concatenate((first, np.zeros(wraps.sum(), np.int64), last[ends_inside] + 1))
    columns = np.concatenate((legs, legs[wraps], legs[ends_inside]))
    signs = np.where(np.arange(len(rows)) < len(legs) + wraps.sum(), 1.0, -1.0)
    change = sparse.coo_array((signs, (rows, columns)), shape=(segments, len(legs)))
    slack = sparse.eye_array(segments, k=-1) - sparse.eye_array(segments)
    program = new_program(
        cost=np.concatenate((loss / (loss.max() or 1.0) + _TIE_BREAK, np.zeros(segments))),
        upper=np.concatenate((riders, np.full(segments, np.inf))),
        matrix=sparse.csc_array(sparse.hstack((change, slack))),
        row_lower=np.zeros(segments),
        row_upper=np.zeros(segments),
    )
    program.setOptionValue("presolve", "off")
    program.setOptionValue("dual_feasibility_tolerance", _TIE_BREAK / 100)
    slacks = np.arange(len(legs), len(legs) + segments, dtype=np.int32)
    refused = np.empty((len(rooms), len(legs)))
    for i in np.argsort(-rooms):
        program.changeColsBounds(segments, slacks, flow - rooms[i], np.full(segments, np.inf))
        program.run()
        if program.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            raise ArithmeticError(f"HiGHS ended a boarding program with {program.getModelStatus()}")
        refused[i] = program.getSolution().col_value[: len(legs)]
    return np.clip(refused, 0.0, riders)
