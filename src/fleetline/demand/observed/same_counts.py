"""Tell whether the observed counts are the ones that the demand was made from.

A model meets such counts by design, so its error on them is no test.
"""

from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import polars as pl

from fleetline.demand.day.timing import sort_into_slices
from fleetline.demand.names import lines_by_label
from fleetline.demand.places import Gazetteer
from fleetline.demand.records import Records, TotalRecords
from fleetline.io.findings import Findings
from fleetline.model.observed import Observed
from fleetline.model.settings import Settings

# The numbers of the segments whose boardings a count sums.
Cover = frozenset[int]
# Two counts are the same if they differ by no more than rounding to whole passengers.
_ROUNDING = 0.5 + 1e-6
_WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".ods")


def made_the_demand(
    observed: Observed,
    records: Records | TotalRecords,
    places: Gazetteer,
    settings: Settings,
    findings: Findings,
) -> bool:
    """Whether the demand was estimated from the observed counts.

    It was if both settings name one file, or if most observed boardings equal the demand's own
    counts. File names alone do not tell, since one survey may be saved in two layouts.
    """
    if _is_one_table(settings, findings.folder):
        return True
    by_line = isinstance(records, TotalRecords) and records.by_line
    if isinstance(records, TotalRecords):
        records = records.entries
    elif not records.estimated:
        return False
    boardings: dict[Cover, float] = defaultdict(float)
    covers = np.split(observed.segment, np.flatnonzero(np.diff(observed.count)) + 1)
    for segments, spot, passengers in zip(covers, observed.spots, observed.passengers, strict=True):
        if spot.end is None:
            boardings[frozenset(segments.tolist())] += passengers
    if not boardings:
        return False
    sliced = sort_into_slices(records, None, settings, findings.aside())
    in_period = sliced.frame.with_columns(pl.col("trips") / len(sliced.dates))
    scale = settings.demand.scale / (settings.demand.days or 1)
    unscaled = in_period.with_columns(pl.col("trips") / scale)
    for rows in (records.frame, in_period, unscaled):
        given = _boardings_by_cover(rows, records, places, by_line=by_line)
        # Either file may be the more detailed one.
        repeated = max(_repeated(boardings, given), _repeated(given, boardings))
        if repeated > sum(boardings.values()) / 2:
            return True
    return False


def _is_one_table(settings: Settings, folder: Path) -> bool:
    """Whether both settings name one file. A workbook may hold another survey on another sheet."""
    if not (settings.demand.file and settings.observed.file):
        return False
    demand, observed = (folder / name for name in (settings.demand.file, settings.observed.file))
    return demand.resolve() == observed.resolve() and demand.suffix.lower() not in _WORKBOOKS


def _boardings_by_cover(
    rows: pl.DataFrame, records: Records, places: Gazetteer, *, by_line: bool
) -> dict[Cover, float]:
    """Sum some of the demand's rows by the segments on which their passengers board."""
    network, segments = places.network, places.network.segments
    labels = set(records.frame["origin"])
    if by_line:
        lines = lines_by_label(labels, network, "", Findings(), records.titles[0])
        numbers = {label: frozenset([line]) for label, line in lines.items()}
    else:
        numbers = places.find(labels, are_ids=records.estimated)
    line_ids = [network.lines[line].id for line in segments.line]
    leaving = defaultdict(list)
    for segment, number in enumerate((segments.line if by_line else segments.from_stop).tolist()):
        leaving[number].append(segment)
    if "line" not in rows.columns:
        rows = rows.with_columns(line=None)
    boardings: dict[Cover, float] = defaultdict(float)
    for label, line, trips in rows.group_by("origin", "line").agg(pl.sum("trips")).iter_rows():
        from_there = [segment for number in numbers.get(label, ()) for segment in leaving[number]]
        on_line = [segment for segment in from_there if line_ids[segment] == line]
        if from_there:
            boardings[frozenset(on_line or from_there)] += trips
    return boardings


def _repeated(totals: Mapping[Cover, float], parts: Mapping[Cover, float]) -> float:
    """Return the passengers of those `totals` that are the sum of the `parts` within them."""
    starting_at = defaultdict(list)
    for part in parts:
        starting_at[min(part)].append(part)
    repeated = 0.0
    for cover, total in totals.items():
        within = [part for segment in cover for part in starting_at[segment] if part <= cover]
        if abs(sum(parts[part] for part in within) - total) <= _ROUNDING:
            repeated += total
    return repeated
