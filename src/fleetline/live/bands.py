"""A line's bands on the live page, and the moves that planning suggests."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any

from fleetline.live.edits import LinePeriod, PageEdits
from fleetline.model.change import Change
from fleetline.model.clock import format_clock
from fleetline.model.moves import RankedMove
from fleetline.model.service import Band
from fleetline.model.study import Study
from fleetline.report.moves import in_order, in_words, signed
from fleetline.service.changes.whole_day import both_ways


def with_band(edits: PageEdits, band: Change, study: Study) -> PageEdits:
    """Add an edit of a line's trips. It takes the place of any with the same times, and of the
    plan's edits and the grid's headways that would undo it."""
    lines = both_ways(study.periods, band.line or band.remove_line)
    start_s, end_s = band.between_s

    def overlaps(span_s: tuple[int, int]) -> bool:
        return span_s[0] < end_s and start_s < span_s[1]

    for cell in (
        LinePeriod(line, p.name)
        for line in lines
        for p in study.periods
        if overlaps(p.settings.period.span_s)
    ):
        edits = edits.with_values(cell, headway_min=None, vehicles=None)
    planned = (e for e in edits.planned if not (e.line in lines and overlaps(e.change.between_s)))
    others = without_band(edits, band.line, band.between).bands if band.line else edits.bands
    return replace(edits, bands=tuple(dict.fromkeys((*others, band))), planned=tuple(planned))


def without_band(edits: PageEdits, line: str | None, between: Sequence[str] | None) -> PageEdits:
    return replace(
        edits, bands=tuple(b for b in edits.bands if (b.line, b.between) != (line, between))
    )


def bands_data(running: Sequence[Band], edits: PageEdits) -> dict[str, list[dict[str, Any]]]:
    """Return each line's rows: the bands that the page gave it, and those that run at other times
    in its first direction."""
    by_line = defaultdict(list)
    for band in running:
        if band.series == 0:
            by_line[band.line].append(band)
    rows = {}
    for line, bands in by_line.items():
        own = [change for change in edits.bands if change.line == line]
        one_way = [band for band in bands if band.direction == bands[0].direction]
        found = [*map(_own_row, own), *_running_rows(one_way, own)]
        rows[line] = sorted(found, key=lambda row: row["from"])
    return rows


def _own_row(band: Change) -> dict[str, Any]:
    start, end = (format_clock(time_s / 60) for time_s in band.between_s)
    return {
        "from": start,
        "to": end,
        "headway": band.headway_min,
        "shift": band.shift_min,
        "is_own": True,
    }


def _running_rows(bands: Sequence[Band], own: Sequence[Change]) -> Iterator[dict[str, Any]]:
    """A band lasts until the next one starts, or for one more headway if that is sooner."""
    spans_s = [change.between_s for change in own]
    starts_s = sorted([band.starts_s[0] for band in bands] + [start_s for start_s, _ in spans_s])
    for band in bands:
        times_s = [s for s in band.starts_s if not any(a <= s < b for a, b in spans_s)]
        # One of the page's bands may lie within it, and then parts it in two.
        for _, part in groupby(times_s, lambda s: sum(a <= s for a, _ in spans_s)):
            first_s, *_ = trips_s = list(part)
            if len(trips_s) == 1 < len(band.starts_s):
                continue  # It is the trip at which the page's band meets the next.
            later_s = [s for s in starts_s if s > trips_s[-1]]
            until_s = trips_s[-1] + 60 * ((band.headway_min or 1) if later_s else 1)
            start, end = (
                format_clock(time_s // 60)
                for time_s in (first_s, max(min([until_s, *later_s]), trips_s[-1] + 60))
            )
            yield {"from": start, "to": end, "headway": band.headway_min, "trips": len(trips_s)}


def moves_data(
    moves: Sequence[RankedMove], edits: PageEdits, names: Mapping[str, str]
) -> list[dict[str, Any]]:
    """List the moves that are not among the edits yet, each with its `number` in `moves`."""
    made = {*edits.bands, *(edit.change for edit in edits.planned)}
    return [
        {
            "number": number,
            "words": in_words(move, names[move.edit.lines[0]]),
            "hours": signed(round(move.vehicle_hours, 1)),
            "minutes": signed(round(move.passenger_minutes)),
        }
        for number, move in in_order(moves)
        if move.edit.as_planned().change not in made and move.edit.lines[0] in names
    ]
