"""Fit a scenario to observed passengers."""

import os
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import polars as pl

from fleetline.demand.estimation.calibration import calibrated
from fleetline.errors import InputError
from fleetline.io.folders.folder import Destination, write_or_keep
from fleetline.io.scenario.scenario_copy import ScenarioCopy
from fleetline.model.calibration import Calibrated
from fleetline.model.notes import Note, as_written
from fleetline.model.progress import Progress, silent
from fleetline.model.scenario import Scenario
from fleetline.model.study import Day, Week
from fleetline.planning.evaluator import Evaluator
from fleetline.report.calibration import calibration_summary, calibration_table
from fleetline.report.html.studies import calibration_page
from fleetline.report.writing import write_files

_SUMMARY, _TABLE, _PAGE = "calibration.json", "calibration.csv", "calibration.html"


class Calibration:
    """The result of `calibrate`. Its `scenario` has the fitted settings and the adjusted trips."""

    def __init__(self, fitted: Calibrated) -> None:
        self._fitted = fitted
        self.scenario = fitted.final.scenario.as_adjusted()
        self._notes_on_files: list[Note] = []

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The content of `calibration.json`."""
        scenarios = self._fitted.given.scenario, self.scenario
        before, after = (
            float(Evaluator(scenario)(scenario.given_plan)[0].unserved.sum())
            for scenario in scenarios
            if scenario.given_plan
        )
        return calibration_summary(self._fitted, (before, after))

    @cached_property
    def fit(self) -> pl.DataFrame:
        """Each count, with what the model says now and said before."""
        return calibration_table(self._fitted)

    def write(self, folder: str | os.PathLike[str], *, force: bool = False) -> list[str]:
        """Write a self-contained scenario and a report of what changed, as `Result.write` does."""
        out = _destination(self.scenario, Path(folder), force=force)
        with out.staged() as stage:
            ScenarioCopy(self.scenario).write(stage)
            page = calibration_page(self.scenario, self.summary, self.fit)
            write_files(stage, {_SUMMARY: self.summary, _TABLE: self.fit, _PAGE: page})
        self._notes_on_files = out.notes
        return out.warnings


def calibrate(
    scenario: Scenario | Day | Week,
    *,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    progress: Progress = silent,
) -> Calibration:
    """Fit the settings of route choice to `observed.file`, and then the trips. A heuristic.

    With `out`, the result is written there.
    """
    period = _checked_for_calibration(scenario)
    if out is not None:
        _destination(period, Path(out), force=force).check()
    calibration = Calibration(calibrated(period, progress))
    if out is not None:
        write = partial(calibration.write, force=force)
        calibration.summary["warnings"] += write_or_keep(write, Path(out))
        calibration.summary["notes"] += as_written(calibration._notes_on_files)["notes"]
    return calibration


def _checked_for_calibration(scenario: Scenario | Day | Week) -> Scenario:
    """Return the scenario, or raise `InputError` with the reason that it cannot be calibrated."""
    if isinstance(scenario, Day | Week):
        raise InputError(
            "Calibrate one period at a time. Give one [period] in place of [[periods]] or "
            "[[day_types]]."
        )
    if scenario.is_changed:
        raise InputError(
            "Counts are of today's service. Calibrate without [[changes]], and add them after."
        )
    if not scenario.observed:
        raise InputError("observed.file is missing. Set it to your table of counted passengers.")
    if not scenario.given_plan:
        raise InputError("Counts are of today's service, so give every line its headway_min.")
    if not scenario.demand.trips:
        raise InputError(
            "The demand has no trips in the period, so none can be adjusted. Add some."
        )
    return scenario


def _destination(scenario: Scenario, folder: Path, *, force: bool) -> Destination:
    """Return the files that a calibration writes. A scenario without input files is refused."""
    observed, network = scenario.settings.observed, scenario.settings.network
    if not (observed.file and (network.gtfs or network.line_stops)):
        raise InputError(
            "A scenario from frames has no files to copy. Use the result's `scenario`."
        )
    names = [_SUMMARY, _TABLE, _PAGE, *ScenarioCopy(scenario).names]
    return Destination(folder, names, scenario.sources, force)
