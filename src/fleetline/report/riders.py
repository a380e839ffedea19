"""Present the estimate of riders and fares gained or lost, always with its range."""

from collections.abc import Mapping

import polars as pl

from fleetline.model.impacts import REVENUE_CHANGES, RIDERS_CHANGES
from fleetline.model.summary import Summary
from fleetline.model.text import counted, listed
from fleetline.report.figures import Display

# Each estimate's key, with the keys of itself and of the two ends of its range.
_ESTIMATES = {"riders_change": RIDERS_CHANGES, "revenue_change": REVENUE_CHANGES}


def riders_estimate(summary: Summary, display: Display) -> str:
    """Say what the service does to riders and fares. The text is empty if nothing was compared."""
    if summary.riders_change is None:
        return ""
    units = {"riders_change": "journeys", "revenue_change": f"{display.units.currency} in fares"}

    def changes(totals: Mapping[str, float]) -> str:
        parts = []
        for key in display.shown(*_ESTIMATES) if totals else ():
            estimate, span = estimate_and_range(totals, key, display)
            if span or round(totals[key]):
                parts.append(f"{estimate} {units[key].strip()}{span and f' ({span})'}")
        return " and ".join(parts)

    daily, yearly = changes(summary.values), changes(summary.yearly)
    sentences = [
        f"An estimated {daily} against today." if daily else "Next to no change is expected."
    ]
    if yearly:
        sentences.append(f"In a year, {yearly}.")
    if daily or yearly:
        elasticities = (period.settings["demand"]["elasticity"] for period in summary.by_period)
        sentences.append(
            "The range is for half to one and a half times the elasticity of "
            f"{listed(f'{each:g}' for each in dict.fromkeys(elasticities))}."
        )
    if summary.new_paths >= 0.5:
        gaining = counted(summary.new_paths, "journey")
        sentences.append(f"It leaves out {gaining} with a path now and none today.")
    return " ".join(sentences)


def estimate_and_range(totals: Mapping[str, float], key: str, display: Display) -> tuple[str, str]:
    """Write an estimate, and its range from the end nearer to zero, or "" if both ends read alike.

    Where gains offset losses, the estimate may itself be one of the ends.
    """
    values = [totals[name] for name in _ESTIMATES[key]]
    near, far = (display.text(key, end) for end in sorted((min(values), max(values)), key=abs))
    return display.text(key, values[0]), "" if near == far else f"{near} to {far}"


def riders_table(summary: Summary, display: Display) -> pl.DataFrame:
    """Return the estimates as a sheet of the workbook. Fares are left out if they are unknown."""
    rows = [
        (prefix + key, *(totals[name] for name in _ESTIMATES[key]), display.label(key) + when)
        for prefix, totals, when in (
            ("", summary.values, ""),
            ("yearly_", summary.yearly, ", a year"),
        )
        if totals
        for key in display.shown(*_ESTIMATES)
    ]
    columns = ["figure", "estimate", "at_half_the_elasticity", "at_one_and_a_half_times", "label"]
    return pl.DataFrame(rows, schema=columns, orient="row")
