"""The headways that each two-way line is offered.

With a menu in `fleet.headways_min`, they are those of the menu that lie within the line's bounds.
Without one, each number of vehicles is offered at the shortest headway that it can run.
"""

import math

import numpy as np

from fleetline.errors import InfeasibleError, InputError
from fleetline.frequencies.options import LineServices, Options
from fleetline.model.arrays import starts_of
from fleetline.model.network import NOT_RUN, SAME_HEADWAY
from fleetline.model.plan import LineService, Plan
from fleetline.model.scenario import Scenario
from fleetline.model.settings import Settings
from fleetline.model.two_way import TwoWayLine, two_way_lines

# Every option is priced in each round, so more than this would take too much time and memory.
MAX_OPTIONS = 1_000_000
# On a feed each option is made into trips and blocked, which takes time. So without a menu, a line
# gets its share of this many options,
_OPTIONS_ON_A_FEED = 4_000
# but never fewer than this, which keeps neighbouring headways close together.
_LEAST_OPTIONS_A_LINE = 20


def line_options(scenario: Scenario, fleet: float) -> Options:
    """List each line's options by vehicle type, and then from the fewest vehicles to the most.

    Options that `fleet` could not run even with every other line at its least are left out.
    """
    settings = scenario.settings
    lines = two_way_lines(scenario.network)
    needed = (line for line in lines if not (line.is_held or line.is_optional))
    spare = max(fleet - sum(fewest_vehicles(line, settings) for line in needed), 0)
    by_network_line: dict[int, list[LineService]] = {}
    is_extra: list[bool] = []
    for line in lines:
        extra_min = None
        if line.is_held:
            options = [line.services_as_given(settings)]
        elif scenario.published:
            most = max(_OPTIONS_ON_A_FEED // len(lines), _LEAST_OPTIONS_A_LINE)
            options = _options(line, settings, _on_a_feed(line, settings, fleet, most))
        else:
            headways = _usual_headways(line, settings, spare)
            if extra_min := _extra_headway(line, settings, headways):
                # It comes before the shorter headway that its vehicles could run, and wins a tie.
                headways = sorted([*headways, extra_min], key=lambda h: (line.vehicles(h), -h))
            options = _options(line, settings, headways)
        by_network_line.update(
            zip(line.numbers, map(list, zip(*options, strict=True)), strict=True)
        )
        is_extra += [services[0].headway_min == extra_min for services in options]
        if len(is_extra) > MAX_OPTIONS:
            raise InputError(
                f"The lines have more than the limit of {MAX_OPTIONS:,} options between them. "
                "Raise fleet.min_headway_min, or give a menu in fleet.headways_min."
            )
    ordered = [by_network_line[number] for number in sorted(by_network_line)]
    rows = Plan.of(service for services in ordered for service in services)
    parts = LineServices(starts_of([len(services) for services in ordered]), rows)
    return Options.priced(scenario, lines, parts, np.array(is_extra))


def longest_headway_min(line: TwoWayLine, settings: Settings) -> float:
    """Return the line's own bound, or what `fleet.max_headway_growth` allows if that is less."""
    growth = settings.fleet.max_headway_growth
    if not growth or not line.headway_min:
        return line.max_headway_min
    # The limit on growth must leave the line at least one headway of the menu.
    least = line.min_headway_min
    shortest = min(settings.fleet.headways_min, default=0.0, key=lambda h: (h < least, h))
    return min(line.max_headway_min, max(growth * line.headway_min, least, shortest))


def bounds_on_thinning(line: TwoWayLine, settings: Settings) -> tuple[str, ...]:
    """Name the settings that must be raised before a line can have a longer headway."""
    longest = longest_headway_min(line, settings)
    menu = settings.fleet.headways_min
    bounds = []
    wanted = min((h for h in menu if h > longest), default=longest * (1 + SAME_HEADWAY))
    if menu and max(menu) <= longest:
        bounds.append("the longest of fleet.headways_min")
        wanted = max(menu) * (1 + SAME_HEADWAY)
    growth = settings.fleet.max_headway_growth
    if growth and line.headway_min and wanted > growth * line.headway_min:
        bounds.append("fleet.max_headway_growth")
    if wanted > line.max_headway_min:
        bounds.append("max_headway_min")
    return tuple(bounds)


def fewest_vehicles(line: TwoWayLine, settings: Settings) -> int:
    """Return the vehicles that a line needs at the longest headway that it may have."""
    longest = longest_headway_min(line, settings)
    return line.vehicles(max(_menu(line, settings, longest), default=longest))


def next_shorter_headway(
    line: TwoWayLine, settings: Settings, vehicles: int, headway_min: float
) -> float | None:
    """Return the headway of the next larger number of vehicles that the line can use, if any.

    On a feed a shorter headway may take more hours on no more vehicles, so there it is simply the
    next of the menu.
    """
    menu = _menu(line, settings, line.max_headway_min)
    if settings.fleet.headways_min and line.published_headway_min:
        return max((h for h in menu if h < headway_min * (1 - SAME_HEADWAY)), default=None)
    if settings.fleet.headways_min:
        return next((h for h in menu if line.vehicles(h) > vehicles), None)
    most = min(line.vehicles(line.min_headway_min), vehicles + 2)
    return next(iter(_at_full_use(line, range(vehicles + 1, most + 1))), None)


def _options(
    line: TwoWayLine, settings: Settings, headways: list[float]
) -> list[list[LineService]]:
    """Offer each headway with each vehicle type, after not running at all if that is allowed."""
    first = line.lines[0]
    options = [line.services(settings, NOT_RUN, first.vehicle_type)] if line.is_optional else []
    for type_name in first.vehicle_types or [""]:
        options += [line.services(settings, headway, type_name) for headway in headways]
    return options


def _usual_headways(line: TwoWayLine, settings: Settings, spare: float) -> list[float]:
    """List the headways that take at most `spare` vehicles more than the line's fewest."""
    fewest = fewest_vehicles(line, settings)
    most = int(min(line.vehicles(line.min_headway_min), fewest + spare))
    if not settings.fleet.headways_min:
        return _at_full_use(line, range(fewest, min(most, fewest + MAX_OPTIONS) + 1))
    longest = longest_headway_min(line, settings)
    if not (menu := _menu(line, settings, longest)):
        raise InfeasibleError(
            f"No plan is feasible: fleet.headways_min has no headway from "
            f"{line.min_headway_min:g} to {longest:g} minutes, the bounds of line "
            f"{line.name}. Add one, or widen the bounds."
        )
    return [headway for headway in menu if line.vehicles(headway) <= most]


def _extra_headway(line: TwoWayLine, settings: Settings, usual: list[float]) -> float | None:
    """Return the line's given headway as an extra option, if it is within the line's bounds.

    Returns None if `usual` already has it, or if there is a menu.
    """
    given = line.headway_min or NOT_RUN
    if settings.fleet.headways_min or any(math.isclose(given, h, rel_tol=1e-9) for h in usual):
        return None
    return given if line.min_headway_min <= given <= longest_headway_min(line, settings) else None


def _on_a_feed(line: TwoWayLine, settings: Settings, fleet: float, most: int) -> list[float]:
    """List a feed line's headways. Today's trips are among them whatever the menu, and so is a
    headway that a change gives the line. Without a menu, there are at most `most` others."""
    given = line.headway_min or NOT_RUN
    if line.is_unsteady:
        return [given]
    longest = longest_headway_min(line, settings)
    kept = [given]
    if line.published_headway_min and not line.keeps_trips(given):
        kept.append(line.published_headway_min)
    kept = [h for h in kept if line.min_headway_min <= h * (1 + 1e-9) and h <= longest]
    has_menu = bool(settings.fleet.headways_min)
    if has_menu and kept and not _menu(line, settings, longest):
        return sorted(kept, key=line.vehicles)
    # A line that shares its vehicles with others may get by on fewer than its round trip says, so
    # the whole fleet counts as spare.
    others = _usual_headways(line, settings, fleet)
    if not has_menu and len(others) > most:
        vehicles = [line.vehicles(headway) for headway in others]
        wanted = np.geomspace(vehicles[0], vehicles[-1], most).round()
        others = [others[i] for i in np.unique(np.searchsorted(vehicles, wanted))]
    new = [h for h in others if all(abs(h / other - 1) > SAME_HEADWAY for other in kept)]
    return sorted([*kept, *new], key=line.vehicles)


def _menu(line: TwoWayLine, settings: Settings, longest_min: float) -> list[float]:
    """List the menu's headways within a line's bounds, by their vehicles and then by length."""
    menu = {
        float(h) for h in settings.fleet.headways_min if line.min_headway_min <= h <= longest_min
    }
    return sorted(menu, key=lambda headway: (line.vehicles(headway), headway))


def _at_full_use(line: TwoWayLine, counts: range) -> list[float]:
    """List the shortest headway that each number of vehicles can run.

    A pair of one-way lines needs whole vehicles in each direction, so one more vehicle may not
    shorten the headway. Such a number is skipped.
    """
    headways = [line.shortest_headway_min(count) for count in counts]
    if len(line.lines) == 1:
        return headways
    return [h for h, count in zip(headways, counts, strict=True) if line.vehicles(h) == count]
