"""Match the names that a table uses for stops and lines to those of the network."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator

from rapidfuzz import fuzz, process

from fleetline.inputs.findings import Findings
from fleetline.inputs.tables.ids import same_but_for_zeros, zeros_warning
from fleetline.model.network import Network
from fleetline.model.text import natural_order

# These similarities, out of 100, decide what a draft of aliases offers for an unknown label.
_MIN_SIMILARITY = 45  # to be mentioned as a near name
_LIKELY_SIMILARITY = 70  # to be filled in for the user to confirm
_CLEAR_LEAD = 5  # by which a name that is filled in must beat the next best


def match_by_spelling(
    labels: Collection[str], names: Collection[str], every_label: Collection[str]
) -> dict[str, str]:
    """Map each label to the name that differs only in punctuation, spacing or a suffix.

    A label that fits two names is left out. A suffix is one that most of `names` or of
    `every_label` share, such as "Station".
    """
    suffixes = [_shared_suffix(names), _shared_suffix(every_label)]
    found = {}
    for dropped in (suffixes, []):  # A match that includes the suffix overrides one without.
        named = defaultdict(list)
        for name in names:
            named[_comparable(name, dropped)].append(name)
        for label in labels:
            if (key := _comparable(label, dropped)) and len(named[key]) == 1:
                found[label] = named[key][0]
    return found


def nearest_names(
    labels: Collection[str], names: Collection[str]
) -> Iterator[tuple[list[str], bool]]:
    """Yield each label's three nearest names, and whether the first is clearly the best."""
    suffixes = [_shared_suffix(names), _shared_suffix(labels)]
    bare = {name: " ".join(_without_suffixes(_words(name), suffixes)) for name in names}
    for label in labels:
        query = " ".join(_without_suffixes(_words(label), suffixes))
        ranked = process.extract(
            query, bare, scorer=fuzz.WRatio, limit=3, score_cutoff=_MIN_SIMILARITY
        )
        best, second = [*(score for _, score, _ in ranked), 0, 0][:2]
        is_clear = best >= max(_LIKELY_SIMILARITY, second + _CLEAR_LEAD) and not label.isdecimal()
        yield [name for *_, name in ranked], is_clear


def _words(name: str) -> list[str]:
    """Split a name into lower-case words, without accents or apostrophes."""
    letters = unicodedata.normalize("NFKD", name.casefold().replace("&", " and "))
    return re.findall(r"[^\W_]+", re.sub(r"[\u0300-\u036f']", "", letters))


def _comparable(name: str, suffixes: list[list[str]]) -> str:
    """Reduce a name to its letters and digits. Two numbers stay apart, since 1-1 is not 11."""
    return re.sub(r"(?<!\d) | (?!\d)", "", " ".join(_without_suffixes(_words(name), suffixes)))


def _without_suffixes(words: list[str], suffixes: list[list[str]]) -> list[str]:
    """Drop each suffix, or as much of its end as is there, but keep the first word."""
    for suffix in suffixes:
        for word in reversed(suffix):
            if words[1:] and words[-1] == word:
                words = words[:-1]
    return words


def _shared_suffix(names: Collection[str]) -> list[str]:
    """Return the words with which more than half of the names end, unless they are numbers."""
    worded = [_words(name) for name in set(names)]
    suffix: list[str] = []
    while True:
        size = len(suffix) + 1
        endings = Counter(tuple(words[-size:]) for words in worded if len(words) > size)
        shared = [end for end, count in endings.items() if count > max(len(worded) / 2, 1)]
        if not shared or any(map(str.isdecimal, shared[0])):
            return suffix
        suffix = list(shared[0])


def line_numbers(
    labels: Collection[str], network: Network, table: str, findings: Findings
) -> dict[str, int]:
    """Map a table's labels for lines to the lines' numbers. Unknown labels are left out.

    A label is the id of a line, or of a route that was joined into one. If more labels fit that
    way, they are taken for the lines' names or the first words of those.
    """
    ids = {route: i for i, line in enumerate(network.lines) for route in line.id.split("+")}
    ids |= {line.id: i for i, line in enumerate(network.lines)}
    corrected = same_but_for_zeros(natural_order(labels), {*ids, *network.idle_lines})
    by_id = {
        label: ids[route_id] for label in labels if (route_id := corrected.get(label, label)) in ids
    }
    named = defaultdict(set)
    for i, line in enumerate(network.lines):
        for name in (line.name, *line.name.split()[:1]):
            named[name.casefold()].add(i)
    by_name = {label: min(fits) for label in labels if len(fits := named[label.casefold()]) == 1}
    if len(by_name) > len(by_id) + len(network.idle_lines & {*labels}):
        return by_name
    if corrected:
        findings.warn(zeros_warning(table, corrected))
    return by_id
