"""Written for release 0.3.0, with the functions, classes, commands and flags that it added.

Run it in an empty folder. It prints figures, which program.json holds as 0.3.0 gave them.
"""

import json
import shlex
import sys
from pathlib import Path

import polars as pl

import fleetline
from fleetline.cli import main

QUICK = "--set timetable.coordinate=false --set planning.method=alternate"
DEMAND = "--demand demo/inputs/synthetic_demand.csv --set demand.synthetic=true"


def command(line):
    sys.argv = ["fleetline", *shlex.split(line), "--quiet"]
    try:
        main()
    except SystemExit as end:
        return end.code


def commands():
    lines = [
        f"demo {QUICK} --gtfs --out demo",
        f"init demo/gtfs.zip --whole-day --start 08:00 --end 10:00 {DEMAND} --out day",
        f"plan day {QUICK} --set budget.of_today=0.9 --gtfs --out cut",
        f"frontier day {QUICK} --hours --step 20 --out hours",
        f"plan day {QUICK} --set budget.vehicle_hours=1 --out none",
    ]
    return [command(line) for line in lines]


def functions():
    changes = [{"line": "2", "headway_min": 20, "locked": True}]
    changed = fleetline.evaluate(fleetline.load("day", {"changes": changes}))
    hours = fleetline.frontier(fleetline.load("demo"), step=20, hours=True)
    counts = {"trip_id": list("aabb"), "line": "1", "time": "08:00", "stop": list("ABAB")}
    counted = fleetline.from_frames(
        {"period": {"start": "08:00", "end": "09:00"}, "fleet": {"capacity": 40, "load_cv": 0.3}},
        lines=pl.DataFrame({"line": ["1"], "headway_min": [10], "round_trip_min": [60]}),
        line_stops=pl.DataFrame(
            {"line": "1", "pattern": "out", "stop": ["A", "B"], "minutes": [0, 25]}
        ),
        demand=pl.DataFrame({"origin": ["A"], "destination": ["B"], "trips": [210]}),
        counted_trips=pl.DataFrame(
            counts | {"boardings": [30, 0, 40, 0], "alightings": [0, 30, 0, 40]}
        ),
    )
    cut = json.loads(Path("cut/summary.json").read_text())
    return {
        "grid": changed.grid["line"].to_list(),
        "cut": cut["vehicle_hours"] <= 0.9 * cut["today"]["vehicle_hours"],
        "hours": len(hours.points) > 1,
        "refusals_expected": fleetline.evaluate(counted).summary["unserved"] > 0,
        "to_do": isinstance(changed.summary["to_do"], list),
    }


if __name__ == "__main__":
    print(json.dumps({"statuses": commands(), **functions()}))
