"""All that is said of a result, worked out once for the terminal, the pages and the workbook."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import polars as pl

from fleetline.model.network import line_names
from fleetline.model.notes import Note, as_written, distinct, over_the_day
from fleetline.model.outcome import Solutions
from fleetline.model.people import People
from fleetline.model.summary import Summary
from fleetline.model.text import sentences
from fleetline.report.cells import Table
from fleetline.report.figures import Display
from fleetline.report.following import FollowedTables, followed_summary
from fleetline.report.grid import GridCells, ServiceGrid, grid_cells
from fleetline.report.headline import KeyFigure, key_figures, what_it_means, what_it_takes
from fleetline.report.impacts import most_affected
from fleetline.report.moves import moves_table
from fleetline.report.people import line_totals, with_people
from fleetline.report.summary import summarise
from fleetline.report.tables import Tables
from fleetline.report.what_changes import what_changes
from fleetline.version import __version__


class Report:
    """A study's solutions, with their tables, their summary and their notes."""

    def __init__(
        self,
        solutions: Solutions,
        followed: Mapping[str, FollowedTables] | None = None,
        tables: Sequence[Tables] = (),
        people: People | None = None,
    ) -> None:
        """`followed` has the passengers who were followed through each timetable, by its name and
        with the result's last. `tables` are those of the periods, if they have been built."""
        self.solutions = solutions.by_period
        self.study = solutions.study
        self._moves = solutions.moves
        self.followed = followed or {}
        self.people = people
        self.tables = tables or [Tables(solution) for solution in self.solutions]
        notes = [solution.notes for solution in self.solutions]
        if self.study.is_day:
            notes = [over_the_day(dict(zip(self.study.names, notes, strict=True)))]
        latest = list(self.followed.values())[-1:]
        self.notes = distinct([*notes[0], *(note for each in latest for note in each.notes())])

    @cached_property
    def summary(self) -> Summary:
        summary = summarise(self.study, self.tables)
        if self.followed:
            summary = summary.with_fields(simulation=followed_summary(self.followed))
        if self.people:
            summary = with_people(summary, self.people, self.line_totals, self.solutions[0].status)
        headline = sentences(*self._headline(summary))
        return summary.with_fields(
            format=summary.format, version=__version__, headline=headline, **as_written(self.notes)
        )

    def add(self, notes: Iterable[Note], **fields: Any) -> None:
        """Add the notes, and the fields of the summary, that only writing the result gives."""
        self.notes = distinct([*self.notes, *notes])
        self.summary = self.summary.with_fields(**fields, **as_written(self.notes))

    @cached_property
    def headline(self) -> tuple[str, str, str]:
        """What the service takes, what changes in it, and what that means for passengers."""
        return self._headline(self.summary)

    def _headline(self, summary: Summary) -> tuple[str, str, str]:
        return (
            what_it_takes(summary, self.study),
            what_changes(self.tables, summary),
            what_it_means(summary, Display.of(summary)),
        )

    @cached_property
    def display(self) -> Display:
        return Display.of(self.summary)

    @cached_property
    def key_figures(self) -> list[KeyFigure]:
        return key_figures(self.summary, self.display)

    @cached_property
    def grid(self) -> ServiceGrid:
        return ServiceGrid(self.study, self.tables)

    @cached_property
    def line_totals(self) -> pl.DataFrame:
        """Each line's trips, hours and km over all periods, beside today's."""
        return line_totals(self.tables)

    @cached_property
    def grid_cells(self) -> GridCells:
        return grid_cells(self.grid, self.display)

    @cached_property
    def moves(self) -> pl.DataFrame:
        """The moves of a plan that was made on the timetable. Any other has none."""
        names = line_names(period.network for period in self.study.periods)
        return moves_table(self._moves or (), names)

    def most_affected(self, tables: Sequence[Tables]) -> list[Table]:
        """Return the tables of winners and losers, over some of the periods."""
        return most_affected(pl.concat(each.impacts_with_times for each in tables), self.display)
