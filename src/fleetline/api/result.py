"""The result that `evaluate` and `plan` return, and the files that it writes."""

import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import polars as pl

from fleetline.api.following import service_from_tables
from fleetline.api.outputs import NOTICE, destination, file_names, source_of
from fleetline.api.simulation import Simulation
from fleetline.api.skims import write_skims
from fleetline.errors import InputError
from fleetline.io.gtfs.reading.shapes import read_drawings
from fleetline.io.gtfs.writing.export import DayToExport, ExportedDay, write_feeds
from fleetline.model.notes import Note
from fleetline.model.outcome import Outcome, ServiceKind, Solutions
from fleetline.model.people import People
from fleetline.model.progress import Progress, silent
from fleetline.model.service import Service
from fleetline.model.source import Drawing
from fleetline.model.text import listed
from fleetline.model.timetable import Timetable
from fleetline.people.measure import measure
from fleetline.report.bands import bands_table
from fleetline.report.following import FOLLOWED_TABLES
from fleetline.report.geojson import (
    write_areas,
    write_geojson,
)
from fleetline.report.html.notice import DayNotice, notice_page
from fleetline.report.html.profiles import Profiles
from fleetline.report.html.render import render
from fleetline.report.html.report import report_page
from fleetline.report.notice import line_notices
from fleetline.report.people import areas_table
from fleetline.report.report import Report
from fleetline.report.schedule import blocks_table, departures_table, schedule_summary
from fleetline.report.tables import Tables, stacked
from fleetline.report.trip_changes import TripChange, trip_changes, trip_changes_table
from fleetline.report.workbook import result_sheets
from fleetline.report.writing import write_files, write_result, write_result_workbook
from fleetline.service.finishing import make_service
from fleetline.service.scheduler import Scheduler

_TABLES = (
    *("lines", "segments", "legs", "days", "fit", "impacts", "bands", "moves", "by_area"),
    "trip_changes",
)


