"""Read a table's columns as ids, numbers, dates or times, and report each fault by row."""

import datetime as dt
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import Self

import polars as pl

from fleetline.io.findings import Findings
from fleetline.io.tables import dates, numbers
from fleetline.io.tables.grid import Grid, Row
from fleetline.io.tables.ids import same_but_for_zeros, zeros_note
from fleetline.io.tables.times import read_times
from fleetline.model.clock import DAY_MIN
from fleetline.model.messages import message
from fleetline.model.notes import note
from fleetline.model.text import counted, suggest

# Rows with the same fault are listed up to this many, and the rest are counted.
_FAULTS_SHOWN = 5
_IS_EMPTY = "is empty. Fill it in, or remove the row."
_SUPPRESSED = r"^(?:[<\u2264]=?\s*\d+|\*+)$"
_YES = r"(?i)^(y|yes|t|true|1|1\.0|x|on|ja|wahr|waar|oui|vrai|si|sí)$"
_NO = r"(?i)^(n|no|f|false|0|0\.0|-|off|nein|falsch|nee|onwaar|non|faux)$"


@dataclass(frozen=True, eq=False)
class Table:
    """The data rows of a grid, in named columns of text.

    Each method that reads a column returns nulls if the column is absent, and reports the cells
    that it cannot read to `findings`.
    """

    grid: Grid
    cells: pl.DataFrame
    rows: pl.Series  # as a spreadsheet numbers them
    titles: Mapping[str, str]  # each column's header, as written
    findings: Findings
    unused: tuple[str, ...] = ()  # the titles of the columns that the layout does not know
    stored: pl.DataFrame | None = None  # which cells were stored as numbers
    header: Row = ()  # the title of each of the grid's columns

    @property
    def name(self) -> str:
        return self.grid.name

    def __len__(self) -> int:
        return len(self.rows)

    def has(self, column: str) -> bool:
        """Whether the column is there with anything in it."""
        return column in self.cells.columns and self.cells[column].null_count() < len(self)

    def filter(self, keep: pl.Series) -> Self:
        if keep.all(ignore_nulls=False):
            return self
        cells, rows = self.cells.filter(keep), self.rows.filter(keep)
        stored = None if self.stored is None else self.stored.filter(keep)
        return replace(self, cells=cells, rows=rows, stored=stored)

    def with_leading_zeros(
        self, column: str, known: Collection[str], *, only_padding: bool = False
    ) -> Self:
        """Return the table with ids corrected that differ from a `known` one in leading zeros.

        With `only_padding`, zeros are added but never removed.
        """
        ids = self.text(column)
        corrected = same_but_for_zeros(ids.drop_nulls().unique(maintain_order=True), known)
        if only_padding:
            corrected = {old: new for old, new in corrected.items() if len(new) > len(old)}
        if self.grid.exact or not corrected:
            return self
        self.findings.warn(zeros_note(self.name, corrected))
        return self.with_cells(self.raw(column).replace(corrected))

    def with_cells(self, cells: pl.Series) -> Self:
        """Return the table with `cells` in the column of their name."""
        return replace(self, cells=self.cells.with_columns(cells))

    def with_numbers(self, column: str, values: pl.Series) -> Self:
        """Return the table with a column set to some numbers, which `number` reads back exactly."""
        cells = self.cells.with_columns(values.cast(pl.String).alias(column))
        flags = pl.repeat(True, len(self), eager=True).alias(column)
        stored = flags.to_frame() if self.stored is None else self.stored.with_columns(flags)
        return replace(self, cells=cells, stored=stored, titles={column: column, **self.titles})

    def as_titled(self, position: int) -> pl.Series:
        """Return the cells under the header's title at a position, whether or not it is used."""
        return self.grid.cells.to_series(position).gather(self.rows - self.grid.first_row)

    def raw(self, column: str, *, required: bool = False) -> pl.Series:
        """Return a column's cells as they are written, and report empty ones if it is required."""
        if column in self.cells.columns:
            cells = self.cells[column]
        else:
            cells = pl.repeat(None, len(self), dtype=pl.String, eager=True).alias(column)
        if required:
            self.report(cells.is_null(), column, _IS_EMPTY)
        return cells

    def report(self, wrong: pl.Series, column: str, fault: str | Callable[[str], str]) -> None:
        """Report the `wrong` rows as problems.

        `fault` ends a sentence that starts with the cell.
        """
        if not wrong.any():
            return
        wrong = wrong.fill_null(False)
        title = self.titles.get(column, column)
        rows, cells = self.rows.filter(wrong), self.raw(column).filter(wrong)
        # Cells that were unpivoted from a matrix or a wide table each carry their column's title.
        titles = self.raw("title").filter(wrong).fill_null(title)
        for row, cell, cell_title in zip(rows[:_FAULTS_SHOWN], cells, titles, strict=False):
            shown = "the cell" if cell is None else repr(cell[:80])
            text = fault if isinstance(fault, str) else fault(cell)
            self.findings.problem(f"{self.name}, row {row}, column {cell_title}: {shown} {text}")
        if len(rows) > _FAULTS_SHOWN:
            more = counted(len(rows) - _FAULTS_SHOWN, "more row")
            self.findings.problem(f"{self.name}, column {title}: {more} like row {rows[0]}.")

    def text(self, column: str, *, required: bool = False) -> pl.Series:
        """Read text, without the marks that stop a spreadsheet from taking it for a formula."""
        cells = self.raw(column, required=required)
        if self.grid.exact or not (cells.str.starts_with("=") | cells.str.starts_with("'")).any():
            return cells
        return cells.str.replace(r'^="(.*)"$', "${1}").str.replace(r"^'('*[-=+@])", "${1}")

    def key(self, column: str) -> pl.Series:
        """Read a column of ids, each of which must stand once."""
        ids = self.text(column, required=True)
        self.report(~ids.is_first_distinct() & ids.is_not_null(), column, "stands twice. Keep one.")
        return ids

    def reference(
        self, column: str, known: Collection[str], where: str, *, required: bool = True
    ) -> pl.Series:
        """Read ids that must be among `known`. `where` tells the user where those are defined."""
        ids = self.with_leading_zeros(column, known).text(column, required=required)
        self.report(
            ~ids.is_in(list(known)) if known else ids.is_not_null(),
            column,
            lambda cell: f"is not in {where}. Add it there, or correct it.{suggest(cell, known)}",
        )
        return ids

    def number(
        self,
        column: str,
        *,
        required: bool = False,
        low: float = 0,
        high: float = 1e12,
        positive: bool = False,
    ) -> pl.Series:
        """Read numbers from `low` to `high`, written with either decimal mark."""
        cells = self.raw(column)
        values = cells.cast(pl.Float64, strict=False)
        plain = values.null_count() == cells.null_count() and values.is_finite().all()
        # A cell such as 1.234 may mean 1234, though never in a plain CSV file.
        is_csv = self.grid.delimiter == ","
        if not plain or (not is_csv and numbers.ambiguous(self._typed(column, cells)).any()):
            cells = cells.set(cells.str.to_lowercase().is_in(numbers.BLANKS).fill_null(False), None)
            values = self._formatted_numbers(column, numbers.tidy(cells), high)
            unread = values.is_null() & cells.is_not_null()
            self.report(unread, column, "is not a number. Write it like 12.5.")
        if required:
            self.report(cells.is_null(), column, _IS_EMPTY)
        if positive:
            self.report(values <= 0, column, "is not above 0. Give a positive number.")
        elif low == 0:
            self.report(values < 0, column, "is negative. Give 0 or more.")
        else:
            self.report(values < low, column, f"is too low. Give {low:g} or more.")
        self.report(values > high, column, f"is too high. Give {high:g} at most.")
        return values.alias(column)

    def count(self, column: str, suppressed: float | None, *, required: bool = False) -> pl.Series:
        """Read passenger counts. Hidden small counts, such as `<5`, are taken as `suppressed`."""
        cells = self.raw(column)
        hidden = cells.str.contains(_SUPPRESSED).fill_null(False)
        if not hidden.any():
            return self.number(column, required=required)
        if suppressed is None:
            remedy = "Set demand.suppressed to the value that each should have."
            self.report(_first(hidden), column, f"is a suppressed count. {remedy}")
        self.findings.warn(
            note(
                "counts-suppressed",
                file=self.name,
                counts=int(hidden.sum()),
                example=cells.filter(hidden)[0],
                taken_as=suppressed or 0,
            )
        )
        shown = self.with_cells(cells.set(hidden, "0"))
        return shown.number(column, required=required).set(hidden, suppressed or 0.0)

    def flag(self, column: str) -> pl.Series:
        """Read a column of yes or no, in any of the usual spellings."""
        yes, no = (self.raw(column).str.contains(words) for words in (_YES, _NO))
        self.report(~yes & ~no, column, "is not yes or no. Write one.")
        return yes

    def date(self, column: str, *, required: bool = False) -> pl.Series:
        """Read dates, and ignore any time of day after them."""
        cells = self.raw(column, required=required)
        distinct = cells.drop_nulls().unique(maintain_order=True)
        written = dates.split_stamps(distinct).date.fill_null(distinct)
        return _mapped(cells, distinct, self._dates(column, distinct, written))

    def moment(self, column: str, *, required: bool = False) -> tuple[pl.Series, pl.Series]:
        """Read times of day. Returns each cell's date, if any, and its minutes after midnight."""
        date, start, minutes = self.band(column, required=required)
        self.report(minutes.is_not_null(), column, "is not one time of day. Write it like 08:00.")
        return date, start

    def band(
        self, column: str, *, required: bool = False
    ) -> tuple[pl.Series, pl.Series, pl.Series]:
        """Read times of day, or time bands such as 06:00-09:00.

        Returns each cell's date, its start in minutes after midnight, and its length in minutes.
        The date and the length are null where the cell has none. A date and time with an offset
        from UTC is converted to the network's zone.
        """
        cells = self.raw(column, required=required)
        distinct = cells.drop_nulls().unique(maintain_order=True)
        written, clocks, utc_offset_min = dates.split_stamps(distinct)
        days = self._dates(column, distinct, written)
        clocks = clocks.fill_null("0:00")
        distinct_clocks = clocks.unique(maintain_order=True)
        starts, lengths, guess = read_times(distinct_clocks.to_list(), guess=not self.grid.exact)
        if guess:
            self.findings.warn(
                note(
                    "times-without-colon",
                    file=self.name,
                    column=self.titles.get(column, column),
                    example=guess[0],
                    read_as_min=guess[1],
                )
            )
        start = _mapped(clocks, distinct_clocks, pl.Series(starts, dtype=pl.Float64))
        minutes = _mapped(clocks, distinct_clocks, pl.Series(lengths, dtype=pl.Float64))
        unread = cells.is_in(distinct.filter(start.is_null()).implode())
        self.report(unread, column, "is not a time of day. Write it like 08:00, or 06:00-09:00.")
        extra_days = _parse_distinct(days, dates.days_past_midnight, pl.Int64)
        later = extra_days.fill_null(0)
        start += (later - (later.min() or 0)) * DAY_MIN
        days = days.set(extra_days.is_not_null(), None) if len(days) else days
        timezone = self.findings.timezone
        if timezone and utc_offset_min.count():
            days, start = dates.in_zone(days, start, utc_offset_min, timezone)
        if ((utc_offset_min == 0) & (days.is_null() | (not timezone))).any():
            title = self.titles.get(column, column)
            self.findings.warn(note("utc-times", file=self.name, column=title, timezone=timezone))
        date, start, minutes = (_mapped(cells, distinct, part) for part in (days, start, minutes))
        return date, start, minutes

    def _typed(self, column: str, cells: pl.Series) -> pl.Series:
        """Blank the cells that were stored as numbers, whose decimal mark is always a point."""
        if self.stored is None or column not in self.stored.columns:
            return cells
        return cells.set(self.stored[column], None)

    def _formatted_numbers(self, column: str, cells: pl.Series, high: float) -> pl.Series:
        """Parse numbers that may have a decimal comma or thousands separators."""
        typed = self._typed(column, cells)
        values = numbers.parse_numbers(typed, self._decimal_mark(column, typed, high))
        stored = cells.set(typed.is_not_null(), None).cast(pl.Float64, strict=False)
        return values.fill_null(stored.fill_nan(None))

    def _decimal_mark(self, column: str, cells: pl.Series, high: float) -> numbers.Mark:
        """Decide a column's decimal mark: from its cells, the whole file, or `files.decimal`."""
        grid = self.grid
        marks = numbers.decimal_marks(cells)
        ambiguous = numbers.ambiguous(cells)
        if not marks and ambiguous.any():
            typed = [
                series if grid.stored is None else series.set(grid.stored[series.name], None)
                for series in grid.cells
            ]
            marks = numbers.decimal_marks(numbers.tidy(pl.concat(typed).drop_nulls().unique()))
        marks = marks or numbers.marks_by_size(cells.filter(ambiguous), high)
        if len(marks) == 1:
            return marks.pop()
        has_comma = cells.filter(ambiguous).str.contains(",").any()
        if not marks and not has_comma and (grid.delimiter == "," or grid.exact):
            return "."
        if self.findings.files.decimal:
            return self.findings.files.decimal
        first = _first(ambiguous)
        if grid.delimiter == ";" or (has_comma and grid.delimiter != ","):
            fault = "may have a decimal mark or a thousands separator."
            self.report(first, column, f"{fault} {message('decimal-mark-guessed').remedy}")
        elif first.any() and grid.delimiter != ",":
            row, cell = self.rows.filter(first)[0], cells.filter(first)[0]
            self.findings.warn(note("decimal-mark-guessed", file=self.name, row=row, example=cell))
        return "."

    def _dates(self, column: str, distinct: pl.Series, written: pl.Series) -> pl.Series:
        """Parse `written`, the date part of each of a column's `distinct` cells.

        Day first or month first is decided for the whole column: by `files.date_order`, or else by
        which order reads more of it.
        """
        readings = {text: dates.parse_date(text) for text in written.drop_nulls().unique()}
        failures = [sum(pair[order] is None for pair in readings.values()) for order in (0, 1)]
        order = self.findings.files.date_order
        month_first = int(order == "month-first" if order else failures[1] < failures[0])
        differing = sorted(text for text, pair in readings.items() if pair[0] != pair[1])
        cells = self.raw(column)
        if differing and not order and failures[0] == failures[1]:
            ambiguous = cells.is_in(distinct.filter(written == differing[0]).implode())
            remedy = 'Set files.date_order to "day-first" or "month-first".'
            self.report(_first(ambiguous), column, f"may have the day or the month first. {remedy}")
        days = _parse_distinct(written, lambda text: readings[text][month_first], pl.Date)
        unread = cells.is_in(distinct.filter(days.is_null() & written.is_not_null()).implode())
        self.report(unread, column, "is not a date. Write it like 2025-08-13.")
        return days


def _first(marked: pl.Series) -> pl.Series:
    """Keep only the first of the marked rows."""
    return marked & (marked.cum_sum() == 1)


def _parse_distinct(
    cells: pl.Series, read: Callable[..., float | dt.date | None], dtype: type[pl.DataType]
) -> pl.Series:
    """Apply `read` once to each distinct value."""
    distinct = cells.drop_nulls().unique()
    return _mapped(cells, distinct, pl.Series([read(cell) for cell in distinct], dtype=dtype))


def _mapped(cells: pl.Series, distinct: pl.Series, values: pl.Series) -> pl.Series:
    """Replace each of the `distinct` cells by its entry in `values`, and any other by null."""
    if distinct.is_empty():
        return pl.repeat(None, len(cells), dtype=values.dtype, eager=True).alias(cells.name)
    return cells.replace_strict(distinct, values, default=None, return_dtype=values.dtype)
