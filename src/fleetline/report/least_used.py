"""List the trips and the lines that passengers use least today."""

from collections.abc import Iterator

import polars as pl

from fleetline.model.network import line_names
from fleetline.model.text import amount
from fleetline.report.cells import Cell, Row, Table, Title
from fleetline.report.following import FollowedTables

_SHOWN = 10
_PER_HOUR = "Boardings a running hour"


def least_used(today: FollowedTables) -> Iterator[Table]:
    """Yield the emptiest lines and trips. Only trips that run wholly within the periods count,
    since the others also carry passengers whom the demand does not have."""
    names = line_names(period.network for period in today.study.periods)
    trips = today.trips.filter("is_within")
    lines = (
        trips.group_by("line", maintain_order=True)
        .agg(pl.sum("boardings", "hours"), trips=pl.len())
        .with_columns(boardings_per_hour=pl.col("boardings") / pl.col("hours"))
        .sort("boardings_per_hour", maintain_order=True)
    )
    if len(trips) < 2:
        return
    kinds = (
        ("Line", lines, {"trips": "Trips", "boardings": "Boardings"}),
        ("Trip", trips, {"boardings": "Boardings", "peak_load": "Peak load"}),
    )
    for heading, frame, columns in kinds:
        columns |= {"boardings_per_hour": _PER_HOUR}
        rows = []
        for row in frame.head(_SHOWN).to_dicts():
            name = names.get(row["line"], row["line"])
            if heading == "Trip":
                name = f"{name} at {row['departure'][:-3]} from {row['from']}"
            cells = [Cell(amount(round(row[key], 1))) for key in columns]
            rows.append(Row(name, cells, row["line"] if row["line"] in names else None))
        yield Table(heading, [*map(Title, columns.values())], rows)
