"""Describe what the model assumes, for the pages that show its results."""

from fleetline.model.scenario import Scenario
from fleetline.model.settings import Costs
from fleetline.model.text import amount, counted
from fleetline.report.spread import spread_assumptions

_BOARDING = {
    "first-come": "all who wait at a stop have the same chance to board",
    "proportional": "the legs that lose least revenue are refused, all groups alike",
    "revenue": "the legs and groups that lose least revenue are refused, which is a best case",
}
_CROWDING = {
    "none": "Crowding does not sway them.",
    "queue": "Where vehicles are full, they wait for a later one or go another way.",
}
RIDERS_ASSUMED = (
    "Riders gained and lost are an estimate, from the change in each journey's perceived minutes. "
    "A journey that loses its path is lost whole, and one that gains a path is not counted. The "
    "estimate does not feed back into the loads, the boardings or the plan."
)


def assumptions(scenario: Scenario) -> list[str]:
    """Describe the model's main assumptions about passengers and costs, in sentences."""
    settings = scenario.settings
    costs, assignment = settings.costs, settings.assignment
    limits = [k.limit or k.capacity for k in settings.vehicle_types]
    limits = limits or [line.limit for line in scenario.network.lines]
    limit = " to ".join(dict.fromkeys((amount(min(limits)), amount(max(limits)))))
    price = settings.units.price
    fares = "its group's fare" if settings.groups else price(1)
    time = (
        f"{price(costs.passenger_hour)} an hour"
        if costs.passenger_hour
        else "nothing, so the plan does not try to save it"
    )
    vehicle = "next to nothing" if costs.vehicle == Costs().vehicle else price(costs.vehicle)
    extra = f", plus {price(costs.refusal)}" if costs.refusal else ""
    typed = ", unless its type says otherwise" if settings.vehicle_types else ""
    hour = f" A vehicle-hour costs {price(costs.vehicle_hour)}." if costs.vehicle_hour else ""
    if costs.vehicle_km:
        units = settings.units
        each = price(round(costs.vehicle_km / units.length(1), 3))
        hour += f" A vehicle-{units.distance.removesuffix('s')} costs {each}."
    rule = _BOARDING[settings.planning.boarding]
    weights = [(assignment.wait_weight, "waiting"), (assignment.walk_weight, "walking")]
    return [
        *(f"A minute of {what} feels like {weight:g}." for weight, what in weights if weight != 1),
        f"Nobody boards above {limit} passengers a vehicle; {rule}.",
        *spread_assumptions(scenario),
        f"A refused boarding costs {fares}{extra}. Someone who transfers can be refused twice.",
        f"A vehicle costs {vehicle}{typed}.{hour} Passengers' time costs {time}.",
        f"Passengers wait {assignment.wait_factor:g} of the headway, and count each boarding as "
        f"{counted(assignment.boarding_penalty_min, 'minute')}. They change routes with the "
        f"service, but the loads are for the same number of journeys. "
        + _CROWDING.get(assignment.crowding, "The fuller a vehicle is, the longer a ride feels."),
    ]
