"""Written for release 0.4.0, with the functions, classes, commands and flags that it added.

Run it in an empty folder. It prints figures, which program.json holds as 0.4.0 gave them.
"""

import json
import shlex
import sys
from pathlib import Path

import fleetline
from fleetline.cli import main

QUICK = "--set timetable.coordinate=false --set planning.method=alternate"
INPUTS = (
    "--demand demo/inputs/synthetic_stop_totals.csv --people demo/inputs/synthetic_people.csv "
    "--set demand.form=stop-totals --set demand.days=20 --set demand.synthetic=true"
)
CUT = "--set planning.method=timetable --set budget.of_today=0.9"


def command(line):
    sys.argv = ["fleetline", *shlex.split(line), "--quiet"]
    try:
        main()
    except SystemExit as end:
        return end.code


def commands():
    lines = [
        f"demo {QUICK} --out demo",
        "evaluate demo/weekday.toml --gtfs --out feed",
        f"init feed/gtfs.zip --whole-day {INPUTS} --out day",
        f"init feed/gtfs.zip --whole-week {INPUTS} --out year",
        f"plan day {CUT} --gtfs --out cut",
        "evaluate day --timetable cut/gtfs.zip --on 2000-01-04 --out proposal",
        "evaluate year --set day_type=saturday --out saturday",
    ]
    return [command(line) for line in lines]


def stored_hours(folder):
    return json.loads(Path(folder, "summary.json").read_text())["vehicle_hours"]


def edits():
    changes = [
        {"line": "62", "between": ["10:00", "14:00"], "headway_min": 40},
        {"line": "2", "between": ["16:00", "19:00"], "shift_min": -4},
        {"add_stop": "NEW", "name": "New stop", "lat": 52.2705, "lon": 6.8655},
        {"line": "2", "extend_to": ["NEW"], "minutes": 2},
        {"add_demand": 20, "at": "NEW"},
    ]
    result = fleetline.evaluate(fleetline.load("day", {"changes": changes}))
    return {
        "new_band": 40 in result.bands.filter(line="62")["headway_min"].to_list(),
        "trips_changed": len(result.trip_changes) > 0,
        "areas": len(result.by_area),
        "riders_assumed": round(result.summary["riders_assumed"]),
    }


def plans():
    day = fleetline.load("day", {"planning.method": "timetable", "budget.of_today": 0.9})
    cut = fleetline.plan(day)
    proposal = fleetline.evaluate(day, timetable="cut/gtfs.zip")
    hours = [stored_hours("cut"), stored_hours("proposal"), proposal.summary["vehicle_hours"]]
    return {
        "moves": len(cut.moves) > 0,
        "cut": cut.summary["vehicle_hours"] <= 0.9 * cut.summary["today"]["vehicle_hours"],
        "export_read_back": max(hours) - min(hours) < 0.01,
    }


def year():
    week = fleetline.load("year")
    result = fleetline.evaluate(week)
    result.write("whole-year", gtfs=True)
    return {
        "classes": isinstance(week, fleetline.Week) and isinstance(result, fleetline.WeekResult),
        "day_types": list(result.day_types),
        "hours_a_year": round(result.summary["yearly"]["vehicle_hours"], -2),
    }


if __name__ == "__main__":
    print(json.dumps({"statuses": commands(), **edits(), **plans(), **year()}))
