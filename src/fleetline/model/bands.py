"""A band is a line's service in one direction between two times: "every 15 from 06:00 to 20:45"."""

from typing import NamedTuple


class Band(NamedTuple):
    """Trips that follow each other at one headway, or a run of uneven trips between such bands."""

    line: str
    direction: int  # 0 or 1
    # Series 0 passes the direction's busiest segment. The trips that do not pass it are series 1,
    # 2 and so on, whose bands may run at the same time as its own.
    series: int
    termini: tuple[str, str]  # by name, of the series' commonest pattern
    headway_min: float | None  # None for uneven trips
    starts_s: tuple[float, ...]  # when each trip leaves its first stop, in ascending order
