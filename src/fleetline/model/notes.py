"""Warnings by their weight. A plain string is a caveat, which a page gives with the assumptions."""

import re
from collections.abc import Iterable, Mapping, Sequence

from fleetline.model.text import counted, listed

MOST_TO_DO = 5  # A longer list of things to do would go unread.
# A caveat about more than this share of the trips is worth acting on.
MATERIAL_SHARE = 0.01
FIX_UNCOUNTED = (
    "Add the missing riders, or keep such a line as it is with fixed in the lines table."
)
NO_PATH = "No path"
_OPENING_WORDS = 10  # Warnings that start with so many of the same words are of one kind.


class ToDo(str):
    """A warning that the planner should act on. Its last sentence gives the setting or the step."""

    __slots__ = ()


class LikelyMistake(ToDo):
    """A warning that most likely shows a mistake in the input, or a plan that cannot be run."""

    __slots__ = ()


def no_path_warnings(unreachable: float, trips: float, *, is_changed: bool) -> list[str]:
    """Return the warning, if any, for those of some `trips` that have no path. After a change they
    may be its doing, which the losers show, and no fault of the input."""
    warning = f"{NO_PATH}: {counted(unreachable, 'trip')}, counted as unreachable."
    if unreachable > MATERIAL_SHARE * trips and not is_changed:
        step = "If those are made today, check their times, and the walks between their lines."
        return [ToDo(f"{warning} {step}")]
    return [warning] if unreachable else []


def to_do(warnings: Iterable[str]) -> list[str]:
    """Return the few warnings that matter most, with one for each step to take."""
    ranked = sorted(
        (warning for warning in warnings if isinstance(warning, ToDo)),
        key=lambda warning: not isinstance(warning, LikelyMistake),
    )
    by_step: dict[str, str] = {}
    for warning in ranked:
        by_step.setdefault(warning.rpartition(". ")[2], warning)
    return list(by_step.values())[:MOST_TO_DO]


def with_to_do(warnings: Iterable[str]) -> dict[str, list[str]]:
    """Return a summary's `warnings`, each once, and its `to_do`."""
    distinct = list(dict.fromkeys(warnings))
    return {"warnings": distinct, "to_do": to_do(distinct)}


def merged_warnings(by_period: Mapping[str, Sequence[str]]) -> list[str]:
    """Give each of a day's warnings once, after the names of its periods unless it is for all.

    Of warnings that differ only in their figures and examples, the first stands for the rest.
    """
    kinds: dict[str, dict[str, list[str]]] = {}
    for name, warnings in by_period.items():
        for warning in dict.fromkeys(warnings):
            kinds.setdefault(_kind(warning), {}).setdefault(warning, []).append(name)
    shared, others = [], []
    for periods_of in kinds.values():
        periods = [name for names in periods_of.values() for name in names]
        if len(set(periods)) == len(periods):  # Two in one period are about different things.
            first = max(periods_of, key=lambda warning: isinstance(warning, ToDo))
            periods_of = {first: periods_of[first]}
        for warning, names in periods_of.items():
            likewise = (
                [name for name in periods if name not in names] if len(periods_of) == 1 else []
            )
            if len(names) == len(by_period):
                shared.append(warning)
            else:
                also = f" (and much the same in {listed(likewise)})" if likewise else ""
                others.append(type(warning)(f"{', '.join(names)}{also}: {warning}"))
    return shared + others


def _kind(warning: str) -> str:
    """Reduce a warning to its opening words, without figures, plurals and the lines that it
    lists."""
    opening = re.split(r" lines? (?=\S*[\dA-Z])", warning)[0]
    words = re.findall(r"[^\W\d]+", opening.replace("under 1", ""))
    return (
        " ".join(word.removesuffix("s") for word in words[:_OPENING_WORDS])
        if len(words) > 3
        else warning
    )
