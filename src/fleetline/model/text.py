"""How ids are ordered, and how messages and pages write numbers, money and lists."""

import itertools
import json
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import NamedTuple

from rapidfuzz import fuzz, process

_DIGITS = re.compile(r"([0-9]{1,18})")
# These nouns count people, so messages show them as whole numbers.
_PEOPLE = ("trip", "journey", "boarding", "passenger")

KM_IN_A_MILE = 1.609344


def natural_order(ids: Iterable[str]) -> list[str]:
    """Sort ids as people would, with line 2 before line 10."""

    def key(text: str) -> tuple[list[str | int], str]:
        return [int(p) if i % 2 else p for i, p in enumerate(_DIGITS.split(text))], text

    return sorted(ids, key=key)


def amount(number: float) -> str:
    """Write a number with thousands separated, and with a decimal only where it matters."""
    if 0 < abs(number) < 0.05:
        return f"{number:.1g}"
    return f"{number:,.0f}" if abs(number) >= 1000 else f"{number:,.1f}".removesuffix(".0")


def percent(share: float) -> str:
    """Write a share as a percentage."""
    return f"{amount(round(100 * share, 1))}%"


def people(number: float) -> str:
    """Write a modelled number of people as a whole number, but a fraction of one never as 0."""
    return "under 1" if 1e-6 < number <= 0.5 else f"{round(number):,}"


def counted(number: float, noun: str) -> str:
    """Write a number with its noun, as in `1 row` or `3 rows`."""
    text = people(number) if noun.endswith(_PEOPLE) else amount(number)
    if text in ("1", "under 1"):
        return f"{text} {noun}"
    return f"{text} {noun}es" if noun.endswith("ss") else f"{text} {noun}s"


def there_are(number: float, noun: str, *, still: bool = False) -> str:
    """Open a sentence with a number of people, as in `There is 1 boarding`."""
    verb = "is" if 1e-6 < number < 1.5 else "are"
    return f"There {verb} {'still ' if still else ''}{counted(number, noun)}"


def listed(items: Iterable[str], most: int = 6) -> str:
    """Join items as `a, b and c`, or as `a, b and 12 more` if there are two or more past `most`."""
    names = list(items)
    if len(names) > most + 1:
        names = [*names[:most], f"{len(names) - most:,} more"]
    return " and ".join(filter(None, (", ".join(names[:-1]), *names[-1:])))


def sentences(*parts: str) -> str:
    """Join sentences, of which some may be empty."""
    return " ".join(filter(None, parts))


def close_names(name: str, known: Collection[str]) -> list[str]:
    """Return up to three `known` names that an unknown one may have meant, the likeliest first."""
    if twins := _same_number(name, known):
        return twins[:1]
    folded = {other.casefold(): other for other in known}
    nearest = process.extract(name.casefold()[:100], [*folded], scorer=fuzz.ratio, score_cutoff=55)
    longer = [other for other in folded if other.startswith(f"{name.casefold()} ")]
    best = [*dict.fromkeys([*longer, *(match[0] for match in nearest)])][:3]
    return [folded[other] for other in best]


def _same_number(name: str, known: Collection[str]) -> list[str]:
    number = name.removesuffix(".0").lstrip("0")
    if number and not number.isdigit():
        return []
    return [other for other in known if other != name and other.lstrip("0") == number]


def suggest(name: str, known: Collection[str]) -> str:
    """Suggest what an unknown name may have meant, to be appended to a message.

    The result is a sentence with a space before it, or "" if no `known` name is close.
    """
    close = close_names(name, known)
    if _same_number(name, close):
        return (
            f" There is {close[0]!r}: ids are text, and a spreadsheet turns 01 into 1 unless "
            "the column is formatted as text."
        )
    return f" Nearest: {listed(map(repr, close))}." if close else ""


class Units(NamedTuple):
    """A scenario's `costs.currency` and `report.distance`."""

    currency: str = ""
    distance: str = "km"

    def money(self, number: float) -> str:
        """Write a sum as in `USD 1,200` or `$1,200`. Only small sums have a decimal."""
        size = amount(round(abs(number), 0 if abs(number) >= 100 else 1))
        return f"{'-' if number < 0 and size != '0' else ''}{self._prefix}{size}"

    def price(self, number: float, style: str = ",.10g") -> str:
        """Write a price, by default with all the decimals that the settings give it."""
        return f"{self._prefix}{number:{style}}"

    @property
    def _prefix(self) -> str:
        return f"{self.currency} " if self.currency[-1:].isalpha() else self.currency

    def length(self, km: float) -> float:
        """Convert km to the unit that is shown."""
        return km / KM_IN_A_MILE if self.distance == "miles" else km


def as_toml(value: object) -> str:
    """Write text, or lists and tables of it, so that it can be pasted into a scenario file."""
    if isinstance(value, Mapping):
        keys = (key if re.fullmatch("[a-z_]+", key) else as_toml(key) for key in value)
        pairs = (f"{key} = {as_toml(item)}" for key, item in zip(keys, value.values(), strict=True))
        return f"{{ {', '.join(pairs)} }}"
    return json.dumps(value, ensure_ascii=False)


def numbered(name: str) -> Iterator[str]:
    """Yield the names to try in turn until one is free: `plan`, `plan-2`, `plan-3` and so on."""
    return itertools.chain([name], (f"{name}-{n}" for n in itertools.count(2)))
