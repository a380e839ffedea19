"""A year's budget, which is the sum of those of its types of day."""

from collections.abc import Iterable, Mapping

from fleetline.errors import InputError
from fleetline.model.resources import budget_hours, todays_hours
from fleetline.model.settings import Budget
from fleetline.model.study import Study


def with_a_years_budget(days: Mapping[str, Study], hours: float) -> dict[str, Study]:
    """Give each day the share of today's hours that makes the year come to so many."""
    if any(study.settings.budget.is_set for study in days.values()):
        raise InputError(
            "budget.vehicle_hours is for the whole year, so no type of day can have a budget of "
            "its own. Take that out of its set."
        )
    share = hours / sum(day.days_a_year * todays_hours(day.periods) for day in days.values())
    budget = Budget().model_copy(update={"of_today": share})
    return {name: study.with_budget(budget) for name, study in days.items()}


def years_budget(days: Iterable[Study]) -> float:
    """Return the vehicle-hours of a year. They are infinite if any day has no budget."""
    return sum(day.days_a_year * budget_hours(day.periods) for day in days)
