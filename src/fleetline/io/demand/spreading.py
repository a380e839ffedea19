"""Spread the rows of a file of whole days over a period's slices, by when their service runs."""

from collections.abc import Callable

import numpy as np
import polars as pl

from fleetline.io.demand.names import line_ids, line_numbers
from fleetline.io.demand.places import Gazetteer
from fleetline.io.demand.records import ON_LINE
from fleetline.io.demand.service_day import DayProfile, stops_of_places
from fleetline.io.findings import Findings
from fleetline.io.scenario.network import indices
from fleetline.model.arrays import Floats
from fleetline.model.network import Network
from fleetline.model.text import natural_order

# A function that gives the parts of some records that fall in a period, by [row, slice].
RowParts = Callable[[pl.DataFrame], Floats]


def parts_by_place(profile: DayProfile, places: Gazetteer, rows: pl.DataFrame) -> Floats:
    """Spread each row by the departures from its origin, while its destination is served."""
    labels = natural_order({*rows["origin"], *rows["destination"]})
    found = places.find(labels)
    stops = stops_of_places(places.network)
    # A label that this period lacks may be the id of a stop in another.
    departures, is_reached = profile.at_places(
        [{s for p in found[name] for s in stops[p]} if name in found else {name} for name in labels]
    )
    index = {label: i for i, label in enumerate(labels)}
    origin, destination = (indices(rows[e], index).to_numpy() for e in ("origin", "destination"))
    leaving = departures[origin]
    # A stop's total is its own destination, and must not wait for a vehicle to arrive there.
    is_total = (origin == destination)[:, None]
    return profile.parts(leaving, is_reached[destination] | (is_total & (leaving > 0)))


def parts_by_line(profile: DayProfile, network: Network, title: str, rows: pl.DataFrame) -> Floats:
    """Spread each row by the departures of the line that its `origin` names.

    `title` is that of the file's column of lines.
    """
    numbers = line_numbers(set(rows["origin"]), network, "", Findings(), title)
    ids = {label: network.lines[line].id for label, line in numbers.items()}
    lines = _day_ids(profile, network, rows["origin"].replace(ids))
    distinct, row = np.unique(lines, return_inverse=True)
    return profile.parts(profile.departures(line=distinct.tolist())).take(row, axis=0)


def _day_ids(profile: DayProfile, network: Network, routes: pl.Series) -> list[str]:
    """Return the id of each row's line.

    The period's lines are given by id. Those that run only at other times are as the file has them.
    """
    running = {line.id for line in network.lines}
    others = {line: name for line, name in profile.lines.items() if line not in running}
    ids = line_ids(set(routes) - running, others)
    return [ids.get(label, label) for label in routes]


def _stop_ids(places: Gazetteer, labels: pl.Series) -> list[str]:
    """Return a stop id for each label. A count that is off the period's lines keeps the file's
    label, with its line's name appended."""
    known = places.network.places
    labels = labels.str.split(ON_LINE).list.first()
    found = places.find(set(labels) - known.index.keys())
    return [known.id[min(found[label])] if label in found else label for label in labels]


def parts_of_trips(profile: DayProfile, places: Gazetteer, rows: pl.DataFrame) -> Floats:
    """Spread trips by their line's departures from their origin if they keep to one, and
    otherwise by place."""
    if "line" not in rows.columns:
        return parts_by_place(profile, places, rows)
    ids = dict(enumerate(line.id for line in places.network.lines))
    # A count on a line that this period lacks has the line's name in that of its stop.
    line = pl.coalesce(
        pl.col("line").replace_strict(ids, default=None, return_dtype=pl.String),
        pl.col("origin").str.split(ON_LINE).list.get(1, null_on_oob=True),
    )
    lines = rows.select(line).to_series()
    is_free = lines.is_null().to_numpy()
    line_of_row = _day_ids(profile, places.network, lines.drop_nulls())
    ends = (_stop_ids(places, rows[end].filter(~is_free)) for end in ("origin", "destination"))
    on_lines = profile.parts(profile.of_rides(zip(line_of_row, *ends, strict=True)))
    parts = np.empty((len(rows), on_lines.shape[1]))
    parts[~is_free] = on_lines
    parts[is_free] = parts_by_place(profile, places, rows.filter(is_free))
    return parts
