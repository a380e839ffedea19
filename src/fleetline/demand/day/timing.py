"""Sort records into the scenario's days and slices."""

import datetime as dt
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TypeVar

import numpy as np
import polars as pl

from fleetline.demand.day.service_day import RowParts, first_alike
from fleetline.demand.doubts import warn_of_mixed_days
from fleetline.demand.records import DaySpan, Records
from fleetline.errors import InputError
from fleetline.io.findings import Findings
from fleetline.model.arrays import Floats, Ints
from fleetline.model.clock import DAY_MIN
from fleetline.model.demand import Intervals, Slice
from fleetline.model.notes import note
from fleetline.model.settings import MAX_SLICES, Period, Settings
from fleetline.model.text import listed

# The slice of a row that has no time, and so is spread over the whole period.
EVERY_SLICE = -1

Rates = TypeVar("Rates")


@dataclass(frozen=True, eq=False)
class SlicedRecords:
    """The records in the period, with a `day` and a `slice`, and the trips that are left out.

    Timed rows have `from_min` and `to_min` too: the part of the slice that they cover.
    """

    frame: pl.DataFrame
    period: Period
    dates: list[dt.date | None]
    outside_period: float  # trips on a mean day
    other_dates: float
    # Where rows follow the service, this gives for each slice the first that has the same rates.
    alike: Ints | None

    @property
    def in_period(self) -> float:
        """The trips that fall in the period, on a mean day."""
        return float(self.frame["trips"].sum()) / len(self.dates)

    @property
    def is_timed(self) -> bool:
        return not (self.frame["slice"] == EVERY_SLICE).any()

    def by_slice(
        self, frame: pl.DataFrame, rates: Callable[[pl.DataFrame, float], Rates]
    ) -> Iterator[tuple[dt.date | None, float, float, Rates]]:
        """Yield each slice's date, start, length in minutes, and `rates(rows, minutes)` of its rows
        in `frame`.

        Rows with no time hold for the whole period, so a day's slices share one result for them.
        Slices with the same entry in `alike` share a result too.
        """
        parts = frame.partition_by("day", "slice", as_dict=True)
        for day, date in enumerate(self.dates):
            whole_period = rates(parts.get((day, EVERY_SLICE), frame.clear()), self.period.minutes)
            found: list[Rates] = []
            for number, (start, end) in enumerate(pairwise(self.period.edges_min)):
                if (day, number) not in parts:
                    found.append(whole_period)
                elif self.alike is not None and self.alike[number] < number:
                    found.append(found[self.alike[number]])
                else:
                    found.append(rates(parts[day, number], end - start))
                yield date, start, end - start, found[-1]

    def with_intervals(
        self,
        slices: list[Slice],
        frame: pl.DataFrame,
        intervals: Callable[[pl.DataFrame], Intervals],
    ) -> tuple[Slice, ...]:
        """Give `intervals(rows)` to each slice that has a row which covers only a part of it."""
        found = list(slices)
        if "from_min" in frame.columns:
            for (day, number), rows in frame.group_by("day", "slice"):
                i = day * self.period.slice_count + number
                if (rows["to_min"] - rows["from_min"] < found[i].minutes - 1e-6).any():
                    found[i] = replace(found[i], intervals=intervals(rows))
        return tuple(found)


