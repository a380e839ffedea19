"""Check that periods which were read one by one make a day together."""

from dataclasses import replace

from fleetline.errors import InputError
from fleetline.inputs.demand.build import left_out_warning
from fleetline.model.scenario import Scenario
from fleetline.model.study import Study
from fleetline.model.text import listed


def checked_day(day: Study) -> Study:
    """Refuse what the periods would count twice, and warn only of trips that none of them holds."""
    for period in day.periods:
        _refuse_shared_trips(day, period)
        _refuse_shared_counts(day, period)
    if len({period.settings.budget for period in day.periods}) > 1:
        raise InputError(
            "The periods have different budgets, but [budget] is for all of them together. Take it "
            "out of each period's set."
        )
    outside = day.left_out.outside_period
    return day.with_periods(_warning_of(outside, period) for period in day.periods)


def _refuse_shared_trips(day: Study, period: Scenario) -> None:
    alike = [str(p.name) for p in day.periods if p.settings.demand == period.settings.demand]
    if len(alike) > 1 and not period.demand.timed:
        raise InputError(
            f"The demand of the periods {listed(alike)} has no times, so each period would get "
            f"all of its trips. Add a column time, or give {period.name} and the others their own "
            '"demand.shares" or "demand.file" under set.'
        )


def _refuse_shared_counts(day: Study, period: Scenario) -> None:
    alike = [str(other.name) for other in day.periods if _counts(other) == _counts(period)]
    if len(alike) > 1 and _counts(period):
        raise InputError(
            f"The periods {listed(alike)} have the same observed counts. Add a column time, or "
            'give each its own "observed.file" under set.'
        )


def _counts(period: Scenario) -> list[float]:
    return list(period.observed.passengers) if period.observed else []


def _warning_of(outside_every_period: float, period: Scenario) -> Scenario:
    """Replace a period's warning of trips outside it, since another period may hold those."""
    outdated = left_out_warning(period.demand.left_out.outside_period, "outside the period")
    warnings = [warning for warning in period.warnings if warning != outdated]
    if outside_every_period:
        warnings.append(left_out_warning(outside_every_period, "outside every period"))
    return replace(period, warnings=tuple(warnings))