class Result:
    """A plan and what happens under it. The tables are Polars frames, made when first used."""

    def __init__(
        self,
        solutions: Solutions,
        simulation: Simulation | None = None,
        service: Service | None = None,
        tables: Sequence[Tables] = (),
        day: Solutions | None = None,
        *,
        is_rough: bool = False,
    ) -> None:
        """`service` is the one that passengers were followed through. `tables` are those of the
        periods, if they have been built.

        For the result of one period of a day, `day` has the whole day's solutions. Residents are
        not measured for such a result, nor if `is_rough`.
        """
        self.simulation = simulation
        people = None if day or is_rough else _people_of(solutions)
        self.report = Report(solutions, simulation.services if simulation else None, tables, people)
        self.tables = self.report.tables
        self._solutions = solutions
        self._study = solutions.study
        self._day = day or solutions
        # Periods on different feeds or dates have no one service.
        is_one = len(self._study.split_by_feed()) == 1
        periods = solutions.by_period
        self._service = (periods[0].service or service) if is_one else None
        is_compared = any(s.today for s in periods) and all(s.todays_outcome for s in periods)
        self._todays_service = periods[0].todays_service if is_one and is_compared else None

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The content of `summary.json`."""
        return self.report.summary.as_written()

    @property
    def notes(self) -> tuple[Note, ...]:
        return self.report.notes

    @cached_property
    def lines(self) -> pl.DataFrame:
        """Vehicles, headway and peak load of each line, and what holds it there."""
        return stacked(self._study, [tables.lines for tables in self.tables])

    @property
    def grid(self) -> pl.DataFrame:
        """Each line's headway in each period, its span, hours and boardings, beside today's."""
        return self.report.grid.lines

    @cached_property
    def segments(self) -> pl.DataFrame:
        """The flow and the load per vehicle on each segment, in each slice."""
        return stacked(self._study, [tables.segments for tables in self.tables])

    @cached_property
    def legs(self) -> pl.DataFrame:
        """Trips and refusals by slice, pattern, boarding stop, alighting stop and group."""
        return stacked(self._study, [tables.legs for tables in self.tables])

    @cached_property
    def days(self) -> pl.DataFrame:
        """The summary's figures on each day of demand."""
        return stacked(self._study, [tables.days for tables in self.tables])

    @cached_property
    def impacts(self) -> pl.DataFrame:
        """Trips that are better and worse off than today, by origin, line, group and time."""
        return stacked(self._study, [tables.impacts for tables in self.tables])

    @cached_property
    def fit(self) -> pl.DataFrame:
        """Today's modelled passengers beside each count of `observed.file`."""
        return stacked(self._study, [tables.fit for tables in self.tables])

    @property
    def bands(self) -> pl.DataFrame:
        """Each line's bands through the whole service day, today's and then the result's. A network
        from tables has none until its trips are timed, to be followed or exported."""
        services = {ServiceKind.TODAY: self._todays_service, self._solutions.kind: self._service}
        return bands_table({kind.lower(): each.bands for kind, each in services.items() if each})

    @property
    def trip_changes(self) -> pl.DataFrame:
        """Every trip that is added, removed, retimed or rerouted. Empty with no feed."""
        return self._trip_changes_with(
            self._service.timetable.trips.id.tolist() if self._service else ()
        )

    def _trip_changes_with(self, new_ids: Sequence[str]) -> pl.DataFrame:
        today = self._todays_service
        old_ids = today.timetable.trips.id.tolist() if today else ()
        return trip_changes_table(self._changes, old_ids, new_ids)

    @cached_property
    def _changes(self) -> list[TripChange]:
        today, service = self._todays_service, self._service
        return trip_changes(today.timetable, service.timetable) if today and service else []

    @property
    def moves(self) -> pl.DataFrame:
        """The moves that planning on the timetable took, and the best that it left."""
        return self.report.moves

    @cached_property
    def by_area(self) -> pl.DataFrame:
        """Each area's residents, and its service beside today's. Empty with no `[people]`."""
        return areas_table(self.report.people) if self.report.people else pl.DataFrame()

    @cached_property
    def periods(self) -> dict[str, "Result"]:
        """A whole day's results by period. Empty for a single period."""
        if not self._study.is_day:
            return {}
        results = (
            Result(Solutions([each.solution]), tables=[each], day=self._solutions)
            for each in self.tables
        )
        return dict(zip(self._study.names, results, strict=True))

    def load_profile(
        self, line: str, *, pattern: str | None = None, time: str | None = None
    ) -> Any:
        """Return a Plotly figure of the load along a line, by default its busiest pattern and
        slice. Where loads vary, it has the band of the middle eight trips in ten."""
        from plotly.graph_objects import Figure

        if self.periods:
            raise InputError(f"Pick one of the day's periods first: {listed(self.periods)}.")
        return Figure(Profiles(self.tables[0].services).chart(str(line), pattern, time))

    def write(
        self,
        folder: str | os.PathLike[str],
        *,
        gtfs: bool = False,
        xlsx: bool = False,
        skims: bool = False,
        geojson: bool = False,
        force: bool = False,
        progress: Progress = silent,
    ) -> list[str]:
        """Write the summary, the tables, the report and any extra files, all or none.

        Only an earlier result's files are replaced; with `force`, any but the inputs. Returns a
        warning for each file that was kept because it had been edited. With `gtfs`, `summary`
        gains the timetable's figures and warnings.
        """
        extras = {"gtfs": gtfs, "xlsx": xlsx, "skims": skims, "geojson": geojson}
        names = self._file_names(extras)
        out = destination({"": self._study}, {"": names}, Path(folder), force=force)
        drawings = self._read_drawings()
        with out.staged() as stage:
            exported = write_feeds({"": self._to_export(progress)}, stage)[""] if gtfs else None
            progress("Writing the report and the tables")
            # The tables are built after the feed is written, since both can be large.
            tables, page, notice = self._contents(names, drawings, exported)
            write_result(stage, out.names, self.summary, tables, page)
            if notice:
                write_files(stage, {NOTICE: notice_page([notice])})
            if xlsx:
                progress("Writing the workbook")
                write_result_workbook(stage, [self._study], self._sheets(tables))
            if geojson:
                write_geojson(self._study, self.tables, drawings, stage)
            if geojson and self.report.people:
                write_areas(self.by_area, self.report.people.areas.shapes, stage)
            if skims:
                write_skims(self._solutions, stage / "skims.omx")
        return out.warnings

    # A week's result writes its days by these steps too.

    def _file_names(self, extras: Mapping[str, bool]) -> list[str]:
        return file_names(
            self._study,
            extras,
            simulate=bool(self.simulation),
            compared=any(solution.impacts for solution in self._solutions.by_period),
            timed=bool(self._service),
            has_moves=self._solutions.moves is not None,
            has_people=bool(self.report.people),
        )

    def _read_drawings(self) -> Sequence[Drawing]:
        drawings = read_drawings(self._study.periods)
        self._add(note for drawing in drawings for note in drawing.notes)
        return drawings

    def _to_export(self, progress: Progress) -> DayToExport:
        source = source_of(self._study)
        service = self._service or service_from_tables(self._solutions.by_period, progress)
        self._service = service
        # On a feed, one period's service is its whole day's, with the other periods' lines too.
        sharing = [s.outcome.scenario for s in self._day.by_period if s.service is service]
        progress("Writing the feed")
        return DayToExport(sharing or self._study.periods, service, source)

    def _contents(
        self, names: Collection[str], drawings: Sequence[Drawing], exported: ExportedDay | None
    ) -> tuple[dict[str, pl.DataFrame], str, DayNotice | None]:
        """Return the tables among the files' `names`, the report, and any notice. The summary gains
        the figures of a timetable that was `exported`."""
        simulation, today, service = self.simulation, self._todays_service, self._service
        tables = {name: getattr(self, name) for name in _TABLES if f"{name}.csv" in names}
        if simulation:
            tables |= {name: getattr(simulation, name) for name in FOLLOWED_TABLES}
        if exported and service:
            timetable = schedule_summary(service, self.summary, exported.dates)
            self._add([*service.notes, *exported.notes], timetable=timetable)
            tables["blocks"] = blocks_table(service, exported.trip_ids, exported.block_ids)
            if "trip_changes" in tables:
                tables["trip_changes"] = self._trip_changes_with(exported.trip_ids)
        notice = None
        if NOTICE in names:
            lines = line_notices(today, service, self._changes) if today and service else {}
            notice = DayNotice(self._study.periods, lines, exported.dates if exported else ())
        following = simulation.report_section() if simulation else None
        return tables, report_page(self.report, drawings, following, today, service), notice

    def _sheets(self, tables: Mapping[str, pl.DataFrame]) -> dict[str, pl.DataFrame]:
        sheets = {**result_sheets(self.report), **tables}
        if "blocks" in tables and self._service:
            sheets["departures"] = departures_table(self._service)
        return sheets

    def _add(self, notes: Iterable[Note], **fields: Any) -> None:
        """Add to the summary what only writing the result gives."""
        self.report.add(notes, **fields)
        self.summary.update(self.report.summary.as_written())

    def __repr__(self) -> str:
        figures = (f"{figure.label.lower()}: {figure.now}" for figure in self.report.key_figures)
        return f"<Result, {'; '.join(figures)}>"

    def _repr_html_(self) -> str:
        return render("notebook.html", summary=self.report.summary, figures=self.report.key_figures)


def _people_of(solutions: Solutions) -> People | None:
    """Return what the service gives each area, or None if the study has no [people]."""
    by_period, periods = solutions.by_period, solutions.study.periods
    if not periods[0].areas:
        return None
    now = _timetable_for_people(by_period[0].service, [solution.outcome for solution in by_period])
    todays = [each.todays_outcome for each in by_period if each.todays_outcome]
    is_compared = any(each.today for each in by_period) and len(todays) == len(periods)
    today = _timetable_for_people(by_period[0].todays_service, todays) if is_compared else None
    return measure(periods, now, today)


def _timetable_for_people(service: Service | None, outcomes: Sequence[Outcome]) -> Timetable:
    """Return the timetable on which residents are measured: a feed's service, or else a new one.

    Tables give no departure times. Today's trips and the result's are then both timed without
    coordinating offsets, so that neither has better connections than the other by design.
    """
    if service and outcomes[0].scenario.published:
        return service.continued
    scheduler = Scheduler([outcome.scenario for outcome in outcomes])
    retimings = scheduler.retimings([outcome.plan for outcome in outcomes])
    return make_service(scheduler, retimings).continued
