"""The work of `fleetline check`: describe a scenario as it was understood, without planning it."""

import filecmp
import itertools
from dataclasses import asdict
from pathlib import Path
from typing import Any

import polars as pl

from fleetline.api.loading import scenario_file
from fleetline.errors import InfeasibleError, InputError, UnknownPlacesError
from fleetline.frequencies.constraints import FLEET, pools, todays_need, with_one_fleet
from fleetline.io.folders.folder import staged
from fleetline.io.plain_files import write_csv
from fleetline.model.notes import Note, as_written, note, over_the_day, texts
from fleetline.model.plan import stand_in_plan
from fleetline.model.progress import silent
from fleetline.model.scenario import Scenario
from fleetline.model.study import Day, Study, Week
from fleetline.planning.counting import joint_plan_of
from fleetline.planning.evaluator import Evaluator
from fleetline.planning.planner import Planner
from fleetline.planning.stopping import StopCondition
from fleetline.planning.warnings import outcome_notes


def describe(scenario: Scenario | Day | Week) -> dict[str, Any]:
    """Return the sizes, fleet needs and warnings of a scenario, or of each period of a day."""
    if not isinstance(scenario, Week):
        return _describe_day(Study.of(scenario))[0]
    days = {name: _describe_day(study) for name, study in scenario.studies.items()}
    return {
        "day_types": {name: day for name, (day, _) in days.items()},
        **as_written(over_the_day({name: notes for name, (_, notes) in days.items()})),
        "doubts": list(dict.fromkeys(doubt for day, _ in days.values() for doubt in day["doubts"])),
    }


def _describe_day(study: Study) -> tuple[dict[str, Any], list[Note]]:
    periods, notes = zip(*map(_describe_period, with_one_fleet(study.periods)), strict=True)
    if not study.is_day:
        return dict(periods[0]), notes[0]
    by_name = dict(zip(study.names, periods, strict=True))
    merged = over_the_day(dict(zip(study.names, notes, strict=True)))
    return {
        "periods": by_name,
        **as_written(merged),
        "doubts": list(dict.fromkeys(w for period in periods for w in period["doubts"])),
    }, merged


def _describe_period(scenario: Scenario) -> tuple[dict[str, Any], list[Note]]:
    """Describe one period, with the fleet that it needs today and for minimum service."""
    network, demand, settings = scenario.network, scenario.demand, scenario.settings
    # Who has a path depends on neither headways nor crowding, so one plain pass tells.
    outcome, _ = Evaluator(scenario.uncrowded())(stand_in_plan(network, settings))
    notes = outcome_notes(outcome)
    fleet = minimum = None
    try:
        # A budget is for all periods together, and says nothing of one period's fleet.
        joint = joint_plan_of([scenario.changing("budget", of_today=None, vehicle_hours=None)])
        planner = Planner(joint, [0], silent, StopCondition())
        minimum = planner.limits.fleet_needed(planner.minimum)
        limit = pools(scenario)[FLEET]
        fleet = int(limit) if limit < float("inf") else None
    except (InfeasibleError, InputError) as error:  # It can still be evaluated.
        notes.append(note("cannot-be-planned", problem=str(error)))
    return {
        "start": settings.period.start,
        "end": settings.period.end,
        "slices": settings.period.slice_count,
        "days": len(demand.dates),
        "lines": sum(not line.is_cut for line in network.lines),
        "changes": len(settings.changes) or None,
        "fixed_lines": sum(line.fixed for line in network.lines),
        "patterns": len(network.patterns),
        "stops": int((~network.places.is_zone).sum()),
        "zones_and_stations": int(network.places.is_zone.sum()),
        "walks": len(network.walks.minutes),
        "trips": demand.trips,
        "unreachable": outcome.unreachable,
        "fleet": fleet,
        "fleet_needed_today": todays_need(scenario),
        "vehicle_hours_today": scenario.todays_use.hours if scenario.todays_use else None,
        "feed_vehicles": settings.network.feed_vehicles,
        "fleet_for_minimum_service": None if minimum is None else int(minimum),
        "left_out": asdict(demand.left_out),
        "demand_estimated": demand.estimated,
        **as_written(notes),
        "doubts": texts(scenario.likely_mistakes),
    }, notes


def write_alias_draft(error: UnknownPlacesError, path: Path) -> str:
    """Write suggested aliases beside a scenario, and return a message that says where they are.

    An existing draft with other content is kept, and the new one gets a numbered name.
    """
    folder = scenario_file(path).parent
    schema = dict.fromkeys(("alias", "stop", "note"), pl.String)
    with staged(folder) as stage:
        new = stage / "aliases_draft.csv"
        write_csv(pl.DataFrame(error.draft, schema, orient="row"), new, for_excel=True)
        name, numbers = new.name, itertools.count(2)
        while (folder / name).exists() and not filecmp.cmp(folder / name, new, shallow=False):
            name = f"{new.stem}_{next(numbers)}.csv"
        new.rename(stage / name)
    return (
        f"A draft of the aliases is in {folder / name}. Confirm or choose each stop there, and set "
        f'demand.aliases = "{name}".'
    )
