"""Periods that were read one by one, put together as a day."""

from collections.abc import Mapping
from dataclasses import replace

from fleetline.errors import InputError
from fleetline.inputs.demand.build import left_out_warning
from fleetline.model.scenario import Day, Scenario
from fleetline.model.text import listed


def whole_day(periods: Mapping[str, Scenario]) -> Day:
    for name, scenario in periods.items():
        twins = [n for n, own in periods.items() if own.settings.demand == scenario.settings.demand]
        if len(twins) > 1 and not scenario.demand.timed:
            raise InputError(
                f"The demand of the periods {listed(twins)} has no times, so each period would get "
                f"all of its trips. Add a column time, or give {name} and the others their own "
                '"demand.shares" or "demand.file" under set.'
            )
        counted = [n for n, own in periods.items() if _counts(own) == _counts(scenario) != []]
        if len(counted) > 1:
            raise InputError(
                f"The periods {listed(counted)} have the same observed counts. Add a column time, "
                "or "
                'give each its own "observed.file" under set.'
            )
    if len({scenario.settings.budget for scenario in periods.values()}) > 1:
        raise InputError(
            "The periods have different budgets, but [budget] is for all of them together. Take it "
            "out of each period's set."
        )
    outside = Day(periods).left_out.outside_period

    def retold(scenario: Scenario) -> Scenario:
        """Trips in another period of the day are not left out."""
        own = left_out_warning(scenario.demand.left_out.outside_period, "outside the period")
        warnings = [warning for warning in scenario.warnings if warning != own]
        warnings += [left_out_warning(outside, "outside every period")] if outside else []
        return replace(scenario, warnings=tuple(warnings))

    return Day({name: retold(scenario) for name, scenario in periods.items()})


def _counts(scenario: Scenario) -> list[float]:
    return list(scenario.observed.passengers) if scenario.observed else []
