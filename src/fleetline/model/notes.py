"""A warning as a record. It is merged, ranked and filtered as data, and worded only for output."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from fleetline.model.messages import Weight, message
from fleetline.model.text import natural_order

MOST_TO_DO = 5  # A longer list of things to do would go unread.
# A caveat about more than this share of the journeys is worth acting on.
MATERIAL_SHARE = 0.01


class Subject(NamedTuple):
    """A line or a stop that a note is about, with the name by which passengers know it."""

    id: str
    name: str


@dataclass(frozen=True)
class Note:
    """One warning. Its `kind` is an entry of `messages.toml`, whose wording uses the `values`."""

    kind: str
    weight: Weight
    values: tuple[tuple[str, Hashable], ...] = ()
    lines: tuple[Subject, ...] = ()
    stops: tuple[Subject, ...] = ()
    # The periods or dates for which it holds. Empty if it holds for the whole study.
    when: tuple[str, ...] = ()

    @property
    def text(self) -> str:
        subjects = {"lines": _names(self.lines), "stops": _names(self.stops)}
        sentences = message(self.kind).worded(dict(self.values) | subjects, self.weight)
        return f"{', '.join(self.when)}: {sentences}" if self.when else sentences

    @property
    def brief(self) -> str:
        """The matter in a few words for a manager, with no file or setting in them."""
        return message(self.kind).brief


def note(
    kind: str,
    *,
    lines: Mapping[str, str] | None = None,
    stops: Mapping[str, str] | None = None,
    weight: Weight | None = None,
    **values: Any,
) -> Note:
    """Make a note. `lines` and `stops` map ids to public names, and `weight` replaces the kind's
    usual one. Each value is a number, a text, a date, or a list or row of those."""
    return Note(
        kind,
        message(kind).weight if weight is None else weight,
        tuple((name, _frozen(value)) for name, value in values.items()),
        _subjects(lines or {}),
        _subjects(stops or {}),
    )


def _frozen(value: Any) -> Hashable:
    is_list = isinstance(value, Iterable) and not isinstance(value, str)
    frozen: Hashable = tuple(map(_frozen, value)) if is_list else value
    return frozen


def _subjects(names: Mapping[str, str]) -> tuple[Subject, ...]:
    return tuple(Subject(subject, names[subject]) for subject in natural_order(names))


def _names(subjects: Iterable[Subject]) -> list[str]:
    return natural_order({subject.name for subject in subjects})


def distinct(notes: Iterable[Note]) -> tuple[Note, ...]:
    return tuple(dict.fromkeys(notes))


def texts(notes: Iterable[Note]) -> list[str]:
    return list(_by_text(notes))


def _by_text(notes: Iterable[Note]) -> dict[str, Note]:
    """Word the notes, so that no output repeats a sentence. Notes can read alike and yet differ in
    weight or in a figure's last digits. Of those, the weightiest is kept."""
    worded: dict[str, Note] = {}
    for each in notes:
        text = each.text
        worded[text] = max(worded.get(text, each), each, key=lambda alike: alike.weight)
    return worded


def to_do(notes: Iterable[Note]) -> list[Note]:
    """Return the few notes that matter most, with likely mistakes first. Of notes that have the
    same kind and subjects, and so the same remedy, only the first is taken."""
    firsts: dict[Hashable, Note] = {}
    for each in sorted(notes, key=lambda each: -each.weight):
        if each.weight > Weight.CAVEAT:
            firsts.setdefault((each.kind, each.lines, each.stops), each)
    return list(firsts.values())[:MOST_TO_DO]


def over_the_day(by_period: Mapping[str, Sequence[Note]]) -> list[Note]:
    """Merge the notes of a day's periods. Those that hold for all periods come first.

    Notes merge only if they are alike in everything but what their kind `adds_up`, so no line, stop
    or figure is lost.
    """
    groups: dict[Hashable, list[tuple[str, Note]]] = {}
    for period, notes in by_period.items():
        for each in distinct(notes):
            groups.setdefault(_what_must_be_alike(each), []).append((period, each))
    merged = []
    for group in groups.values():
        periods = tuple(dict.fromkeys(period for period, _ in group))
        total = _added_up([each for _, each in group])
        when = periods if len(periods) < len(by_period) else ()
        merged.append(replace(total, when=(*when, *total.when)))
    return sorted(merged, key=lambda each: bool(each.when))


def _what_must_be_alike(of: Note) -> Hashable:
    parts = (*of.values, ("lines", of.lines), ("stops", of.stops))
    adds_up = message(of.kind).adds_up
    return of.kind, of.when, tuple(part for part in parts if part[0] not in adds_up)


def _added_up(notes: Sequence[Note]) -> Note:
    """Sum the numbers and join the lists that the notes' kind adds up."""
    first = notes[0]
    values: dict[str, Any] = dict(first.values)
    for name in values.keys() & message(first.kind).adds_up:
        parts: list[Any] = [dict(each.values)[name] for each in notes]
        is_list = isinstance(values[name], tuple)
        values[name] = tuple(dict.fromkeys(sum(parts, ()))) if is_list else sum(parts)
    return replace(
        first,
        weight=max(each.weight for each in notes),
        values=tuple(values.items()),
        lines=_subjects(dict(line for each in notes for line in each.lines)),
        stops=_subjects(dict(stop for each in notes for stop in each.stops)),
    )


def as_written(notes: Iterable[Note]) -> dict[str, list[Any]]:
    """Return a summary's `warnings`, `to_do` and `notes`."""
    worded = _by_text(notes)
    first = to_do(worded.values())
    records = [
        {
            "kind": each.kind,
            "text": text,
            "to_do": each in first,
            "lines": [line.id for line in each.lines],
            "stops": [stop.id for stop in each.stops],
        }
        for text, each in worded.items()
    ]
    return {"warnings": list(worded), "to_do": texts(first), "notes": records}
