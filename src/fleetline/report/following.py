"""Summarise and tabulate the passengers who were followed through a timetable."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from fleetline.model import followed as columns
from fleetline.model.arrays import Bools, Floats, Ints, sum_by
from fleetline.model.clock import format_clock
from fleetline.model.followed import DayCounts, Followed
from fleetline.model.notes import Note, note
from fleetline.model.outcome import NOBODY
from fleetline.model.study import Study
from fleetline.model.summary import FollowedSummary, FollowedTotals
from fleetline.report.assumptions import spread_source
from fleetline.report.cells import Row, Table, Title
from fleetline.report.figures import Display
from fleetline.report.headline import followed_verdict

FOLLOWED_TABLES = ("calls", "left_behind", "left_by_line", "left_by_group", "by_trip")
FOLLOWED_FIGURES = tuple(FollowedTotals.model_fields)
ON_TIME_AND_EVEN = (
    "Vehicles run on time here and passengers come evenly, so real trips vary more in their loads."
)
WHAT_EACH_COUNTS = note("expected-and-followed-differ").text
_REFUSED = ("left_behind", "refusals", "lost_minutes")


class FollowedTables:
    """The tables of one timetable's followed passengers.

    Totals are for the mean day. If the demand has several days, tables by trip get a `date` column.
    """

    def __init__(self, followed: Followed, study: Study) -> None:
        self.followed = followed
        self.study = study
        self._timetable = followed.timetable
        names = [[group.name for group in period.settings.fare_groups] for period in study.periods]
        self._groups = list(dict.fromkeys(name for in_period in names for name in in_period))
        shares = [
            period.demand.group_shares @ np.equal.outer(in_period, self._groups)
            for period, in_period in zip(study.periods, names, strict=True)
        ]
        self._shares = np.concatenate(shares)  # by cohort and group
        self._period = np.repeat(np.arange(len(shares)), [len(cohorts) for cohorts in shares])

    @property
    def loads_vary(self) -> bool:
        """Whether the study expects loads to vary from trip to trip, which following ignores."""
        return spread_source(self.study.periods) is not None

    @cached_property
    def mean_day(self) -> DayCounts:
        """The passenger counts, averaged over the days of demand."""
        days = list(self.followed.days.values())
        if len(days) == 1:
            return days[0]
        return DayCounts(*(np.mean(by_day, axis=0) for by_day in zip(*days, strict=True)))

    @cached_property
    def summary(self) -> FollowedSummary:
        """The overall figures and verdict, and the figures by group, period and day."""
        day = self.mean_day
        everyone = np.ones(len(self._shares))
        fields: dict[str, Any] = _figures(day, everyone)
        fields["verdict"] = followed_verdict(FollowedTotals(**fields), loads_vary=self.loads_vary)
        fields["groups"] = self.left_by_group().rename({"group": "name"}).to_dicts()
        if self.study.is_day:
            fields["periods"] = {
                name: _figures(day, (self._period == k).astype(np.float64))
                for k, name in enumerate(self.study.names)
            }
        if len(self.followed.days) > 1:
            fields["days"] = {
                str(date): _figures(counts, everyone) for date, counts in self.followed.days.items()
            }
        return FollowedSummary(**fields)

    def notes(self) -> list[Note]:
        """Return the simulation's warnings, with those on people who have no path or only walk."""
        figures = self.mean_day.by_cohort.sum(axis=0)
        notes = list(self.followed.notes)
        if (unreachable := figures[columns.UNREACHABLE]) > NOBODY:
            notes.append(note("no-journey", trips=float(unreachable)))
        if (walking := figures[columns.WALKED_ONLY]) > figures[columns.ARRIVED] / 2 + NOBODY:
            notes.append(note("most-followed-only-walk", trips=float(walking)))
        return notes

    def calls(self) -> pl.DataFrame:
        """Return a row for each stop of each trip that runs in a period or carries anyone."""
        rides = self.followed.rides
        trips = self._timetable.trips
        shown = self.shown_trips[rides.trip]
        order = np.lexsort((rides.call, rides.trip, trips.line[rides.trip]))
        order = order[shown[order]]
        trip = rides.trip[order]
        first, last = np.diff(trip, prepend=-1) != 0, np.diff(trip, append=-1) != 0
        ends = order[last]
        after_last = np.flatnonzero(last) + 1

        def by_call(leaving: np.ndarray, ending: np.ndarray | float) -> np.ndarray:
            """Merge the values at each departure with those at each trip's last stop, in order."""
            return np.insert(leaving, after_last, ending)

        where = self._where(
            by_call(trip, trip[last]),
            by_call(rides.from_stop[order], rides.to_stop[ends]),
            by_call(rides.departure_s[order], rides.arrival_s[ends]),
        )
        return self._dated(
            where.with_columns(
                alightings=by_call(
                    np.where(first, 0.0, np.roll(day.alightings[order], 1)), day.alightings[ends]
                ),
                boardings=by_call(day.boardings[order], 0.0),
                load=by_call(day.load[order], 0.0),
                limit=self.followed.limit[by_call(trip, trip[last])],
                refusals=by_call(day.refused[order, :, columns.REFUSALS].sum(axis=1), 0.0),
            )
            for day in self.followed.days.values()
        )

    def left_behind(self) -> pl.DataFrame:
        """Return a row for each departure and group with refused passengers."""
        rides = self.followed.rides
        parts = []
        for day in self.followed.days.values():
            full = np.flatnonzero(day.refused[:, :, columns.REFUSALS].sum(axis=1) > NOBODY)
            full = full[np.argsort(rides.from_stop[full], kind="stable")]
            by_group = np.einsum("rcf,cg->rgf", day.refused[full], self._shares)
            row, group = np.nonzero(by_group[:, :, columns.REFUSALS])
            ride = full[row]
            where = self._where(rides.trip[ride], rides.from_stop[ride], rides.departure_s[ride])
            parts.append(
                where.select("stop", "time", "line", "trip").with_columns(
                    group=pl.Series(self._groups).gather(group),
                    **dict(zip(_REFUSED, by_group[row, group].T, strict=True)),
                    extra_wait_min=by_group[row, group, columns.LOST_MINUTES]
                    / by_group[row, group, columns.REFUSALS],
                    queue=day.queue[ride],
                )
            )
        return self._dated(parts)

    def left_by_line(self) -> pl.DataFrame:
        """Return each line's boardings, peak load and refusals on the mean day."""
        timetable = self._timetable
        day = self.mean_day
        line = timetable.trips.line[self.followed.rides.trip]
        size = len(timetable.lines)
        peak = np.zeros(size)
        np.maximum.at(peak, line, day.load)
        refused = (sum_by(line, by_ride, size) for by_ride in day.refused.sum(axis=1).T)
        return pl.DataFrame(
            {
                "line": pl.Series(timetable.lines, dtype=pl.String),
                "boardings": sum_by(line, day.boardings, size),
                "peak_load": peak,
                **dict(zip(_REFUSED, refused, strict=True)),
            }
        ).filter(np.isin(np.arange(size), timetable.trips.line[self.shown_trips]))

    def left_by_group(self) -> pl.DataFrame:
        """Return each fare group's figures on the mean day."""
        rows = [_figures(self.mean_day, shares) for shares in self._shares.T]
        return pl.DataFrame({"group": self._groups}).hstack(pl.DataFrame(rows))

    def by_trip(self) -> pl.DataFrame:
        """Return a row for each trip on the mean day, from the fewest boardings an hour up."""
        return self.trips.drop("from", "hours", "is_within")

    @cached_property
    def trips(self) -> pl.DataFrame:
        """The rows of `by_trip`, with each trip's first stop, its hours, and whether it runs wholly
        within the periods."""
        timetable, day, trip = self._timetable, self.mean_day, self.followed.rides.trip
        starts_s = timetable.trips.start_s
        peak = np.zeros(len(starts_s))
        np.maximum.at(peak, trip, day.load)
        hours = (timetable.end_s - starts_s) / 3_600
        spans_s = np.array([period.settings.period.span_s for period in self.study.periods]).T
        within_s = np.minimum(timetable.end_s[:, None], spans_s[1])
        within_s = np.maximum(within_s - np.maximum(starts_s[:, None], spans_s[0]), 0).sum(axis=1)
        boardings = sum_by(trip, day.boardings, len(starts_s))
        return (
            self._where(np.arange(len(starts_s)), timetable.first_stop, starts_s)
            .select("line", "trip", departure="time")
            .with_columns(
                boardings=boardings,
                peak_load=peak,
                boardings_per_hour=pl.Series(boardings / np.where(hours, hours, np.nan)).fill_nan(
                    None
                ),
                hours=hours,
                # One second is allowed for rounding.
                is_within=(within_s > 3_600 * hours - 1) & (hours > 0),
                **{"from": pl.Series(timetable.places.public_name).gather(timetable.first_stop)},
            )
            .filter(self.shown_trips)
            .sort(~pl.col("is_within"), "boardings_per_hour", maintain_order=True)
        )

    @cached_property
    def shown_trips(self) -> Bools:
        """Whether each trip runs in one of the periods or carries anyone."""
        timetable, rides = self._timetable, self.followed.rides
        shown = np.zeros(len(timetable.trips), np.bool_)
        for period in self.study.periods:
            shown |= timetable.under_way(*period.settings.period.span_s) & timetable.in_service
        shown[rides.trip[self.mean_day.load > NOBODY]] = True
        return shown

    def _where(self, trip: Ints, stop: Ints, seconds: Floats) -> pl.DataFrame:
        """Return the line, trip, stop and time columns for the given calls."""
        timetable = self._timetable
        moments, moment = np.unique(seconds.round(), return_inverse=True)
        clocks = [format_clock(at_s / 60, seconds=True) for at_s in moments.tolist()]
        return pl.select(
            line=pl.Series(timetable.lines, dtype=pl.String).gather(timetable.trips.line[trip]),
            trip=pl.Series(self._trip_ids, dtype=pl.String).gather(trip),
            stop=pl.Series(timetable.places.id, dtype=pl.String).gather(stop),
            time=pl.Series(clocks, dtype=pl.String).gather(moment),
        )

    @cached_property
    def _trip_ids(self) -> list[str]:
        """A label for each trip. Those from frequencies.txt share an id, so they add a start."""
        trips = self._timetable.trips
        is_single = np.isnan(trips.headway_s)
        rows = zip(trips.id.tolist(), trips.start_s.tolist(), is_single, strict=True)
        return [
            trip_id if single else f"{trip_id} {format_clock(at_s / 60)}"
            for trip_id, at_s, single in rows
        ]

    def _dated(self, days: Iterable[pl.DataFrame]) -> pl.DataFrame:
        """Stack one table for each day, with a `date` column if there are several days."""
        dates = self.followed.days
        return pl.concat(
            frame.select(pl.lit(date).alias("date"), pl.all()) if len(dates) > 1 else frame
            for date, frame in zip(dates, days, strict=True)
        )


