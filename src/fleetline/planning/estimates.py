"""Estimate what each option would cost, from the passengers of a plan that has been evaluated."""

import numpy as np

from fleetline.frequencies.boarding import BoardingRule
from fleetline.frequencies.options import LineServices, Options
from fleetline.model.arrays import Floats, hours_by, runs_from, sum_by
from fleetline.model.departures import divisors
from fleetline.model.flows import Flows
from fleetline.model.outcome import Outcome
from fleetline.model.progress import Progress
from fleetline.passengers.strategies.assigner import Assigner, WarmStart
from fleetline.passengers.strategies.crowding import crowding_curve, ride_minutes
from fleetline.planning import tuning

_SERVICES_AT_ONCE = 10_000  # Each takes an array of its line's segments, so this bounds the memory.


def estimate_costs(outcome: Outcome, options: Options) -> Floats:
    """Return the upper level's objective: each option's cost if passengers kept their legs. Only
    the differences between one line's options mean much.

    Passengers cannot keep their legs on a line that stops running, so that costs infinitely much.
    """
    scenario, parts = outcome.scenario, options.parts
    costs = options.costs
    for flows, hours in hours_by(outcome.flows, outcome.hours).items():
        hourly = BoardingRule(scenario, flows).losses(parts.line_start, parts.services)
        if value := scenario.settings.costs.passenger_hour:
            stretch = parts.spacing_min / outcome.plan.headway_min[parts.line]
            waiting = flows.line_wait_minutes[parts.line] * stretch
            waiting *= scenario.settings.assignment.wait_weight
            hourly += (waiting + _riding_minutes(outcome, flows, parts)) * value / 60
        costs = costs + options.summed(hourly) * hours
    boarding = outcome.total(lambda flows, _: flows.boarding)
    two_way = options.two_way[scenario.network.segments.line]
    is_ridden = sum_by(two_way, boarding, options.line_count) > 0
    return np.where(~options.services.running & is_ridden[options.line], np.inf, costs)


def estimate_leaving(outcome: Outcome, options: Options) -> Floats:
    """Correct `estimate_costs` for the passengers who leave a line whose headway grows, and come to
    one whose headway shrinks. It is a rule of thumb, which leaves the slope at this plan as it is.
    """
    parts = options.parts
    stretch = _stretch(outcome, parts)
    damped = stretch**tuning.WAITING_POWER / tuning.WAITING_POWER
    return options.summed(_cost_of_waiting(outcome)[parts.line] * (damped - stretch))


def estimate_responses(
    outcome: Outcome, options: Options, assigner: Assigner, end: WarmStart, progress: Progress
) -> Floats:
    """Correct `estimate_costs` for passengers' response, by the slopes of the cost at this plan."""
    scenario, parts = outcome.scenario, options.parts
    hours = hours_by(outcome.flows, outcome.hours)
    prices = [BoardingRule(scenario, flows).prices(outcome.plan) for flows in hours]
    slopes = assigner.gradients(
        outcome.plan, end, scenario.settings.costs.passenger_hour / 60, prices, progress
    )
    slope = np.average(slopes, axis=0, weights=[*hours.values()]) * sum(hours.values())
    # The estimate already holds the waiting of those who keep their legs.
    further_slope = slope - _cost_of_waiting(outcome)
    along_slopes = options.summed(further_slope[parts.line] * np.log(_stretch(outcome, parts)))
    return along_slopes + estimate_leaving(outcome, options)


def refusals_nearby(outcome: Outcome, options: Options) -> Floats:
    """Return the refused passengers at each line's stops, whom it might draw off other lines."""
    segments = outcome.scenario.network.segments
    places = len(outcome.scenario.network.places)
    refused = np.zeros(places)
    for flows, refusals, hours in zip(outcome.flows, outcome.refusals, outcome.hours, strict=True):
        turned_away = flows.legs.per_hour.sum(axis=0) * refusals.share.mean(axis=0) * hours
        on_the_way = flows.legs.segment_flows(segments, turned_away)
        refused += sum_by(segments.from_stop, on_the_way, places)
    return sum_by(options.two_way[segments.line], refused[segments.from_stop], options.line_count)


def _cost_of_waiting(outcome: Outcome) -> Floats:
    """Return what the waiting for each of the network's lines costs."""
    settings = outcome.scenario.settings
    minute = settings.assignment.wait_weight * settings.costs.passenger_hour / 60
    return outcome.total(lambda flows, _: flows.line_wait_minutes * minute)


def _stretch(outcome: Outcome, parts: LineServices) -> Floats:
    """Return each service's headway over its line's in the plan; 1 where the line does not run."""
    now = outcome.plan.headway_min[parts.line]
    return np.where(np.isfinite(now), parts.spacing_min / now, 1.0)


def _riding_minutes(outcome: Outcome, flows: Flows, parts: LineServices) -> Floats:
    """Return the perceived minutes on board under each service, crowding included."""
    scenario, segments = outcome.scenario, outcome.scenario.network.segments
    first_segment = np.searchsorted(segments.line, np.arange(parts.line_count + 1))
    minutes = []
    for start in range(0, len(parts), _SERVICES_AT_ONCE):
        line = parts.line[start : start + _SERVICES_AT_ONCE]
        counts = np.diff(first_segment)[line]
        row = np.repeat(np.arange(len(line)), counts)
        segment = runs_from(first_segment[line], counts)
        departures = scenario.departures.of_patterns(
            segments.pattern[segment], parts.spacing_min[start + row], flows.part
        )
        room = divisors(departures) * parts.services.capacity[start + row]
        ride_min, dwell_min = segments.minutes[segment], segments.dwell_min[segment]
        curve = crowding_curve(ride_min, dwell_min, room, scenario.settings.assignment)
        flow = flows.segment[segment]
        minutes.append(sum_by(row, flow * ride_minutes(curve, flow, np.inf)[0], len(line)))
    return np.concatenate(minutes)
