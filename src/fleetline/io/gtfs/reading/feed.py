"""Open a GTFS feed, as a zip or a folder, and read its files as tables."""

import zipfile
import zlib
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path, PurePosixPath
from typing import Literal

import polars as pl

from fleetline.errors import InputError
from fleetline.io import size_limits
from fleetline.io.findings import Findings, read_bytes
from fleetline.io.tables.delimited import from_text
from fleetline.io.tables.grid import Grid
from fleetline.io.tables.header import Layout, table_from
from fleetline.io.tables.table import Table
from fleetline.model.clock import WEEKDAYS
from fleetline.model.messages import Weight
from fleetline.model.notes import note
from fleetline.model.text import listed, suggest

# If more than this share of the trips or calls is skipped, what is read no longer represents the
# operator's service, so the warning asks for action.
_MUCH_SKIPPED = 0.05

ON_DEMAND = ("location_group_id", "location_id", "start_pickup_drop_off_window")
# These columns hold whole numbers that stand for a choice, and are compared as text.
_ENUMS = (
    *("route_type", "location_type", "direction_id"),
    *("pickup_type", "drop_off_type", "exact_times"),
)
_NEEDED = ("routes", "stops", "trips", "stop_times")
LAYOUTS = {
    layout.role: layout
    for layout in (
        Layout("agency", (), ("agency_id", "agency_name", "agency_timezone")),
        Layout(
            "routes",
            ("route_id",),
            ("agency_id", "route_short_name", "route_long_name", "route_type", "route_color"),
        ),
        Layout(
            "stops",
            ("stop_id",),
            ("stop_name", "stop_lat", "stop_lon", "stop_code", "parent_station", "location_type"),
        ),
        Layout(
            "trips", ("route_id", "service_id", "trip_id"), ("direction_id", "block_id", "shape_id")
        ),
        Layout(
            "stop_times",
            ("trip_id", "stop_sequence"),
            (
                *("stop_id", "arrival_time", "departure_time", *ON_DEMAND),
                *("pickup_type", "drop_off_type", "shape_dist_traveled"),
            ),
        ),
        Layout("shapes", ("shape_id", "shape_pt_lat", "shape_pt_lon", "shape_pt_sequence")),
        Layout("calendar", ("service_id", "start_date", "end_date", *WEEKDAYS)),
        Layout("calendar_dates", ("service_id", "date", "exception_type")),
        Layout(
            "frequencies", ("trip_id", "start_time", "end_time", "headway_secs"), ("exact_times",)
        ),
        Layout(
            "transfers",
            (),
            (
                *("from_stop_id", "to_stop_id", "transfer_type", "min_transfer_time"),
                *("from_route_id", "to_route_id", "from_trip_id", "to_trip_id"),
            ),
        ),
        Layout(
            "closed_stop_walks",
            ("service_id", "from_stop_id", "to_stop_id", "walk_secs", "start_secs", "end_secs"),
        ),
    )
}


