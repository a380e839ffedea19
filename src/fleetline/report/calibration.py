"""The summary and table of a calibration: what it changed, and how well the result fits."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from fleetline.model.arrays import Bools
from fleetline.model.calibration import Calibrated
from fleetline.model.notes import Note, as_written, note, texts
from fleetline.model.summary import FORMAT
from fleetline.report.assumptions import spread_source
from fleetline.report.fit import fit_figures, fit_table
from fleetline.version import __version__

_NOTABLE_TRIP_CHANGE = 0.1  # A change in total trips above this share earns a warning.
_FEW_REFUSALS = 4  # A change among no more than these is not worth a warning.
_MET_ERROR = 0.02  # Estimated trips that miss the counts by less may well have come from them.


def calibration_summary(calibrated: Calibrated, unserved: tuple[float, float]) -> dict[str, Any]:
    """Return the content of `calibration.json`. `unserved` has the refusals before and after."""
    before, after = calibrated.given.scenario, calibrated.final.scenario
    hours, adjusted = before.demand.hours_by_trips, after.demand.hours_by_trips
    pairs = zip(hours, adjusted, strict=True)
    moved = sum(hours[old] * np.abs(new.per_hour - old.per_hour).sum() for old, new in pairs)
    was, now = before.settings.assignment, after.settings.assignment
    summary = {
        "format": FORMAT,
        "version": __version__,
        "settings": {
            f"assignment.{name}": _change(getattr(was, name), getattr(now, name))
            for name in calibrated.settings
        },
        "trips": _change(before.demand.trips, after.demand.trips),
        "trips_moved": float(moved / (before.demand.trips or 1)),
        "unserved": _change(*unserved),
        "spread": spread_source([before]),
        "errors": {
            "fitted": _errors(calibrated, ~calibrated.held_out),
            "held_out": _errors(calibrated, calibrated.held_out),
        },
        "fit": fit_figures([calibration_table(calibrated)]).as_written(),
        "demand_estimated": True,
    }
    doubts = list(_doubts(calibrated))
    return summary | {
        "verdict": " ".join([*texts(doubts), _verdict(summary)]),
        **as_written([*before.notes, *doubts, *_notes(summary)]),
    }


def calibration_table(calibrated: Calibrated) -> pl.DataFrame:
    """Return each count beside the modelled figures from after and before calibration."""
    table = fit_table(calibrated.observed, calibrated.final.modelled)
    return table.with_columns(before=calibrated.given.modelled, held_out=calibrated.held_out)


def _change(before: float, after: float) -> dict[str, float]:
    return {"before": float(before), "after": float(after)}


def _errors(calibrated: Calibrated, selected: Bools) -> dict[str, float] | None:
    """Return the error on the selected counts at each stage, or None if none is selected."""
    counts = calibrated.observed.take(selected)
    stages = {"given": calibrated.given, "settings": calibrated.tuned, "trips": calibrated.tested}
    errors = {name: counts.error(stage.modelled[selected]) for name, stage in stages.items()}
    return {"counts": int(selected.sum()), **errors} if selected.any() else None


def _doubts(calibrated: Calibrated) -> Iterator[Note]:
    """Say so if the demand was, or may have been, made from the counts that test it."""
    counts, scenario = calibrated.observed, calibrated.given.scenario
    is_met = counts.error(calibrated.given.modelled) < _MET_ERROR
    if counts.made_the_demand:
        yield note("counts-made-the-demand")
    elif scenario.settings.demand.adjusted or (scenario.demand.estimated and is_met):
        yield note("demand-fitted-to-counts")


def _verdict(summary: dict[str, Any]) -> str:
    """Say how well the calibrated scenario fits, starting with the counts that were held out."""
    held_out, fit = summary["errors"]["held_out"], summary["fit"]
    tested = (
        f"On counts that were held out, the error went from {held_out['given']:.1%} to "
        f"{held_out['trips']:.1%}."
        if held_out
        else "No count was held out, so nothing shows how well this holds elsewhere."
    )
    return (
        f"{tested} Fitted to all counts, the new scenario misses them by {fit['error']:.1%}; its "
        f"trips differ from the old by {summary['trips_moved']:.1%}. The settings are the best "
        "that were found, and are not proven best."
    )


def _notes(summary: dict[str, Any]) -> Iterator[Note]:
    """Warn of large changes in trips or refusals, and of a worse fit to the held-out counts."""
    trips, held_out, unserved = summary["trips"], summary["errors"]["held_out"], summary["unserved"]
    if abs(trips["after"] - trips["before"]) > _NOTABLE_TRIP_CHANGE * trips["before"]:
        yield note("calibration-changes-trips", before=trips["before"], after=trips["after"])
    if held_out and held_out["trips"] > held_out["given"] + 0.005:
        yield note("held-out-counts-fit-worse")
    most = max(unserved.values())
    if most > _FEW_REFUSALS and abs(unserved["after"] - unserved["before"]) > most / 4:
        yield note(
            "calibration-changes-refusals", before=unserved["before"], after=unserved["after"]
        )
