"""Move the boardings that were counted where a trip ends to the trip that leaves from there.

A counter often files them under the bay at which the vehicle arrived, or under its last trip.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import polars as pl

from fleetline.io.demand.fitting import CountGroup, StopSequence
from fleetline.io.tables.table import Table
from fleetline.model.network import Network, Pattern
from fleetline.model.notes import note


def sequence_of(pattern: Pattern, network: Network) -> StopSequence:
    stops = [network.places.id[stop] for stop in pattern.stops]
    return StopSequence(stops, np.cumsum([0, *pattern.minutes]), pattern.loop)


def at_their_termini(
    groups: Sequence[CountGroup], network: Network, table: Table
) -> list[CountGroup]:
    """Return the groups with each such boarding at the stop from which its line leaves again."""
    groups = list(groups)
    of_line: dict[int, list[int]] = defaultdict(list)
    for number, group in enumerate(groups):
        of_line[group.line].append(number)
    moved = 0.0
    for number in range(len(groups)):
        line, sequences, counts = groups[number]
        onward = {stop for sequence in sequences for stop in sequence.stops[:-1]}
        stranded = counts.filter(~pl.col("stop").is_in(list(onward)), pl.col("boardings") > 0)
        for (stop,), rows in stranded.group_by("stop", maintain_order=True):
            if not (leaving := _pattern_leaving(network, line, str(stop))):
                continue
            sequence = sequence_of(leaving, network)
            rows = rows.with_columns(stop=pl.lit(sequence.stops[0]), alightings=0.0)
            emptied = pl.when(stop=stop).then(0.0).otherwise("boardings").alias("boardings")
            groups[number] = groups[number]._replace(
                counts=groups[number].counts.with_columns(emptied)
            )
            alike = (n for n in of_line[line] if _can_take(groups[n], rows))
            if (target := next(alike, None)) is None:
                groups.append(CountGroup(line, [sequence], rows))
                of_line[line].append(len(groups) - 1)
            else:
                together = pl.concat([groups[target].counts, rows], how="diagonal_relaxed")
                groups[target] = groups[target]._replace(counts=together)
            moved += float(rows["boardings"].sum())
    if moved:
        table.findings.warn(note("terminus-boardings-moved", file=table.name, boardings=moved))
    return groups


def _pattern_leaving(network: Network, line: int, stop_id: str) -> Pattern | None:
    """Return the line's commonest pattern that starts at a stop, or at another bay there."""
    places = network.places
    if (stop := places.index.get(stop_id)) is None:
        return None
    leaving = (p for p in network.patterns if p.line == line and places.together(stop, p.stops[0]))
    return max(leaving, key=lambda pattern: pattern.share, default=None)


def _can_take(group: CountGroup, rows: pl.DataFrame) -> bool:
    """Whether a group is of the same date and time as some rows, and leaves from their stop."""
    when = [column for column in ("date", "time", "minutes") if column in rows.columns]
    leaves = any(sequence.stops[0] == rows["stop"][0] for sequence in group.sequences)
    return leaves and group.counts.select(when).row(0) == rows.select(when).row(0)
