"""The figures and the tables of passengers who were followed through a timetable."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from fleetline.model import followed as columns
from fleetline.model.arrays import Bools, Floats, Ints, sum_by
from fleetline.model.clock import format_clock
from fleetline.model.followed import Followed, Ledger
from fleetline.model.outcome import NOBODY, nobody_refused
from fleetline.model.study import Study
from fleetline.model.text import amount, counted

FOLLOWED_TABLES = ("calls", "left_behind", "left_by_line", "left_by_group")
FOLLOWED_FIGURES = (
    *("trips", "unreachable", "arrived", "stranded", "left_behind", "refusals", "boardings"),
    *("journey_minutes", "lost_minutes"),
)
_REFUSED = ("left_behind", "refusals", "lost_minutes")


class FollowedTables:
    """Totals are for the mean day. Tables by trip have a column `date` where there are several."""

    def __init__(self, followed: Followed, study: Study) -> None:
        self.followed = followed
        self.study = study
        self._timetable = followed.timetable
        names = [[group.name for group in own.settings.fare_groups] for own in study.periods]
        self._groups = list(dict.fromkeys(name for own in names for name in own))
        self._shares = np.concatenate(
            [
                own.demand.group_shares @ np.equal.outer(its, self._groups)
                for own, its in zip(study.periods, names, strict=True)
            ]
        )
        self._period = np.repeat(
            np.arange(len(study.periods)), [len(p.demand.group_shares) for p in study.periods]
        )

    @cached_property
    def mean_day(self) -> Ledger:
        days = list(self.followed.days.values())
        return (
            days[0]
            if len(days) == 1
            else Ledger(*(np.mean(own, axis=0) for own in zip(*days, strict=True)))
        )

    def summary(self) -> dict[str, Any]:
        day = self.mean_day
        summary: dict[str, Any] = _figures(day, np.ones(len(self._shares)))
        summary["verdict"] = _verdict(summary)
        summary["groups"] = self.left_by_group().rename({"group": "name"}).to_dicts()
        if self.study.is_day:
            summary["periods"] = {
                name: _figures(day, 1.0 * (self._period == k))
                for k, name in enumerate(self.study.names)
            }
        if len(self.followed.days) > 1:
            everyone = np.ones(len(self._shares))
            summary["days"] = {
                str(d): _figures(own, everyone) for d, own in self.followed.days.items()
            }
        return summary

    def warnings(self) -> list[str]:
        figures, warnings = self.mean_day.by_cohort.sum(axis=0), list(self.followed.warnings)
        if (unreachable := figures[columns.UNREACHABLE]) > NOBODY:
            warnings.append(f"The timetable has no journey for {counted(unreachable, 'trip')}.")
        if (walking := figures[columns.WALKED_ONLY]) > figures[columns.ARRIVED] / 2 + NOBODY:
            warnings.append(
                f"In the timetable, {counted(walking, 'trip')}, most of all, only walk."
            )
        return warnings

    def calls(self) -> pl.DataFrame:
        """Each stop of each trip that runs in a period or carries anyone."""
        rides, trips = self.followed.rides, self._timetable.trips
        shown = self.shown_trips[rides.trip]
        order = np.lexsort((rides.call, rides.trip, trips.line[rides.trip]))
        order = order[shown[order]]
        trip = rides.trip[order]
        first, last = np.diff(trip, prepend=-1) != 0, np.diff(trip, append=-1) != 0
        ends = order[last]
        place = np.argsort(
            np.concatenate((2 * np.arange(len(order)), 2 * np.flatnonzero(last) + 1))
        )

        def both(leaving: np.ndarray, ending: np.ndarray | float) -> np.ndarray:
            return np.concatenate((leaving, np.broadcast_to(ending, len(ends))))[place]

        where = self._where(
            both(trip, trip[last]),
            both(rides.from_stop[order], rides.to_stop[ends]),
            both(rides.departure_s[order], rides.arrival_s[ends]),
        )
        return self._dated(
            where.with_columns(
                alightings=both(np.roll(day.alightings[order], 1) * ~first, day.alightings[ends]),
                boardings=both(day.boardings[order], 0.0),
                load=both(day.load[order], 0.0),
                limit=self.followed.limit[both(trip, trip[last])],
                refusals=both(day.refused[order, :, columns.REFUSALS].sum(axis=1), 0.0),
            )
            for day in self.followed.days.values()
        )

    def left_behind(self) -> pl.DataFrame:
        """Each departure that refuses anyone, by group."""
        rides, parts = self.followed.rides, []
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
        timetable, day = self._timetable, self.mean_day
        line, size = timetable.trips.line[self.followed.rides.trip], len(timetable.lines)
        peak = np.zeros(size)
        np.maximum.at(peak, line, day.load)
        refused = (sum_by(line, own, size) for own in day.refused.sum(axis=1).T)
        return pl.DataFrame(
            {
                "line": pl.Series(timetable.lines, dtype=pl.String),
                "boardings": sum_by(line, day.boardings, size),
                "peak_load": peak,
                **dict(zip(_REFUSED, refused, strict=True)),
            }
        ).filter(np.isin(np.arange(size), timetable.trips.line[self.shown_trips]))

    def left_by_group(self) -> pl.DataFrame:
        rows = zip(self._groups, self._shares.T, strict=True)
        return pl.DataFrame([{"group": name} | _figures(self.mean_day, own) for name, own in rows])

    @cached_property
    def shown_trips(self) -> Bools:
        timetable, rides = self._timetable, self.followed.rides
        shown = np.zeros(len(timetable.trips), np.bool_)
        for period in self.study.periods:
            shown |= timetable.under_way(*period.settings.period.span_s) & timetable.in_service
        shown[rides.trip[self.mean_day.load > NOBODY]] = True
        return shown

    def _where(self, trip: Ints, stop: Ints, seconds: Floats) -> pl.DataFrame:
        timetable = self._timetable
        moments, moment = np.unique(seconds.round(), return_inverse=True)
        clocks = [format_clock(own / 60, seconds=True) for own in moments.tolist()]
        texts = {
            "line": (timetable.lines, timetable.trips.line[trip]),
            "trip": (self._trip_ids, trip),
            "stop": (timetable.places.id, stop),
            "time": (clocks, moment),
        }
        return pl.DataFrame(
            {name: pl.Series(own, dtype=pl.String).gather(at) for name, (own, at) in texts.items()}
        )

    @cached_property
    def _trip_ids(self) -> list[str]:
        """One id in frequencies.txt stands for many trips, which their starts tell apart."""
        trips = self._timetable.trips
        rows = zip(
            trips.id.tolist(), trips.start_s.tolist(), np.isnan(trips.headway_s), strict=True
        )
        return [own if single else f"{own} {format_clock(at_s / 60)}" for own, at_s, single in rows]

    def _dated(self, days: Iterable[pl.DataFrame]) -> pl.DataFrame:
        dates = self.followed.days
        return pl.concat(
            frame.select(pl.lit(date).alias("date"), pl.all()) if len(dates) > 1 else frame
            for date, frame in zip(dates, days, strict=True)
        )


def _figures(day: Ledger, cohorts: Floats) -> dict[str, float]:
    """Of so much of each cohort."""
    unreachable, arrived, stranded, boardings, minutes, _ = (cohorts @ day.by_cohort).tolist()
    left_behind, refusals, lost = (cohorts @ day.refused.sum(axis=0)).tolist()
    trips = unreachable + arrived + stranded
    values = (
        trips,
        unreachable,
        arrived,
        stranded,
        left_behind,
        refusals,
        boardings,
        minutes,
        lost,
    )
    return dict(zip(FOLLOWED_FIGURES, values, strict=True))


def _verdict(figures: Mapping[str, float]) -> str:
    left, stranded = figures["left_behind"], figures["stranded"]
    if left <= NOBODY:
        if figures["unreachable"]:
            without = counted(figures["unreachable"], "trip")
            return f"The timetable leaves nobody behind, but has no journey for {without}."
        return nobody_refused(figures["trips"], 0)
    people = max(round(left), 1)
    return (
        f"Followed through the timetable, {counted(people, 'passenger')} "
        f"{'is' if people == 1 else 'are'} left behind, "
        f"{figures['refusals'] / left:.1f} times each on average, and lose "
        f"{counted(figures['lost_minutes'] / left, 'minute')} each."
    ) + f" For {amount(stranded)} of them no journey is left." * (stranded > NOBODY)
