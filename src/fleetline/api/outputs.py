"""Say which files a result has, and refuse early those that could not be written."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

from fleetline.api.following import check_one_feed
from fleetline.api.skims import check_skims
from fleetline.errors import InputError
from fleetline.io.folders.folder import Destination
from fleetline.io.gtfs.reading.source import read_source
from fleetline.io.gtfs.writing.export import check_exportable, feed_names
from fleetline.model.source import Source
from fleetline.model.study import Study
from fleetline.report.following import FOLLOWED_TABLES
from fleetline.report.geojson import AREAS_GEOJSON, GEOJSON, check_geojson

_ALWAYS_WRITTEN = ("summary.json", "lines.csv", "segments.csv", "legs.csv", "report.html")
NOTICE = "notice.html"


def destination(
    days: Mapping[str, Study],
    names: Mapping[str, Sequence[str]],
    folder: Path,
    *,
    force: bool,
    other_inputs: Collection[str] = (),
) -> Destination:
    """Return where a result's files go, or raise `InputError` if they cannot.

    Both mappings are by type of day, whose name is "" if the scenario has none. `names` are each
    day's `file_names`.
    """
    files = list(dict.fromkeys(name for of_day in names.values() for name in of_day))
    if "" not in days:
        _check_a_week(days, files)
        files += map(day_page, days)
    inputs = [source for study in days.values() for source in study.sources]
    out = Destination(folder, files, [*inputs, *other_inputs], force)
    out.check()
    for study in days.values():
        if "skims.omx" in files:
            check_skims(study.periods)
        if GEOJSON[0] in files:
            check_geojson(study.periods)
    return out


def day_page(name: str) -> str:
    return f"report-{name}.html"


def _check_a_week(days: Mapping[str, Study], files: Collection[str]) -> None:
    if "skims.omx" in files or GEOJSON[0] in files:
        raise InputError(
            "Skims and GeoJSON are of one type of day. Pick it, as in --set "
            f"day_type={next(iter(days))}."
        )
    feeds = {period.settings.network.feeds for study in days.values() for period in study.periods}
    if "blocks.csv" in files and (len(feeds) > 1 or not all(feeds)):
        raise InputError("The types of day go into one feed, so they need the same network.gtfs.")


def file_names(
    study: Study,
    extras: Mapping[str, bool],
    *,
    simulate: bool,
    compared: bool = True,
    timed: bool | None = None,
    has_moves: bool = False,
    has_people: bool = True,
    has_proposal: bool = False,
) -> list[str]:
    """Return the files that one day's result would write.

    This needs no result, so a command can call it before a long search. `extras` has the options
    of `Result.write` that add files. `timed` says whether the result has a timetable already.
    Without it, that is foreseen from the study.
    """
    periods = study.periods
    if timed is None:
        timed = simulate or any(period.published for period in periods)
    has_people = has_people and bool(periods[0].areas)
    is_written = {
        "days.csv": any(len(period.demand.dates) > 1 for period in periods),
        "fit.csv": any(period.baseline.observed and period.todays_plan for period in periods),
        "impacts.csv": compared,
        "bands.csv": timed or extras["gtfs"],
        **dict.fromkeys(
            ("trip_changes.csv", NOTICE), compared and bool(periods[0].published) and timed
        ),
        "moves.csv": has_moves,
        "by_area.csv": has_people,
        **{f"{name}.csv": simulate for name in FOLLOWED_TABLES},
        "results.xlsx": extras["xlsx"],
        "skims.omx": extras["skims"],
        **dict.fromkeys(GEOJSON, extras["geojson"]),
        AREAS_GEOJSON: extras["geojson"] and has_people,
    }
    if extras["gtfs"] and (periods[0].proposal or has_proposal):
        raise InputError("A proposed timetable is a feed already. Leave out --gtfs.")
    names = [*_ALWAYS_WRITTEN, *filter(is_written.get, is_written)]
    if extras["gtfs"]:
        names += [*feed_names(periods[0]), "blocks.csv"]
    return names


def source_of(study: Study) -> Source | None:
    """Return the feeds that a GTFS export edits, or None if it writes a new one.

    Raises `InputError` if the study cannot be exported.
    """
    check_one_feed(study)
    source = read_source(study.periods[0])
    check_exportable(study.periods, source)
    return source
