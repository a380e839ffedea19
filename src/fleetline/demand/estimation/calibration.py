"""Fit the settings of route choice, and then the trips, to observed counts. This is a heuristic."""

from dataclasses import replace

import numpy as np
from scipy.optimize import Bounds, differential_evolution

from fleetline.demand.estimation import tuning
from fleetline.demand.estimation.adjusting import adjusted
from fleetline.model.arrays import Bools, Floats
from fleetline.model.calibration import Calibrated, Stage
from fleetline.model.observed import Observed
from fleetline.model.progress import Progress, Step
from fleetline.model.scenario import Scenario
from fleetline.passengers.strategies.assigner import Assigner


def calibrated(scenario: Scenario, progress: Progress) -> Calibrated:
    """Fit a scenario to its observed counts, and keep each stage for comparison.

    A first fit leaves some counts out, so that they can measure its error. The last uses them all.
    """
    observed = scenario.observed
    assert observed
    held_out = _held_out(len(observed.spots), scenario.settings.observed.held_out)
    given = scenario.settings.assignment
    work = Assigner(scenario).work
    if given.crowding == "queue":
        work *= tuning.QUEUE_WORK_FACTOR
    search_gap = given.gap / tuning.CHEAP_GAP_DIVISOR if work < tuning.CHEAP_WORK else given.gap
    precise = scenario.changing("assignment", gap=search_gap)
    budget = int(
        np.clip(tuning.SEARCH_WORK // (work + 1), tuning.MIN_ASSIGNMENTS, tuning.MAX_ASSIGNMENTS)
    )

    def fitted_to(counts: Observed) -> tuple[Scenario, Scenario]:
        """Return the scenario with its settings fitted, and with its trips fitted as well."""
        tuned = precise.changing("assignment", **_best_settings(precise, counts, budget, progress))
        demand, _ = adjusted(
            tuned,
            counts,
            progress,
            regularisation=tuning.CALIBRATION_REGULARISATION,
            rounds=tuning.CALIBRATION_ROUNDS,
        )
        tuned = tuned.changing("assignment", gap=given.gap)
        return tuned, replace(tuned, demand=demand)

    tuned, tested = fitted_to(observed.take(~held_out))
    final = fitted_to(observed)[1] if held_out.any() else tested
    stages = (Stage(s, _modelled(s, observed)) for s in (scenario, tuned, tested, final))
    return Calibrated(observed, held_out, _fitted_settings(scenario), *stages)


def _held_out(counts: int, share: float) -> Bools:
    """Pick a share of the counts to leave out of the fit, the same ones in every run."""
    held = round(share * counts) if counts >= tuning.MIN_COUNTS_TO_HOLD_OUT else 0
    return np.random.default_rng(0).permutation(counts) < min(held, counts - 1)


def _modelled(scenario: Scenario, counts: Observed) -> Floats:
    """Assign the present service, and return what the model says at each count."""
    assert scenario.given_plan
    return counts.modelled(Assigner(scenario).assign(scenario.given_plan)[0], scenario.demand.hours)


def _fitted_settings(scenario: Scenario) -> list[str]:
    """List the settings that can change a route in this scenario."""
    names = ["boarding_penalty_min", "wait_weight"]
    if scenario.network.walks.minutes.any() or scenario.network.transfers:
        names.append("walk_weight")
    crowding = scenario.settings.assignment.crowding
    if crowding in ("bpr", "conical"):
        names.append("alpha")
    elif crowding != "none":
        names.append("beta")
    return names


def _best_settings(
    scenario: Scenario, counts: Observed, budget: int, progress: Progress
) -> dict[str, float]:
    """Search for the settings with the least error at the counts, in about `budget` assignments.

    Routes flip as settings change, so the error has steps and many dips. Differential evolution
    needs no slope, and is not held by the first dip that it finds.
    """
    names = _fitted_settings(scenario)
    given = np.array([getattr(scenario.settings.assignment, name) for name in names], np.float64)
    low, high = np.array([tuning.SETTING_RANGES[name] for name in names]).T
    low, high = np.minimum(low, given), np.maximum(high, given)
    errors: dict[tuple[float, ...], float] = {}

    def error(values: Floats) -> float:
        if (key := tuple(values.tolist())) not in errors:
            tried = f"try {len(errors) + 1} of about {budget}"
            progress(Step("Fitting the settings", tried, min(len(errors) / budget, 1.0)))
            trial = scenario.changing("assignment", **dict(zip(names, key, strict=True)))
            errors[key] = counts.error(_modelled(trial, counts))
        return errors[key]

    def values_at(point: Floats) -> Floats:
        """Scale a point of the unit cube to settings, rounded as they will be written."""
        values: Floats = (low + point * (high - low)).round(2)
        return values

    def error_at(point: Floats) -> float:
        return error(values_at(point))

    members = max(tuning.MIN_MEMBERS_PER_SETTING, budget // tuning.ASSIGNMENTS_PER_MEMBER)
    result = differential_evolution(
        error_at,
        Bounds(np.zeros(len(names)), np.ones(len(names))),
        x0=(given - low) / (high - low),
        popsize=members,
        maxiter=budget // (members * len(names)) - 1,
        tol=0,
        polish=False,
        seed=np.random.default_rng(0),
    )
    best = values_at(result.x)
    good_enough = error(best) * (1 + tuning.MIN_ERROR_GAIN)
    for i in range(len(names)):
        with_one_as_given = np.where(np.arange(len(names)) == i, given, best)
        if error(with_one_as_given) <= good_enough + 1e-6:
            best = with_one_as_given
    if error(given) <= good_enough:
        best = given
    return dict(zip(names, best.tolist(), strict=True))
