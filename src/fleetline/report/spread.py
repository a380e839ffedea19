"""Say where the spread of loads comes from, and how large it is."""

from collections.abc import Iterable, Iterator

from fleetline.model.network import Line
from fleetline.model.scenario import Scenario
from fleetline.model.spread import load_band
from fleetline.model.text import counted, percent

MEASURED, ASSUMED, PARTLY_MEASURED = "measured", "assumed", "partly measured"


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


def spread_assumptions(scenario: Scenario) -> list[str]:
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