class Feed:
    """One GTFS feed, whose files are read on demand. A zip is read in memory, never unpacked."""

    def __init__(self, name: str, findings: Findings) -> None:
        self.name = name
        self.findings = findings
        self.path = findings.locate(name)
        self._tables: dict[str, Table] = {}
        files = set(self.members)
        if "locations.geojson" in files:  # A feed of on-demand areas need have no stops.
            files.add("stops.txt")
        if missing := [f"{role}.txt" for role in _NEEDED if f"{role}.txt" not in files]:
            raise InputError(f"{name} has no {listed(missing)}. Name a whole GTFS feed.")
        if not {"calendar.txt", "calendar_dates.txt"} & self.members.keys():
            raise InputError(f"{name} has neither calendar.txt nor calendar_dates.txt. Add one.")

    @property
    def label(self) -> str:
        """The feed's short name, which is put before ids that it shares with another feed."""
        return self.path.resolve().stem

    @cached_property
    def on_demand(self) -> pl.Series:
        """Which rows of stop_times.txt offer an area or a time window in place of a call."""
        times = self.table("stop_times")
        rows = pl.DataFrame([times.raw(column) for column in ON_DEMAND])
        return rows.select(pl.any_horizontal(pl.all().is_not_null())).to_series()

    @cached_property
    def members(self) -> dict[str, str]:
        """The path of each file in the folder of stop_times.txt, by its name in lower case."""
        paths = [
            path
            for path in map(PurePosixPath, self._paths())
            if not any(part.startswith((".", "__MACOSX")) for part in path.parts[-2:])
        ]
        folders = sorted({p.parent for p in paths if p.name.lower() == "stop_times.txt"})
        if len(folders) > 1 and PurePosixPath() not in folders:
            raise InputError(
                f"{self.name} holds several feeds ({listed(map(str, folders))}). Unpack it, and "
                "list the folders in network.gtfs."
            )
        folder = min(folders, key=lambda path: len(path.parts), default=PurePosixPath())
        return {path.name.lower(): str(path) for path in paths if path.parent == folder}

    def _paths(self) -> list[str]:
        """Return the paths of the files in the folder or the zip."""
        if self.path.is_dir():
            return list(files_in(self.path))
        with self._archive() as archive:
            size_limits.check_archive(self.name, archive)
            return [m.filename.replace("\\", "/") for m in archive.infolist() if not m.is_dir()]

    def _archive(self) -> zipfile.ZipFile:
        try:
            return zipfile.ZipFile(self.path)
        except (zipfile.BadZipFile, OSError):
            raise InputError(f"{self.name} is not a zip that opens. Get a new copy.") from None

    def read(self, file: str, findings: Findings | None = None) -> bytes:
        """Return the bytes of one of the `members`."""
        member = self.members[file]
        if self.path.is_dir():
            return read_bytes((findings or self.findings).locate(Path(self.name, member)))
        with self._archive() as archive:
            names = {str(PurePosixPath(n.replace("\\", "/"))): n for n in archive.namelist()}
            try:
                return archive.read(names[member])
            except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError) as error:
                raise InputError(
                    f"{self.name}, {file}: cannot be unpacked ({error}). Get a new copy, or zip it "
                    "again with no password."
                ) from None

    def _read_grid(self, role: str, findings: Findings) -> Grid | None:
        """Return the cells of one file, or None if it is absent or blank."""
        file = f"{role}.txt"
        data = self.read(file, findings) if file in self.members else b""
        if not data[:4096].strip(b"\xef\xbb\xbf \r\n"):
            return None
        grid = from_text(data, f"{self.name}, {file}", findings, LAYOUTS[role].score)
        return replace(grid, exact=True)

    def table(self, role: str) -> Table:
        """Return a file such as "stops" as a table, which has no rows if the file is absent."""
        if role not in self._tables:
            layout = LAYOUTS[role]
            titles = (*layout.required, *layout.optional)
            blank = Grid(f"{self.name}, {role}.txt", pl.DataFrame({t: [t] for t in titles}))
            grid = self.findings.cached((self.name, role), partial(self._read_grid, role))
            table = table_from(grid or blank, layout, self.findings)
            # pandas writes 1 as 1.0 in any column that has a blank.
            for column in filter(table.has, _ENUMS):
                table = table.with_cells(table.raw(column).str.replace(r"\.0+$", ""))
            self._tables[role] = table
        return self._tables[role]


def files_in(folder: Path) -> dict[str, Path]:
    """Return the files of a feed's folder and of those one level below, by their relative paths."""
    return {
        path.relative_to(folder).as_posix(): path
        for path in (*folder.glob("*"), *folder.glob("*/*"))
        if path.is_file() and path.suffix.lower() in (".txt", ".geojson")
    }


def known_references(
    table: Table, column: str, known: pl.Series, file: str, *, needed: bool = True
) -> Table:
    """Keep the rows whose `column` is among the `known` ids of `file`, and warn of the others.

    If the table is `needed` and no row is left, that is an error.
    """
    found = table.raw(column).is_in(known.implode()).fill_null(False)
    if needed and len(table) and not found.any():
        ids = table.raw(column).drop_nulls().unique(maintain_order=True).to_list()
        named = listed(map(repr, ids), 3) or "there is none"
        hint = suggest(ids[0], known.drop_nulls().to_list()) if ids else ""
        raise InputError(
            f"{table.name}: no {column} is in {file} ({named}). Make them agree.{hint}"
        )
    warn_of_skipped(table, ~found, "unknown-id", column, file)
    return table.filter(found)


def first_of_each_id(table: Table, column: str) -> Table:
    """Keep the first row for each id, and warn of repeated and empty ones."""
    first = table.raw(column).is_first_distinct() & table.raw(column).is_not_null()
    warn_of_skipped(table, ~first, "repeated-id", column)
    return table.filter(first)


def weight_of_skipping(skipped: int, of: int) -> Weight:
    return Weight.TO_DO if skipped > _MUCH_SKIPPED * of else Weight.CAVEAT


def warn_of_skipped(
    table: Table,
    rows: pl.Series,
    fault: Literal["unknown-id", "repeated-id", "not-positive", "before-start"],
    column: str,
    known_in: str | None = None,
) -> None:
    """Warn that the marked rows, if any, are skipped for a `fault` in a column. An unknown id is
    one that the file `known_in` lacks."""
    is_service = "trip_id" in table.titles
    if rows.any():
        table.findings.warn(
            note(
                "feed-rows-skipped",
                weight=weight_of_skipping(int(rows.sum()), len(table)) if is_service else None,
                file=table.name,
                rows=int(rows.sum()),
                first_row=table.rows.filter(rows)[0],
                fault=fault,
                column=column,
                known_in=known_in,
            )
        )
