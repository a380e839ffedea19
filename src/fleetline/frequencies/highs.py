"""Hand a program to HiGHS."""

from typing import Any

import highspy
import numpy as np
from scipy import sparse

from fleetline.model.arrays import Floats


def new_program(
    *,
    cost: Floats,
    upper: Floats,
    matrix: sparse.csc_array,
    row_lower: Floats,
    row_upper: Floats,
    integer: bool = False,
) -> Any:
    """Set up HiGHS to minimise `cost` over variables from 0 to `upper`, quietly and exactly."""
    program = highspy.Highs()
    program.setOptionValue("output_flag", False)
    program.setOptionValue("parallel", "off")
    # A vehicle may cost 0.001 beside losses of 100,000, so no gap is small enough to ignore.
    program.setOptionValue("mip_rel_gap", 0.0)
    program.setOptionValue("mip_abs_gap", 0.0)
    # On programs as small as these, a restart and these two heuristics cost more than they save.
    program.setOptionValue("mip_allow_restart", False)
    program.setOptionValue("mip_heuristic_run_feasibility_jump", False)
    program.setOptionValue("mip_heuristic_run_root_reduced_cost", False)
    program.passModel(
        len(cost),
        len(row_lower),
        matrix.nnz,
        int(highspy.MatrixFormat.kColwise),
        int(highspy.ObjSense.kMinimize),
        0.0,
        cost,
        np.zeros(len(cost)),
        upper,
        row_lower,
        row_upper,
        matrix.indptr.astype(np.int32),
        matrix.indices.astype(np.int32),
        matrix.data.astype(np.float64),
        np.full(len(cost), int(integer), np.int32),
    )
    return program
