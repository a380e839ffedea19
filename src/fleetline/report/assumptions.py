"""Describe what the model assumes, and whether its spread of loads is assumed or measured."""

from collections.abc import Iterable, Iterator

from fleetline.model.network import Line
from fleetline.model.scenario import Scenario
from fleetline.model.settings import Costs
from fleetline.model.spread import load_band
from fleetline.model.text import amount, counted, percent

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
    "Riders gained and lost are an estimate, from the change in each journey's minutes: as it is "
    "followed through the two timetables if passengers were followed, and otherwise as perceived. "
    "A journey that loses its path is lost whole, and one that gains a path is counted only if a "
    "change adds it. The estimate does not feed back into the loads, the boardings or the plan."
)
MEASURED, ASSUMED, PARTLY_MEASURED = "measured", "assumed", "partly measured"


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
        *_spread_assumptions(scenario),
        f"A refused boarding costs {fares}{extra}. Someone who transfers can be refused twice.",
        f"A vehicle costs {vehicle}{typed}.{hour} Passengers' time costs {time}.",
        f"Passengers wait {assignment.wait_factor:g} of the headway, and count each boarding as "
        f"{counted(assignment.boarding_penalty_min, 'minute')}. They change routes with the "
        f"service, but the loads are for the same number of journeys. "
        + _CROWDING.get(assignment.crowding, "The fuller a vehicle is, the longer a ride feels."),
    ]


def spread_source(scenarios: Iterable[Scenario]) -> str | None:
    """Say whether the periods' spread is measured or assumed. It is None if no load varies."""
    sources = {source for scenario in scenarios for source, _ in _varying_lines(scenario)}
    if len(sources) > 1:
        return PARTLY_MEASURED
    return next(iter(sources), None)


def _varying_lines(scenario: Scenario) -> Iterator[tuple[str, Line]]:
    """Yield each line whose loads vary, today or after the changes, with its spread's source."""
    for line in (*scenario.baseline.network.lines, *scenario.network.lines):
        if line.load_cv:
            yield MEASURED if scenario.has_measured_spread(line) else ASSUMED, line


def _spread_assumptions(scenario: Scenario) -> list[str]:
    """Describe the spread of loads and any standard on it, in sentences for a page."""
    by_source: dict[str, list[Line]] = {}
    for source, line in _varying_lines(scenario):
        by_source.setdefault(source, []).append(line)
    sentences = []
    if by_source:
        sentences.append(
            "Loads vary from trip to trip, so refusals are those to be expected over many days."
        )
    for source, lines in by_source.items():
        origin = "is assumed, and not measured"
        if source == MEASURED and scenario.measured_spread:
            origin = f"was measured on {counted(scenario.measured_spread.trips, 'counted trip')}"
        sentences.append(_describe_spread(lines, origin))
    if (standard := scenario.settings.fleet.max_over_limit) is not None:
        most = percent(standard)
        sentences.append(f"By the standard, at most {most} of a line's trips may pass the limit.")
    return sentences


def _describe_spread(lines: list[Line], origin: str) -> str:
    spreads = sorted(line.load_cv for line in lines)
    size = " to ".join(dict.fromkeys(f"{cv:.0%}" for cv in (spreads[0], spreads[-1])))
    low, high = load_band(spreads[-1])
    return (
        f"On {counted(len({line.id for line in lines}), 'line')}, the standard deviation of a "
        f"trip's load is {size} of the mean. This {origin}. At {spreads[-1]:.0%}, eight trips in "
        f"ten carry from {low:.0%} to {high:.0%} of the mean load."
    )