def _figures(day: DayCounts, shares: Floats) -> dict[str, float]:
    """Return one day's totals, counting the given share of each cohort."""
    unreachable, arrived, stranded, boardings, minutes, _ = (shares @ day.by_cohort).tolist()
    left_behind, refusals, lost = (shares @ day.refused.sum(axis=0)).tolist()
    trips = unreachable + arrived + stranded
    people = trips, unreachable, arrived, stranded, left_behind, refusals, boardings
    return dict(zip(FOLLOWED_FIGURES, (*people, minutes, lost), strict=True))


def followed_summary(services: Mapping[str, FollowedTables]) -> FollowedSummary:
    """Return the summary of the last of some timetables, with today's if that comes before it."""
    *earlier, latest = services.values()
    return latest.summary.with_fields(today=earlier[0].summary) if earlier else latest.summary


def followed_table(summary: FollowedSummary, name: str) -> Table:
    """Return the figures of the timetable that has this `name`, beside today's. Those that are
    zero in both are left out, but for the people left behind."""
    services = ({"Today": summary.today.values} if summary.today else {}) | {name: summary.values}
    others = ("refusals", "lost_minutes", "stranded", "unreachable", "mean_journey_min")
    keys = [f"simulation.{key}" for key in others]
    keys = [key for key in keys if any(values.get(key) for values in services.values())]
    display = Display()
    rows = [
        Row(display.label(key), [display.cell(key, values) for values in services.values()])
        for key in ("simulation.left_behind", *keys)
    ]
    return Table("", list(map(Title, services)), rows)
