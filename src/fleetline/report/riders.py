"""Present the estimate of riders and fares gained or lost, always with its range."""

from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from fleetline.model.impacts import REVENUE_CHANGES, RIDERS_CHANGES
from fleetline.model.text import counted, listed
from fleetline.report.headline import has_fares, units_of
from fleetline.report.summary import period_summaries


def riders_estimate(summary: Mapping[str, Any]) -> str:
    """Say what the service does to riders and fares. The text is empty if nothing was compared."""
    if "riders_change" not in summary:
        return ""

    def changes(totals: Mapping[str, Any]) -> str:
        parts = [_with_range(totals, RIDERS_CHANGES, "trips")]
        if has_fares(summary):
            currency = units_of(summary).currency
            parts.append(_with_range(totals, REVENUE_CHANGES, f"{currency} in fares".strip()))
        return " and ".join(filter(None, parts))

    daily, yearly = changes(summary), changes(summary["yearly"]) if "yearly" in summary else ""
    sentences = [
        f"An estimated {daily} against today." if daily else "Next to no change is expected."
    ]
    if yearly:
        sentences.append(f"In a year, {yearly}.")
    elasticities = dict.fromkeys(
        f"{period['settings']['demand']['elasticity']:g}" for period in period_summaries(summary)
    )
    if daily or yearly:
        sentences.append(
            "The range is for half to one and a half times the elasticity of "
            f"{listed(elasticities)}."
        )
    if summary["new_paths"] >= 0.5:
        gaining = counted(summary["new_paths"], "trip")
        sentences.append(f"It leaves out {gaining} with a path now and none today.")
    return " ".join(sentences)


def riders_figure(summary: Mapping[str, Any]) -> tuple[str, str] | None:
    """Return the estimate of riders for the top of a page, and a note that gives its range."""
    if "riders_change" not in summary:
        return None
    estimate, near, far = _estimate_and_range(summary, RIDERS_CHANGES)
    return estimate, "trips" if near == far else f"range {near} to {far}"


def riders_table(summary: Mapping[str, Any]) -> pl.DataFrame:
    """Return the estimates as a sheet of the workbook. Fares are left out if they are unknown."""
    kinds = [RIDERS_CHANGES, REVENUE_CHANGES] if has_fares(summary) else [RIDERS_CHANGES]
    rows = [
        (prefix + names[0], *(totals[name] for name in names))
        for prefix, totals in (("", summary), ("yearly_", summary.get("yearly")))
        if totals
        for names in kinds
    ]
    columns = ["figure", "estimate", "at_half_the_elasticity", "at_one_and_a_half_times"]
    return pl.DataFrame(rows, schema=columns, orient="row")


def _with_range(totals: Mapping[str, Any], names: Sequence[str], unit: str) -> str:
    """Write an estimate and its range, or "" if all of that range rounds to nothing."""
    estimate, near, far = _estimate_and_range(totals, names)
    if near == far:
        return "" if estimate == "0" else f"{estimate} {unit}"
    return f"{estimate} {unit} ({near} to {far})"


def _estimate_and_range(totals: Mapping[str, Any], names: Sequence[str]) -> list[str]:
    """Write an estimate and the two ends of its range, starting with the end nearer to zero.

    Where gains offset losses, the estimate may itself be one of the ends.
    """
    values = [round(totals[name]) for name in names]
    near, far = sorted((min(values), max(values)), key=abs)
    return [_signed(value) for value in (values[0], near, far)]


def _signed(number: int) -> str:
    return f"{number:+,}" if number else "0"
