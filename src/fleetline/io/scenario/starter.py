"""Write the files of `fleetline init`: a commented scenario, and a feed's service as tables."""

import re
from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any

import polars as pl
import tomlkit

from fleetline.io.gtfs.reading.network import FeedNetwork
from fleetline.io.plain_files import write_csv
from fleetline.model.modes import GUESSED_CAPACITY

GUESS = "a guess: replace it with what your vehicles hold"
_GIVEN_SPREAD = "how loads vary from trip to trip (standard deviation over mean)"
# The template's `load_cv` is usual on these modes. Nothing is assumed of the others.
_BUSES_AND_TRAMS = ("bus", "trolleybus", "tram")
# Trains are seldom planned by shifting a few trips, and are more often full.
_ON_THE_TIMETABLE = (
    'method = "search"              # or "timetable" to edit a feed\'s trips,',
    'method = "timetable"           # edits the feed\'s trips; or "search",',
)
_DAY_NETWORK = """\
[network]
gtfs = [] # the feed, which gives each period its headways and running times
lines = "lines.csv"            # anything that differs by line, in all periods
made_by = "" # the release that made this scenario
date = 2000-01-01              # the day to plan
# layover_min = 5              # at the end of each pattern, where the feed's blocks show none

[period]
slice_min = 60

# The edges are where the feed's service changes. Move or rename them as you like.
"""
_PEOPLE = """\
[people]
file = "" # residents and jobs, by point or by polygon
groups = [] # further columns, each a count of residents
# walk_m = 400                 # to a stop, in a straight line
# frequent_min = 15
# reach_min = 45               # for the jobs in reach
# threshold = 0.1              # your own policy: a group's share of a loss, less its share served
# major_change = 0.25          # your own policy: the share of a line's trips, hours or km
# keep_within_threshold = true # makes the method "timetable" keep to the threshold
"""
_DAYS = "days = 1                       # set this to the number of whole days that the file sums\n"


def starter_files(*, whole_day: bool) -> list[str]:
    """Name the files that `write_starter` replaces."""
    tables = ["lines"] if whole_day else ["lines", "line_stops", "stops", "walks", "transfers"]
    return ["scenario.toml", *(f"{name}.csv" for name in tables)]


def write_starter(feed: FeedNetwork, values: Mapping[str, Any], folder: Path) -> None:
    """Write the tables and `scenario.toml`. The settings in `values` replace the template's.

    With `periods` or `day_types` among them, the scenario reads its feed, and the only table is
    that of the lines. If no capacity is given, one is guessed for each mode and marked as a guess.
    If no `load_cv` is given, the template's holds for buses and trams, and other lines get 0.
    """
    template = files(__package__).joinpath("starter.toml").read_text(encoding="utf-8")
    blank = ["min_headway_min", "max_headway_min", "capacity", "limit", "load_cv"]
    if values.keys() & {"periods", "day_types"}:
        template = _for_a_day(template, values)
        tables = {"lines": feed.lines.select("line", "name", "mode")}
    else:
        tables = {"lines": feed.lines, "line_stops": _line_stops(feed), "stops": feed.stops}
        tables |= {"walks": feed.walks, "transfers": feed.transfers}
        blank.insert(0, "round_trip_min")
    is_spread_given = "load_cv" in values.get("fleet", {})
    varies = tables["lines"]["mode"].is_in(_BUSES_AND_TRAMS)
    if not is_spread_given and not varies.any():
        template = template.replace("load_cv = 0.35  ", "# load_cv = 0.35")
    if 2 * varies.sum() > len(varies):
        template = template.replace(*_ON_THE_TIMETABLE)
    if "dates" in values.get("timetable", {}):
        template = template.replace("days_alike = true  ", "# days_alike = true")
    if "people" in values:
        template = template.replace("[report]", f"{_PEOPLE}\n[report]")
    document: Any = tomlkit.parse(template)
    for section, entries in values.items():
        if section in ("periods", "day_types"):
            continue
        if section in document and section != "budget":  # Its two keys exclude each other.
            document[section].update(entries)
        else:
            document[section] = entries
    lines = tables["lines"].with_columns(pl.lit(None, pl.Float64).alias(name) for name in blank)
    if is_spread_given:
        document["fleet"].item("load_cv").comment(_GIVEN_SPREAD)
    elif varies.any():
        lines = lines.with_columns(load_cv=pl.when(~varies).then(0))
    if "capacity" not in values.get("fleet", {}):
        usual = lines["mode"].mode().sort()[0]
        document["fleet"]["capacity"] = tomlkit.integer(GUESSED_CAPACITY[usual]).comment(GUESS)
        other = pl.when(pl.col("mode") != usual)
        lines = lines.with_columns(
            capacity=other.then(pl.col("mode").replace_strict(GUESSED_CAPACITY)),
            note=other.then(pl.lit(f"capacity is {GUESS}")),
        )
    (folder / "scenario.toml").write_text(tomlkit.dumps(document), encoding="utf-8")
    for name, frame in {**tables, "lines": lines}.items():
        write_csv(frame, folder / f"{name}.csv", for_excel=True)


def _line_stops(feed: FeedNetwork) -> pl.DataFrame:
    """Return the table `line_stops`, with a row for each stop of each pattern."""
    return pl.concat(
        pl.DataFrame(
            {
                "line": line,
                "pattern": pattern.id,
                "stop": [feed.places.id[stop] for stop in pattern.stops],
                "minutes": [0.0, *pattern.minutes],
                "km": [0.0, *pattern.km],
                "share": pattern.share,
                "direction": pattern.direction,
                "pickup": pattern.pickup,
                "drop_off": pattern.drop_off,
                "coupled": pl.Series(["", *pattern.coupled]).replace("", None),
                "timetabled_per_hour": [None, *pattern.timetabled.tolist()],
                "dwell_min": pl.Series([0.0, *pattern.dwell_min]).replace(0, None),
            }
        )
        for line, found in feed.by_line.items()
        for pattern in sorted(found.patterns, key=lambda pattern: pattern.direction)
    )


def _for_a_day(template: str, values: Mapping[str, Any]) -> str:
    """Replace the template's tables and its one period by a feed and the periods of a day."""
    head = template[: template.index("[network]")]
    rest = template[template.index("[demand]") :].replace("# scale =", f"{_DAYS}# scale =")
    if "periods" in values:
        return f"{head}{_DAY_NETWORK}{tomlkit.dumps({'periods': values['periods']})}\n{rest}"
    network = re.sub("(?m)^date = .*\n", "", _DAY_NETWORK)
    rest = re.sub("(?m)^# days_a_year = .*\n", "", rest).replace(
        "'s vehicle-hours;", "'s hours a year;"
    )
    days = tomlkit.dumps({"day_types": list(map(_with_set_inline, values["day_types"]))})
    return f"{head}{network}{days}\n{rest}"


def _with_set_inline(day: Mapping[str, Any]) -> dict[str, Any]:
    inline = tomlkit.inline_table()
    inline.update(day.get("set", {}))
    if "demand.scale" in inline:
        inline.comment("assumed: riders in proportion to the day's scheduled trips")
    return {key: inline if key == "set" else value for key, value in day.items()}
