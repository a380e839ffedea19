"""Present the estimate of riders and fares gained or lost, always with its range."""

from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from fleetline.model.impacts import REVENUE_CHANGES, RIDERS_CHANGES
from fleetline.model.text import counted, listed
from fleetline.outputs.headline import has_fares
from fleetline.outputs.summary import period_summaries


def riders_estimate(summary: Mapping[str, Any]) -> str:
    """Say what the service does to riders and fares. The text is empty if nothing was compared."""
    if "riders_change" not in summary:
        return ""

    def changes(totals: Mapping[str, Any]) -> str:
        trips = _with_range(totals, RIDERS_CHANGES, "trips")
        if has_fares(summary):
            return f"{trips} and {_with_range(totals, REVENUE_CHANGES, 'in fares')}"
        return trips

    sentences = [f"An estimated {changes(summary)} against today."]
    if yearly := summary.get("yearly"):
        sentences.append(f"In a year, {changes(yearly)}.")
    elasticities = dict.fromkeys(
        f"{period['settings']['demand']['elasticity']:g}" for period in period_summaries(summary)
    )
    sentences.append(
        f"The range is for half to one and a half times the elasticity of {listed(elasticities)}."
    )
    if summary["new_paths"] >= 0.5:
        gaining = counted(summary["new_paths"], "trip")
        sentences.append(f"It leaves out {gaining} with a path now and none today.")
    return " ".join(sentences)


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
    """Write an estimate and its range. Where gains offset losses, the estimate may be one end."""
    values = [round(totals[name]) for name in names]
    near, far = sorted((min(values), max(values)), key=abs)
    return f"{_signed(values[0])} {unit} ({_signed(near)} to {_signed(far)})"


def _signed(number: int) -> str:
    return f"{number:+,}" if number else "0"
