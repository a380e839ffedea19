"""Word and rank the moves of a plan that was made on the timetable."""

from collections.abc import Iterator, Mapping, Sequence

import polars as pl

from fleetline.model.clock import format_clock
from fleetline.model.moves import MoveKind, RankedMove
from fleetline.model.text import amount, counted
from fleetline.report.cells import Cell, Row, Table, Title
from fleetline.report.figures import HALF_A_PERSON, LEAST_HOURS

_FIGURES = ("vehicle_hours", "passenger_minutes", "riders", "lost_paths")
_SCHEMA = {
    "line": pl.String,
    "move": pl.String,
    "taken": pl.Boolean,
    **dict.fromkeys(_FIGURES, pl.Float64),
    "trips": pl.Int64,
}


def moves_table(moves: Sequence[RankedMove], names: Mapping[str, str]) -> pl.DataFrame:
    """Return `moves.csv`."""
    rows = [
        (
            move.edit.lines[0],
            in_words(move, names[move.edit.lines[0]]),
            move.taken,
            *(getattr(move, name) for name in _FIGURES),
            move.trips,
        )
        for _, move in in_order(moves)
    ]
    hours, minutes = pl.col("vehicle_hours"), pl.col("passenger_minutes")
    # Dividing by next to no hours would give a huge ratio that means nothing.
    has_hours = hours.abs() >= LEAST_HOURS
    table = pl.DataFrame(rows, _SCHEMA, orient="row")
    return table.with_columns(minutes_per_hour=pl.when(has_hours).then(minutes / -hours))


def in_order(moves: Sequence[RankedMove]) -> list[tuple[int, RankedMove]]:
    """Return the moves in ranked order, each with its index in `moves`.

    Moves that were taken come before those that were not. Within each group, cuts come first, from
    the fewest passenger minutes lost per hour saved. Then come additions, from the most minutes
    gained per hour, and last the moves that hardly change the hours.
    """

    def rank(move: RankedMove) -> tuple[bool, int, float]:
        hours, minutes = move.vehicle_hours, move.passenger_minutes
        if abs(hours) < LEAST_HOURS:
            return not move.taken, 2, minutes
        return not move.taken, hours > 0, minutes / abs(hours)

    return sorted(enumerate(moves), key=lambda each: rank(each[1]))


def in_words(move: RankedMove, line: str) -> str:
    edit = move.edit
    when = f"from {_clock(edit.start_s)} to {_clock(edit.end_s)}"
    first_s, last_s = move.span_s or (0, 0)
    match move.kind:
        case MoveKind.BAND:
            how = ", at other times," if edit.shift_min and not move.trips else ""
            return f"Run line {line} every {counted(edit.headway_min or 0, 'minute')}{how} {when}"
        case MoveKind.SHIFT:
            way = "later" if edit.shift_min > 0 else "earlier"
            return f"Run line {line} {counted(abs(edit.shift_min), 'minute')} {way} {when}"
        case MoveKind.LATER_START:
            return f"Start line {line} at {_clock(first_s)}"
        case MoveKind.EARLIER_END:
            return f"End line {line} at {_clock(last_s)}"
        case MoveKind.NO_LINE:
            return f"Remove line {line}"
        case MoveKind.NO_BRANCH:
            return f"Remove the trips of line {line} to and from {move.branch}"


def _clock(time_s: float) -> str:
    return format_clock(time_s // 60)


def shown_moves(table: pl.DataFrame) -> Iterator[Table]:
    """Yield the moves that were taken, and then the best of those that were not."""
    labels = ("Trips", "Vehicle-hours", "Passengers' minutes", "Minutes for each hour", "Riders")
    loses = bool((table["lost_paths"] >= HALF_A_PERSON).any())
    titles = [*map(Title, labels), *([Title("Journeys lost")] if loses else [])]
    for heading, taken in (("Taken", True), ("The best that were not taken", False)):
        rows = []
        for move in table.filter(taken=taken).to_dicts():
            ratio = move["minutes_per_hour"]
            cells = [
                signed(move["trips"]),
                signed(round(move["vehicle_hours"], 1)),
                signed(round(move["passenger_minutes"])),
                "" if ratio is None else amount(round(ratio)),
                signed(round(move["riders"])),
                amount(round(move["lost_paths"])),
            ]
            rows.append(Row(move["move"], [*map(Cell, cells[: len(titles)])], move["line"]))
        if rows:
            yield Table(heading, titles, rows)


def signed(value: float) -> str:
    return f"{'+' if value > 0 else '-'}{amount(abs(value))}" if value else "0"
