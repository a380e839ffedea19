"""Fit the settings of route choice, and then the trips, to what was observed. A heuristic."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.optimize import least_squares, minimize
from scipy.stats import qmc

from fleetline.assignment.assigner import Assigner
from fleetline.estimation.adjusting import adjusted
from fleetline.model.arrays import Floats
from fleetline.model.calibration import Calibrated, Stage
from fleetline.model.observed import Observed
from fleetline.model.progress import Progress, Step
from fleetline.model.scenario import Scenario

_RANGES = {
    "boarding_penalty_min": (0.0, 20.0),
    "wait_weight": (0.5, 4.0),
    "walk_weight": (0.5, 4.0),
    "alpha": (0.0, 4.0),
    "beta": (1.1, 8.0),
}
_WORTH_MOVING = 0.02  # of the error; for less, a setting stays as it was
_DOUBT, _ROUNDS = 0.1, 3
_FEWEST_TO_HOLD_OUT = 5


def calibrated(scenario: Scenario, progress: Progress) -> Calibrated:
    """Some counts are held out to measure the error. The final scenario is fitted to all."""
    observed = scenario.observed
    assert observed
    count = len(observed.spots)
    held = round(scenario.settings.observed.held_out * count) * (count >= _FEWEST_TO_HOLD_OUT)
    held_out = np.random.default_rng(0).permutation(count) < min(held, count - 1)
    # The equilibrium's own error must not be taken for a misfit, where it is cheap to shrink.
    given = scenario.settings.assignment
    work = Assigner(scenario).work * (30 if given.crowding == "queue" else 1)
    exact = scenario.changing("assignment", gap=given.gap / (100 if work < 10_000 else 1))
    budget = int(np.clip(10**7 // (work + 1), 24, 1_600))

    def fitted_to(counts: Observed) -> tuple[Scenario, Scenario]:
        tuned = exact.changing("assignment", **_Search(exact, counts, budget, progress).best())
        demand, _ = adjusted(tuned, counts, progress, regularisation=_DOUBT, rounds=_ROUNDS)
        tuned = tuned.changing("assignment", gap=given.gap)
        return tuned, replace(tuned, demand=demand)

    tuned, tested = fitted_to(observed.take(~held_out))
    final = fitted_to(observed)[1] if held_out.any() else tested
    stages = (Stage(own, _modelled(own, observed)) for own in (scenario, tuned, tested, final))
    return Calibrated(observed, held_out, _fitted_settings(scenario), *stages)


def _modelled(scenario: Scenario, counts: Observed) -> Floats:
    assert scenario.today
    return counts.modelled(Assigner(scenario).assign(scenario.today)[0], scenario.demand.hours)


def _fitted_settings(scenario: Scenario) -> list[str]:
    crowding, network = scenario.settings.assignment.crowding, scenario.network
    names = ["boarding_penalty_min", "wait_weight"]
    names += ["walk_weight"] * bool(network.walks.minutes.any() or network.transfers)
    return names + ["alpha" if crowding in ("bpr", "conical") else "beta"] * (crowding != "none")


class _Spent(Exception):
    pass


class _Search:
    """RouteChoice flip as settings change, so the error has steps and many dips. The ranges are sampled
    evenly, and the best few points are then improved. A point has each setting from 0 to 1."""

    def __init__(
        self, scenario: Scenario, counts: Observed, budget: int, progress: Progress
    ) -> None:
        self._scenario, self._counts, self._progress, self._most = (
            scenario,
            counts,
            progress,
            math.inf,
        )
        settings, self._names = self._scenario.settings.assignment, _fitted_settings(self._scenario)
        self._given = np.array([getattr(settings, name) for name in self._names], np.float64)
        low, high = np.array([_RANGES[name] for name in self._names]).T
        self._low, self._high = np.minimum(low, self._given), np.maximum(high, self._given)
        self._budget = budget
        self._tried: dict[tuple[float, ...], Floats] = {}

    def best(self) -> dict[str, float]:
        size = len(self._names)
        start = (self._given - self._low) / (self._high - self._low)
        points = [start, *qmc.Halton(size, scramble=False).random(self._budget // 6 + 1)[1:] ** 1.5]
        ranked = sorted(points, key=self._error)
        for point in ranked[: 4 + self._budget // 400]:
            self._within(self._budget // 14, partial(self._descend, point, 0.02))
        for step in (0.1, 0.03, 0.01):
            self._within(self._budget // 20, partial(self._descend, self._best_point(), step / 2))
            self._within(self._budget // 10, partial(self._polish, step))
        values = self._values(self._best_point())
        least = self._error_of(values)
        for i in range(size):
            as_given = np.where(np.arange(size) == i, self._given, values)
            if self._error_of(as_given) <= least * (1 + _WORTH_MOVING) + 1e-6:
                values = as_given
        values = (
            self._given if self._error_of(self._given) <= least * (1 + _WORTH_MOVING) else values
        )
        return dict(zip(self._names, values.tolist(), strict=True))

    def _within(self, tries: int, search: Callable[[], object]) -> None:
        self._most = len(self._tried) + tries
        with suppress(_Spent):
            search()
        self._most = math.inf

    def _descend(self, point: Floats, step: float) -> None:
        def slopes(at: Floats) -> Floats:
            steps = np.diag(np.where(at < 0.9, step, -step))
            return np.array([(self._misses(at + s) - self._misses(at)) / s.sum() for s in steps]).T

        least_squares(self._misses, np.clip(point, 1e-6, 1 - 1e-6), slopes, (0, 1), xtol=1e-3)

    def _polish(self, step: float) -> None:
        point = self._best_point()
        simplex = np.vstack((point, point + np.diag(np.where(point < 0.9, step, -step))))
        options = {"initial_simplex": simplex, "xatol": 1e-3, "fatol": 1e-6}
        minimize(
            self._error, point, method="Nelder-Mead", bounds=[(0, 1)] * len(point), options=options
        )  # type: ignore[call-overload]

    def _best_point(self) -> Floats:
        values = np.array(min(self._tried, key=lambda own: np.abs(self._tried[own]).sum()))
        point: Floats = (values - self._low) / (self._high - self._low)
        return point

    def _values(self, point: Floats) -> Floats:
        values: Floats = (self._low + point * (self._high - self._low)).round(2)
        return values

    def _error(self, point: Floats) -> float:
        return self._error_of(self._values(point))

    def _misses(self, point: Floats) -> Floats:
        return self._misses_of(self._values(point))

    def _error_of(self, values: Floats) -> float:
        return float(np.abs(self._misses_of(values)).sum())

    def _misses_of(self, values: Floats) -> Floats:
        if (key := tuple(values.tolist())) not in self._tried:
            if len(self._tried) >= self._most:
                raise _Spent
            tried = f"try {len(self._tried) + 1} of about {self._budget}"
            self._progress(Step("Fitting the settings", tried, len(self._tried) / self._budget))
            scenario = self._scenario.changing(
                "assignment", **dict(zip(self._names, key, strict=True))
            )
            missed = _modelled(scenario, self._counts) - self._counts.passengers
            self._tried[key] = missed / (self._counts.passengers.sum() or 1)
        return self._tried[key]
