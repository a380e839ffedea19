"""Give short-lived things rows of a table, and reuse the rows, so that the table stays small."""

import numpy as np

from fleetline.model.arrays import Bools, Ints
from fleetline.passengers.jit.compiled import compiled


def reused_rows(users: Ints, is_last: Bools) -> Ints:
    """Return a row for each of a sequence of uses, given who makes each, and if it is their last.

    A user has one row from its first use to its last, and no other user has that row meanwhile.
    """
    of_user, free = np.full((2, users.max(initial=-1) + 1), -1, np.int32)
    rows = np.empty(len(users), np.int32)
    _fill_rows(users.astype(np.int64), is_last, of_user, free, rows)
    return rows


@compiled
def _fill_rows(users: Ints, is_last: Bools, of_user: Ints, free: Ints, rows: Ints) -> None:
    spare = used = 0
    for use, user in enumerate(users):
        if of_user[user] < 0:
            if spare:
                spare -= 1
                of_user[user] = free[spare]
            else:
                of_user[user] = used
                used += 1
        rows[use] = of_user[user]
        if is_last[use]:
            free[spare] = of_user[user]
            spare += 1
