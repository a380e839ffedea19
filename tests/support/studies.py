"""Small scenarios written as files, in the test's own folder."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
import tomlkit
from typer.testing import CliRunner

import fleetline
from fleetline.cli.commands import app
from fleetline.io.scenario.scenario_file import overridden
from fleetline.model.messages import catalogue

SETTINGS = {
    "network": {"lines": "lines.csv", "line_stops": "line_stops.csv"},
    "period": {"start": "08:00", "end": "09:00"},
    "demand": {"file": "demand.csv"},
    "fleet": {"capacity": 40, "limit": 20},
    "assignment": {"crowding": "none", "boarding_penalty_min": 0},
}
# One line, A to B to C, six times an hour: room for 120 an hour.
TABLES = {
    "lines": "line,headway_min,round_trip_min\n1,10,60\n",
    "line_stops": "line,pattern,stop,minutes,km\n1,out,A,0,0\n1,out,B,10,4\n1,out,C,5,2\n",
    "demand": "origin,destination,trips\nA,C,30\nB,C,12.5\n",
}
OPTIONAL = {
    "stops": "network.stops",
    "walks": "network.walks",
    "transfers": "network.transfers",
    "aliases": "demand.aliases",
    "zones": "zones.file",
    "connectors": "zones.connectors",
}


def write(settings=None, **tables):
    """The default study with some settings and tables replaced. Returns the scenario's path."""
    for name, content in (TABLES | tables).items():
        Path(f"{name}.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    named = {OPTIONAL[name]: f"{name}.csv" for name in tables if name in OPTIONAL}
    Path("scenario.toml").write_text(
        tomlkit.dumps(overridden(SETTINGS, named | (settings or {}))), "utf-8"
    )
    return "scenario.toml"


def study(settings=None, **tables):
    return fleetline.load(write(settings, **tables))


def problems(settings=None, **tables):
    with pytest.raises(fleetline.InputError) as caught:
        study(settings, **tables)
    return str(caught.value)


def trips(scenario):
    """Trips by slice number, origin and destination."""
    ids, found = scenario.network.places.id, {}
    for number, piece in enumerate(scenario.demand.slices):
        pairs = piece.trips
        for origin, destination, rate in zip(
            pairs.origin, pairs.destination, pairs.per_hour, strict=True
        ):
            key = number, ids[origin], ids[destination]
            found[key] = found.get(key, 0) + rate * piece.minutes / 60
    return pytest.approx(found)


def noted(thing, kind, **wanted):
    """The notes of a kind that have the wanted values. `lines` and `stops` are tuples of ids."""
    assert kind in catalogue()
    wanted = {name: _roughly(value) for name, value in wanted.items()}
    found = []
    for note in (each for each in thing.notes if each.kind == kind):
        subjects = {"lines": note.lines, "stops": note.stops}
        has = dict(note.values) | {key: tuple(s.id for s in of) for key, of in subjects.items()}
        if {name: has[name] for name in wanted} == wanted:
            found.append(note)
    return found


def _roughly(value):
    if isinstance(value, tuple):
        return tuple(map(_roughly, value))
    return pytest.approx(value, abs=1e-6, rel=1e-6) if type(value) in (int, float) else value


def kinds(summary):
    return [note["kind"] for note in summary["notes"]]


def warned(thing, words):
    """Whether a warning has these words. Use `noted` unless the wording is the test's subject."""
    warnings = thing.warnings if hasattr(thing, "warnings") else thing.summary["warnings"]
    return any(words in warning for warning in warnings)


def flows(result):
    """The flows of a result with one slice, by `line from to`."""
    columns = result.segments.select("line", "from", "to", "flow_per_hour")
    return {" ".join(key): flow for *key, flow in columns.iter_rows()}


def run(*words):
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)


def run_json(*words):
    done = run(*words, "--json")
    assert done.exit_code == 0, done.stderr
    return json.loads(done.stdout)


def start(*words, **options):
    """The command in a process of its own."""
    return subprocess.Popen(
        [sys.executable, "-m", "fleetline", *map(str, words)], text=True, **options
    )


def first_choices(folder):
    """What `init` chose for a first plan, to lay over a scenario that names the feed itself."""
    document = tomlkit.loads(Path(folder, "scenario.toml").read_text()).unwrap()
    chosen = ("max_headway_growth", "headways_min", "load_cv")
    fleet = {f"fleet.{key}": value for key, value in document["fleet"].items() if key in chosen}
    sections = ("budget", "costs", "assignment", "planning", "simulation")
    return fleet | {key: document[key] for key in sections}
