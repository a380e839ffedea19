"""The result that `evaluate` and `plan` return for a `Week`."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import polars as pl

from fleetline.api.outputs import NOTICE, day_page, destination
from fleetline.api.result import Result
from fleetline.io.gtfs.writing.export import write_feeds
from fleetline.model.progress import Progress, silent, with_heading
from fleetline.model.study import Week
from fleetline.report.html.notice import notice_page
from fleetline.report.html.report import week_page
from fleetline.report.tables import stacked_by
from fleetline.report.week import WeekReport
from fleetline.report.workbook import as_shown
from fleetline.report.writing import write_files, write_result, write_result_workbook


class WeekResult:
    """A year's service. `day_types` has the `Result` of each type of day, by its name."""

    def __init__(self, week: Week, day_types: Mapping[str, Result]) -> None:
        self.day_types = dict(day_types)
        self.report = WeekReport(week.studies, {n: day.report for n, day in day_types.items()})

    @property
    def summary(self) -> dict[str, Any]:
        """The content of `summary.json`."""
        return self.report.summary.as_written()

    @property
    def lines(self) -> pl.DataFrame:
        """The `lines` of all days, with a first column `day_type`."""
        return stacked_by("day_type", {name: day.lines for name, day in self.day_types.items()})

    @property
    def trip_changes(self) -> pl.DataFrame:
        return stacked_by(
            "day_type", {name: day.trip_changes for name, day in self.day_types.items()}
        )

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
        """Write one summary, report, notice and feed for all days, by the rules of `Result.write`.
        Each table has the rows of all days, and each day has a page of its details."""
        days = self.day_types
        extras = {"gtfs": gtfs, "xlsx": xlsx, "skims": skims, "geojson": geojson}
        names = {name: day._file_names(extras) for name, day in days.items()}
        studies = {name: day.report.study for name, day in days.items()}
        out = destination(studies, names, Path(folder), force=force)
        with out.staged() as stage:
            exported = {}
            if gtfs:
                exported = write_feeds(
                    {n: day._to_export(progress) for n, day in days.items()}, stage
                )
            tables, notices = {}, []
            for name, day in days.items():
                with_heading(name, progress)("Writing the report and the tables")
                contents = day._contents(names[name], day._read_drawings(), exported.get(name))
                tables[name], page, notice = contents
                write_files(stage, {day_page(name): page})
                notices += [notice] if notice else []
            page = week_page(self.report, {name: day_page(name) for name in days})
            summary = self.summary
            write_result(stage, out.names, summary, _by_title(tables), page)
            if notices:
                write_files(stage, {NOTICE: notice_page(notices)})
            if xlsx:
                progress("Writing the workbook")
                sheets = _by_title({name: day._sheets(tables[name]) for name, day in days.items()})
                sheets["notes"] = pl.DataFrame(
                    {"note": [summary["headline"], *summary["warnings"]]}
                )
                year = {"year": as_shown(self.report.figures)}
                write_result_workbook(stage, studies.values(), year | sheets)
        return out.warnings

    def __repr__(self) -> str:
        return f"<WeekResult, {self.report.summary.headline}>"


def _by_title(by_day: Mapping[str, Mapping[str, pl.DataFrame]]) -> dict[str, pl.DataFrame]:
    titles = dict.fromkeys(title for tables in by_day.values() for title in tables)
    return {
        title: stacked_by(
            "day_type", {name: each[title] for name, each in by_day.items() if title in each}
        )
        for title in titles
    }