def sort_into_slices(
    records: Records, by_service: RowParts | None, settings: Settings, findings: Findings
) -> SlicedRecords:
    """Scale the records, keep the scenario's dates, and split each row over its slices.

    Rows with no times are split `by_service` if that is given, and otherwise by any shares.
    """
    demand, period = settings.demand, settings.period
    if records.frame["date"].count():
        refuse_days(settings, f"{records.name} has dates, so each of its rows is one day's")
    frame = records.frame.with_columns(pl.col("trips") * (demand.scale / (demand.days or 1)))
    timed = records.is_timed
    if timed and demand.shares:
        raise InputError(
            f"demand.shares is for demand without times, and {records.name} has them. Remove it."
        )
    interval = _interval(records, settings, findings) if timed else 0.0
    frame = _around_midnight(frame.with_columns(pl.col("minutes").fill_null(interval)), period)
    dates = _dates(records, frame, settings)
    kept = frame.filter(pl.col("date").is_in(dates)) if dates != [None] else frame
    other_dates = float(frame["trips"].sum()) - float(kept["trips"].sum())
    days = len(dates)
    if demand.mean:
        warn_of_mixed_days(records.name, dates, settings, findings)
        kept = kept.with_columns(pl.col("trips") / days)
        dates = [None]
        days = 1
    if days * period.slice_count > MAX_SLICES:
        raise InputError(
            f"The days and slices come to more than the limit of {MAX_SLICES:,} slices. Raise "
            "period.slice_min, or take fewer dates."
        )
    day = pl.col("date").replace_strict(dates, range(days)) if days > 1 else pl.lit(0)
    kept = kept.with_columns(day=day.cast(pl.Int64))
    untimed = kept.filter(pl.col("time").is_null())
    alike = None
    if by_service:
        findings.warn(note("spread-by-service", file=records.name))
        parts = by_service(untimed)
        alike = None if timed else first_alike(parts, period)
        row, slices = np.nonzero(parts)
        placed = untimed[row].with_columns(slice=slices, part=parts[row, slices])
    else:
        shares = {"slice": [EVERY_SLICE], "part": [1.0]}
        if demand.shares:
            shares = {"slice": [*range(period.slice_count)], "part": [*shares_by_slice(settings)]}
        placed = untimed.join(pl.DataFrame(shares), how="cross")
    if timed:
        by_time = kept.join(_parts_by_time(kept, period), ["time", "minutes"])
        edges = pl.Series(period.edges_min, dtype=pl.Float64)
        starts, ends = (edges.gather(placed["slice"] + step) for step in (0, 1))
        placed = pl.concat([by_time, placed.with_columns(from_min=starts, to_min=ends)])
    placed = placed.with_columns(pl.col("trips") * pl.col("part"))
    outside = float(kept["trips"].sum()) - float(placed["trips"].sum())
    noise = 1e-9 * float(frame["trips"].sum())
    outside = outside / days if outside > noise else 0.0
    other_dates = (other_dates if other_dates > noise else 0.0) + records.other_dates * demand.scale
    return SlicedRecords(placed, period, dates, outside, other_dates, alike)


def are_whole_days(span: DaySpan | None, settings: Settings) -> bool:
    """Whether rows with no time are daily totals, to be spread in proportion to the departures.

    They are daily totals if `demand.days` is set, or if their file says so by a `span`. With
    `demand.shares`, the shares spread them instead.
    """
    return bool(settings.demand.days or span) and not settings.demand.shares


def refuse_days(settings: Settings, why: str) -> None:
    """Raise `InputError` if `demand.days` would divide a demand that is already for one day."""
    if settings.demand.days not in (None, 1):
        raise InputError(
            f"demand.days is {settings.demand.days:g}, but {why}. Set demand.days = 1, and use "
            "demand.scale if its figures are to be divided."
        )


def _interval(records: Records, settings: Settings, findings: Findings) -> float:
    """Return how many minutes a row covers if it has a time but no band; 0 for an instant.

    Unless `demand.interval_min` says, this is inferred from the spacing of the times.
    """
    if records.instants:
        return 0.0
    if settings.demand.interval_min:
        return settings.demand.interval_min
    times = _bandless_times(records.frame)
    interval = _spacing(times, settings.period)
    if _cuts_across(times, interval, settings.period):
        findings.warn(
            note("rows-cut-across-slices", file=records.name, minutes=interval, is_demand=True)
        )
    return interval


def parts_in_period(when: pl.DataFrame, period: Period, name: str, findings: Findings) -> pl.Series:
    """Return the part of each count that lies in the period, by its `time` and band's `minutes`.

    Counts are spread as demand is, but one at a vehicle's own time, such as 07:48, stays whole.
    """
    times = _bandless_times(when)
    interval = _spacing(times, period)
    # Times that are off both their own spacing and the quarter hours are vehicles' own times, and
    # not the starts of intervals.
    if interval and (times % interval).any() and (times % 15).any():
        interval = 0.0
    if _cuts_across(times, interval, period):
        findings.warn(note("rows-cut-across-slices", file=name, minutes=interval, is_demand=False))
    when = when.with_columns(pl.col("minutes").fill_null(interval), date=pl.lit(None, pl.Date))
    when = _around_midnight(when, period)
    parts = _parts_by_time(when, period).group_by("time", "minutes").agg(pl.sum("part"))
    return when.join(parts, ["time", "minutes"], "left", maintain_order="left")["part"].fill_null(0)


def _bandless_times(frame: pl.DataFrame) -> Floats:
    return frame["time"].filter(frame["minutes"].is_null()).unique().drop_nulls().sort().to_numpy()


