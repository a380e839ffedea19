"""The arguments that commands share, and how their text is read."""

import re
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from fleetline.errors import InputError

ScenarioFile = Annotated[Path, Argument(metavar="SCENARIO", help="A scenario.toml, or its folder.")]
Overrides = Annotated[
    list[str] | None,
    Option(
        "--set", metavar="KEY=VALUE", help="Replace a setting, as in fleet.vehicles=18. Repeatable."
    ),
]
Out = Annotated[Path, Option("--out", metavar="DIR", help="The folder to write to.")]
Force = Annotated[
    bool, Option("--force", help="Replace files in --out that no result put there. Never an input.")
]
Json = Annotated[bool, Option("--json", help="Print the summary alone, as JSON.")]
Quiet = Annotated[bool, Option("--quiet", help="Print no progress, warnings or tables.")]
Gtfs = Annotated[bool, Option("--gtfs", help="Also write the plan's timetable, as gtfs.zip.")]
Xlsx = Annotated[bool, Option("--xlsx", help="Also write the tables as a workbook, results.xlsx.")]
Skims = Annotated[bool, Option("--skims", help="Also write times between places, as skims.omx.")]
GeoJson = Annotated[bool, Option("--geojson", help="Also write lines, stops and areas as GeoJSON.")]
Simulate = Annotated[
    bool, Option("--simulate", help="Also follow every passenger through the timetable.")
]
Timetable = Annotated[
    list[Path] | None,
    Option(metavar="FEED", help="A GTFS feed to use in place of today's. Repeatable."),
]
PlanFile = Annotated[
    Path | None, Option(metavar="FILE", help="A lines.csv to use in place of today's headways.")
]

# A token is a whole quoted string, or any other single character.
_TOKEN = re.compile(r""""(?:\\.|[^"\\])*"|'[^']*'|.""", re.DOTALL)


def read_overrides(texts: list[str] | None) -> dict[str, Any]:
    """Parse the `KEY=VALUE` texts of `--set` into settings by dotted key."""
    from fleetline.io.scenario.scenario_file import parse_value

    pairs = (_split(text, "--set", "fleet.vehicles=18") for text in texts or ())
    return {key: parse_value(value) for key, value in pairs}


def read_variations(texts: list[str]) -> dict[str, list[Any]]:
    """Parse the `KEY=a,b,c` texts of `--vary` into a list of values for each key."""
    from fleetline.io.scenario.scenario_file import parse_value

    varied: dict[str, list[Any]] = {}
    for key, values in (_split(text, "--vary", "fleet.vehicles=14,16,18") for text in texts):
        varied.setdefault(key, []).extend(map(parse_value, _items(values)))
    return varied


def _split(text: str, option: str, example: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"{option} {text}: write a key and a value, as in {option} {example}.")
    return key.strip(), value


def _items(text: str) -> list[str]:
    """Split at the commas that are outside quotes and brackets."""
    items = [""]
    depth = 0
    for token in _TOKEN.findall(text):
        if token in "[{":
            depth += 1
        elif token in "]}":
            depth -= 1
        if token == "," and not depth:
            items.append("")
        else:
            items[-1] += token
    return [item for item in items if item.strip()]
