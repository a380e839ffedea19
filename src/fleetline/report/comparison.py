"""Set stored results side by side: their figures, their lines, and the settings that differ."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

import polars as pl

from fleetline.model.settings import Settings
from fleetline.model.stored import LINE_FIGURES, SavedResult
from fleetline.model.text import listed
from fleetline.report.following import WHAT_EACH_COUNTS
from fleetline.report.headline import minutes_a_trip
from fleetline.report.spread import refused_title, rounded_summary
from fleetline.report.summary import FORMAT
from fleetline.version import __version__

_FIGURES = {
    "vehicles": "Vehicles",
    "vehicle_hours": "Vehicle-hours",
    "vehicle_km": "Vehicle-km",
    "trips": "Trips",
    "unreachable": "Trips with no path",
    "unserved": "Boardings refused",
    "percent_over_limit": "Trips over the limit, %",
    "mean_wait": "Waiting, minutes a trip",
    "mean_perceived": "Perceived minutes a trip",
    "winners": "Trips better off than its today",
    "losers": "Trips worse off than its today",
    "left_behind": "People left behind, as followed",
    "mean_journey": "Minutes a trip, as followed",
    "cost": "Cost",
}
# A result's warnings with these words are about its inputs, and so are repeated in a comparison.
_CAVEATS = ("synthetic", "are estimated", "are adjusted", "are guesses", "to trip is assumed")


def comparison_summary(results: Mapping[str, SavedResult]) -> dict[str, Any]:
    """Return the content of `compare.json`, which lists each figure and setting for each result."""
    figures = [_figures(result.summary) for result in results.values()]
    if any(column.get("spread") for column in figures):
        for column in figures:
            if "over_limit" in column:
                column["percent_over_limit"] = round(100 * column["over_limit"], 1)
    rows = {label: [column.get(key) for column in figures] for key, label in _FIGURES.items()}
    settings = [dict(_settings(result.summary)) for result in results.values()]
    differing = {}
    for key in dict.fromkeys(key for column in settings for key in column):
        values = [column.get(key, "") for column in settings]
        if len(set(values)) > 1:
            differing[key] = values
    return {
        "format": FORMAT,
        "version": __version__,
        "results": list(results),
        "figures": {label: row for label, row in rows.items() if any(v is not None for v in row)},
        "spread": [column.get("spread") for column in figures],
        "settings": differing,
        "warnings": list(_warnings(results, differing)),
    }


def figures_shown(summary: Mapping[str, Any]) -> dict[str, list[float | None]]:
    """Return a comparison's figures under the titles that the terminal and the page show."""
    refused = _FIGURES["unserved"]
    title = refused_title(refused, loads_vary=any(summary["spread"]))
    if any(summary["spread"]) and not all(summary["spread"]):
        title += " where loads vary"
    return {title if label == refused else label: row for label, row in summary["figures"].items()}


def lines_side_by_side(results: Mapping[str, SavedResult]) -> pl.DataFrame:
    """Return a row for each line of each result."""
    frames = [
        result.lines.select(pl.lit(name).alias("result"), pl.all())
        for name, result in results.items()
        if result.lines is not None
    ]
    schema = dict.fromkeys(("result", "period", "line", "name"), pl.String) | dict.fromkeys(
        LINE_FIGURES, pl.Float64
    )
    return pl.concat([pl.DataFrame(schema=schema), *frames])


def _figures(summary: Mapping[str, Any]) -> dict[str, Any]:
    """Return a summary's figures, with the means per trip that can be derived from them."""
    figures = dict(rounded_summary(summary))
    followed = summary.get("simulation", summary)
    if "wait_minutes" in summary:
        travelling = summary["trips"] - summary["unreachable"] or 1
        figures |= {
            f"mean_{n}": summary[f"{n}_minutes"] / travelling for n in ("wait", "perceived")
        }
    if "left_behind" in followed:
        figures |= {
            "left_behind": followed["left_behind"],
            "mean_journey": minutes_a_trip(followed),
        }
    return figures


def _settings(summary: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """Yield each setting's dotted key and its value as text. A day's keys start with the period."""
    if "settings" in summary or not summary.get("periods"):
        yield from _with_defaults(summary.get("settings", {})).items()
        return
    for name, period in summary["periods"].items():
        for key, value in _with_defaults(period.get("settings", {})).items():
            yield f"{name}: {key}", value


def _with_defaults(settings: dict[str, Any]) -> dict[str, str]:
    """Flatten stored settings, and fill in the defaults of any that an earlier version lacked."""
    defaults = Settings.model_validate({"period": {"start": 0, "end": 1}}).as_written()
    values = dict(_flattened(defaults, "")) | dict(_flattened(settings, ""))
    values.pop("run.threads", None)  # The number of threads never changes a result.
    return values


def _flattened(value: Any, key: str) -> Iterator[tuple[str, str]]:
    """Yield the dotted key and the text of each value nested under `key`."""
    if isinstance(value, dict):
        for name, item in value.items():
            yield from _flattened(item, f"{key}.{name}" if key else name)
    elif isinstance(value, list) and all(isinstance(item, dict) for item in value):
        for number, item in enumerate(value, 1):
            yield from _flattened(item, f"{key}.{number}")
    elif isinstance(value, float | int) and not isinstance(value, bool):
        yield key, f"{value:.12g}"
    elif value is not None:
        yield key, value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _warnings(results: Mapping[str, SavedResult], differing: Mapping[str, Any]) -> Iterator[str]:
    """Warn of whatever makes the comparison unfair or a result doubtful."""
    summaries = {name: result.summary for name, result in results.items()}
    carried = {round(s["trips"] - s.get("unreachable", 0)) for s in summaries.values()}
    if len(carried) > 1:
        yield "The results carry different numbers of trips, so fewer refusals need not be better."
    varying = [name for name, summary in summaries.items() if summary.get("spread")]
    if 0 < len(varying) < sum("unserved" in summary for summary in summaries.values()):
        yield (
            f"Loads vary from trip to trip only in {listed(varying)}, so refusals and costs do not "
            "compare."
        )
    if varying and any("left_behind" in _figures(summary) for summary in summaries.values()):
        yield WHAT_EACH_COUNTS
    if any("costs." in key or "groups." in key or "assignment." in key for key in differing):
        yield "The results differ in prices or in assignment, so their costs do not compare."
    versions = dict.fromkeys(str(summary.get("version")) for summary in summaries.values())
    if len(versions) > 1:
        yield f"Fleetline {listed(versions)} made these, and may read one input differently."
    for name, summary in summaries.items():
        for warning in summary.get("warnings", ()):
            if any(words in warning for words in _CAVEATS):
                yield f"{name}: {warning}"