def _spacing(times: Floats, period: Period) -> float:
    """Infer how many minutes each row covers from the distinct times at which rows start."""
    spacing = math.gcd(*np.round(np.diff(times) * 60).astype(int).tolist()) / 60
    if np.isin(times, period.edges_min[:-1]).all() and not period.slice_min < spacing <= 60:
        return 0.0  # Each row names its slice.
    return math.gcd(round(spacing * 60), 3600) / 60 if spacing else period.slice_min


def _cuts_across(times: Floats, interval: float, period: Period) -> bool:
    """Whether rows that each cover `interval` minutes straddle the slices or the period's edges."""
    return interval > 0 and bool(
        interval > period.slice_min
        or (times[0] - period.start_min) % interval
        or period.minutes % interval
    )


def _around_midnight(frame: pl.DataFrame, period: Period) -> pl.DataFrame:
    """Move rows to the service day before or after, if that puts them in the period.

    For example, 00:30 on Tuesday becomes 24:30 on Monday.
    """

    def inside(days: int) -> pl.Expr:
        time = pl.col("time") + days * DAY_MIN
        return (time < period.end_min) & (time + pl.col("minutes").clip(1e-9) > period.start_min)

    days = pl.when(inside(0)).then(0).when(inside(1)).then(1).when(inside(-1)).then(-1).otherwise(0)
    return frame.with_columns(
        pl.col("time") + days * DAY_MIN, pl.col("date") - pl.duration(days=days)
    )


def _dates(records: Records, frame: pl.DataFrame, settings: Settings) -> list[dt.date | None]:
    """Return the dates of the demand that the scenario uses, or `[None]` if it has no dates."""
    demand = settings.demand
    present, written = (set(f["date"].drop_nulls().unique()) for f in (frame, records.frame))
    asked = demand.chosen_dates
    if asked and not present:
        raise InputError(
            f"demand.date: {records.name} has no dates. Remove it, or name the column in "
            "[demand.columns]."
        )
    if not present:
        return [None]
    held = f"{records.name} holds {len(present)} days, from {min(present)} to {max(present)}"
    if missing := [str(date) for date in asked if date not in present]:
        raise InputError(f"{held}, but not {listed(missing)}. Change demand.date or demand.dates.")
    whole = sorted(present & written or present)
    if not asked and len(whole) > 1 and not demand.mean:
        raise InputError(
            f"{held}. Set demand.date for one, demand.dates to plan for several, or demand.mean = "
            "true for their mean."
        )
    return list(asked or whole)


def _parts_by_time(frame: pl.DataFrame, period: Period) -> pl.DataFrame:
    """For each distinct time and length, return the `part` that falls in each `slice`.

    It lies between `from_min` and `to_min`. An instant stands for its whole slice: the time of a
    tap or of a counted trip tells which of today's vehicles was taken, not when one was wanted.
    """
    distinct = frame.select("time", "minutes").unique().drop_nulls()
    edges = np.array(period.edges_min, np.float64)
    instants = distinct.filter(pl.col("minutes") == 0)
    bands = distinct.filter(pl.col("minutes") > 0)
    slices = np.searchsorted(edges, instants["time"].to_numpy() + 1e-9, "right") - 1
    inside = (slices >= 0) & (slices < len(edges) - 1)
    slices = slices[inside]
    found = [
        instants.filter(inside).with_columns(
            slice=slices, part=1.0, from_min=edges[slices], to_min=edges[slices + 1]
        )
    ]
    times, minutes = (column.to_numpy()[:, None] for column in bands)
    # With no dates, a band that runs through the night reaches the period from both of its ends.
    for shift in [0] if frame["date"].count() else [-DAY_MIN, 0, DAY_MIN]:
        elapsed = np.clip(edges - times - shift, 0, minutes)
        parts = np.diff(elapsed) / minutes
        row, slices = np.nonzero(parts > 1e-9)
        cuts = times + shift + elapsed
        found.append(
            bands[row].with_columns(
                slice=slices,
                part=parts[row, slices],
                from_min=cuts[row, slices],
                to_min=cuts[row, slices + 1],
            )
        )
    return pl.concat(found)


def shares_by_slice(settings: Settings) -> Floats:
    """Return `demand.shares`, which must have a number for each of the period's slices."""
    shares = settings.demand.shares
    slices = settings.period.slice_count
    if len(shares) != slices:
        raise InputError(
            f"demand.shares has {len(shares)} numbers for {slices} slices. Give one for each."
        )
    return np.array(shares, np.float64)
