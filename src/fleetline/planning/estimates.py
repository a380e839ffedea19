"""What each way of running a line would cost, if passengers kept their legs."""

import numpy as np

from fleetline.assignment.assigner import Assigner, WarmStart
from fleetline.assignment.crowding import crowding_curve, ride_minutes
from fleetline.frequencies.boarding import BoardingRule
from fleetline.frequencies.options import Options
from fleetline.model.arrays import Floats, hours_by, starts_of, sum_by
from fleetline.model.departures import divisors
from fleetline.model.flows import Flows
from fleetline.model.outcome import Outcome

_OPTIONS_AT_ONCE = 10_000
# Passengers leave a line as its headway grows, so its waiting grows about as this power of that.
_BEND = 0.3


def estimate_costs(outcome: Outcome, options: Options) -> Floats:
    """The upper level's objective, option by option. Only differences within a line mean much.

    Passengers cannot keep their legs on a line that stops running, so that costs infinitely much.
    """
    scenario, services = outcome.scenario, options.services
    costs, running = options.costs, services.running
    for flows, weight in hours_by(outcome.flows, outcome.hours).items():
        hourly = BoardingRule(scenario, flows).losses(options.line_start, services)
        if value := scenario.settings.costs.passenger_hour:
            stretch = options.spacing_min / outcome.plan.headway_min[options.line]
            waiting = flows.line_wait_minutes[options.line] * stretch
            waiting *= scenario.settings.assignment.wait_weight
            hourly += (waiting + _riding(outcome, flows, options)) * value / 60
        costs = costs + hourly * weight
    boarding = outcome.total(lambda flows, _: flows.boarding)
    is_ridden = sum_by(scenario.network.segments.line, boarding, len(outcome.plan.vehicles)) > 0
    return np.where(~running & is_ridden[options.line], np.inf, costs)


def estimate_leaving(outcome: Outcome, options: Options) -> Floats:
    """What it adds to `estimate_costs` that passengers leave a line whose headway grows, and come
    to one whose headway shrinks. A rule of thumb, which leaves the slope at this plan as it is."""
    stretch = _stretch(outcome, options)
    return _cost_of_waiting(outcome)[options.line] * (stretch**_BEND / _BEND - stretch)


def estimate_responses(
    outcome: Outcome, options: Options, assigner: Assigner, end: WarmStart
) -> Floats:
    """What passengers' response adds to `estimate_costs`, from the slopes at this plan."""
    scenario, hours = outcome.scenario, hours_by(outcome.flows, outcome.hours)
    prices = [BoardingRule(scenario, flows).prices(outcome.plan) for flows in hours]
    slopes = assigner.slopes(outcome.plan, end, scenario.settings.costs.passenger_hour / 60, prices)
    missed = np.average(slopes, axis=0, weights=[*hours.values()]) * sum(hours.values())
    missed -= _cost_of_waiting(outcome)
    along_slopes: Floats = missed[options.line] * np.log(_stretch(outcome, options))
    return along_slopes + estimate_leaving(outcome, options)


def _cost_of_waiting(outcome: Outcome) -> Floats:
    settings = outcome.scenario.settings
    minute = settings.assignment.wait_weight * settings.costs.passenger_hour / 60
    return outcome.total(lambda flows, _: flows.line_wait_minutes * minute)


def _stretch(outcome: Outcome, options: Options) -> Floats:
    """Each option's headway over its line's in the plan; 1 where the line does not run."""
    now = outcome.plan.headway_min[options.line]
    return np.where(np.isfinite(now), options.spacing_min / now, 1.0)


def _riding(outcome: Outcome, flows: Flows, options: Options) -> Floats:
    """Perceived minutes on board under each option."""
    segments, settings = outcome.scenario.network.segments, outcome.scenario.settings.assignment
    first = np.searchsorted(segments.line, np.arange(len(options.line_start)))
    minutes = []
    for start in range(0, len(options), _OPTIONS_AT_ONCE):
        line = options.line[start : start + _OPTIONS_AT_ONCE]
        counts = np.diff(first)[line]
        option = np.repeat(np.arange(len(line)), counts)
        segment = np.arange(len(option)) + (first[line] - starts_of(counts)[:-1])[option]
        departures = outcome.scenario.departures.of_patterns(
            segments.pattern[segment], options.spacing_min[start + option], flows.part
        )
        room = divisors(departures) * options.services.capacity[start + option]
        curve = crowding_curve(segments.minutes[segment], room, settings)
        flow = flows.segment[segment]
        minutes.append(sum_by(option, flow * ride_minutes(curve, flow, np.inf)[0], len(line)))
    return np.concatenate(minutes)


def relief(outcome: Outcome) -> Floats:
    """For each line, the refused boardings at its stops: those that it might draw off or feed."""
    network = outcome.scenario.network
    segments, places, lines = network.segments, len(network.places), len(network.lines)
    refused = np.zeros(places)
    for flows, refusals, hours in zip(outcome.flows, outcome.refusals, outcome.hours, strict=True):
        turned_away = flows.legs.per_hour.sum(axis=0) * refusals.share.mean(axis=0) * hours
        on_the_way = flows.legs.segment_flows(segments, turned_away)
        refused += sum_by(segments.from_stop, on_the_way, places)
    return sum_by(segments.line, refused[segments.from_stop], lines)
