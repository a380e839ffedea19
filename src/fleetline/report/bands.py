"""Present a service's bands: as a table, on the lines' pages, and as a period's headways."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby, zip_longest

import polars as pl

from fleetline.model.service import Band
from fleetline.model.text import counted
from fleetline.report.schedule import clock

_COLUMNS = {
    "line": pl.String,
    "direction": pl.Int64,
    "start": pl.String,
    "end": pl.String,
    "headway_min": pl.Float64,
    "trips": pl.Int64,
    "service": pl.String,
}

# A cell always names the headway that holds longest. It names another only if that passes two of
# three tests: it covers this share of the period's service, it lasts `_NAMED_S`, and it has a
# second trip. Any other headway is just the edge of a neighbouring period's band.
_NAMED_SHARE = 0.25
_NAMED_S = 3_600
_LEAST_TRIPS = 3  # Fewer show no headway, unless they serve at least half of the period.
_ALIKE = 0.1  # No passenger tells apart two headways within this share, such as 14 and 15.


def bands_table(services: Mapping[str, Sequence[Band]]) -> pl.DataFrame:
    """Return `bands.csv`, given the bands of each service by its name."""
    rows = [
        (band.line, band.direction, *_times(band), band.headway_min, len(band.starts_s), name)
        for name, bands in services.items()
        for band in bands
    ]
    return pl.DataFrame(rows, _COLUMNS, orient="row")


def worded_bands(services: Iterable[Sequence[Band]]) -> dict[str, list[list[str]]]:
    """Return the rows of each line's table of bands, by its id.

    A row has a band of each service, after the termini if it is the first row of its series.
    """
    by_service = list(map(_by_series, services))
    rows: dict[str, list[list[str]]] = defaultdict(list)
    for key in sorted({key for by_series in by_service for key in by_series}):
        columns = [by_series.get(key, []) for by_series in by_service]
        title = " to ".join(next(filter(None, columns))[0].termini)
        words = (map(_words, bands) for bands in columns)
        rows[key[0]] += [list(row) for row in zip_longest([title], *words, fillvalue="")]
    return rows


def headways_in(bands: Iterable[Band], span_s: tuple[int, int]) -> dict[str, tuple[float, ...]]:
    """Return the headways that a passenger would name in a period, in order of time, by line.

    They come from the line's series with the most evenly spaced trips in the period. A tie goes to
    the series with more headways. A line is left out unless those trips are more than half as many
    as all the trips of its busiest series.
    """
    by_line = defaultdict(list)
    for (line, *_), series in _by_series(band for band in bands if _cut(band, span_s)).items():
        by_line[line].append(series)
    headways = {}
    for line, of_line in by_line.items():
        even, named = max(
            (_named(series, span_s) for series in of_line), key=lambda each: (each[0], len(each[1]))
        )
        busiest = max(sum(len(_cut(band, span_s)) for band in series) for series in of_line)
        if 2 * even > busiest:
            headways[line] = named
    return headways


def starts_in(bands: Iterable[Band], span_s: tuple[int, int]) -> dict[str, list[float]]:
    """Return when each line's trips leave in a period, in ascending order."""
    starts_s: dict[str, list[float]] = defaultdict(list)
    for band in bands:
        starts_s[band.line] += _cut(band, span_s)
    return {line: sorted(of_line) for line, of_line in starts_s.items()}


def _cut(band: Band, span_s: tuple[int, int]) -> tuple[float, ...]:
    """Return the starts of those of a band's trips that leave in a period."""
    first, after = (bisect_left(band.starts_s, edge_s) for edge_s in span_s)
    return band.starts_s[first:after]


def _named(series: Sequence[Band], span_s: tuple[int, int]) -> tuple[int, tuple[float, ...]]:
    """Return a series' count of even trips in a period, and the headways that hold long enough."""
    start_s, end_s = span_s
    held_s: dict[float, float] = defaultdict(float)
    by_trip: list[float] = []
    for band in series:
        if band.headway_min:
            starts_s = _cut(band, span_s)
            until_s = min(starts_s[-1] + 60 * band.headway_min, end_s)
            held_s[band.headway_min] += until_s - max(band.starts_s[0], start_s)
            by_trip += [band.headway_min] * len(starts_s)
    total_s = sum(held_s.values())
    if len(by_trip) < _LEAST_TRIPS and 2 * total_s < end_s - start_s:
        return 0, ()
    # Headways within `_ALIKE` of each other are all shown as the one that holds longest.
    ranked = sorted(held_s, key=held_s.__getitem__, reverse=True)
    name = {
        h: next(other for other in ranked if abs(h - other) <= _ALIKE * max(h, other))
        for h in ranked
    }
    by_trip = [name[headway_min] for headway_min in by_trip]

    def is_named(headway_min: float) -> bool:
        for_s = sum(held_s[each] for each in ranked if name[each] == headway_min)
        signs = for_s >= _NAMED_SHARE * total_s, for_s >= _NAMED_S, by_trip.count(headway_min) > 1
        return sum(signs) >= 2 or headway_min == ranked[0]

    named = set(filter(is_named, set(by_trip)))
    return len(by_trip), tuple(h for h, _ in groupby(h for h in by_trip if h in named))


def _by_series(bands: Iterable[Band]) -> dict[tuple[str, int, int], list[Band]]:
    by_series = defaultdict(list)
    for band in bands:
        by_series[band.line, band.direction, band.series].append(band)
    return by_series


def _times(band: Band) -> tuple[str, str]:
    """Return the minutes in which a band's first and last trips leave."""
    return clock(band.starts_s[0] // 60 * 60), clock(band.starts_s[-1] // 60 * 60)


def _words(band: Band) -> str:
    start, end = _times(band)
    when = start if start == end else f"{start} to {end}"
    if band.headway_min is None or start == end:
        return f"{when}, {counted(len(band.starts_s), 'trip')}"
    return f"{when}, every {counted(band.headway_min, 'minute')}"
