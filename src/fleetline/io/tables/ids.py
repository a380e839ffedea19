"""Match ids whose leading zeros a spreadsheet dropped, since it took them for numbers."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping

from fleetline.model.notes import Note, note


def as_number(text: str) -> str | None:
    """Return the number that a spreadsheet makes of an id such as 0101; None for other ids."""
    match = re.fullmatch(r"0*([0-9]+)(?:\.0)?", text)
    return match[1] if match else None


def by_number(ids: Iterable[str]) -> dict[str | None, list[str]]:
    """Group the numeric ids by the number that they are without leading zeros."""
    found: dict[str | None, list[str]] = defaultdict(list)
    for written in ids:
        if number := as_number(written):
            found[number].append(written)
    return found


def same_but_for_zeros(ids: Iterable[str], known: Collection[str]) -> dict[str, str]:
    """Map each unknown id to the known id that is the same number, if there is just one."""
    exact = set(known)
    unknown = [label for label in ids if label not in exact]
    numbers = by_number(exact if unknown else ())
    return {label: fits[0] for label in unknown if len(fits := numbers[as_number(label)]) == 1}


def zeros_note(name: str | None, corrected: Mapping[str, str]) -> Note:
    """Note the ids that were corrected in a file, or with no `name` in the demand."""
    old, new = next(iter(corrected.items()))
    return note("leading-zeros", file=name, ids=len(corrected), given=old, matched=new)
