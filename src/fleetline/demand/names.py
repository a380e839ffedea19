"""Match the names that a table uses for stops and lines to those of the network."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping

from rapidfuzz import fuzz, process

from fleetline.io.findings import Findings
from fleetline.io.tables.ids import as_number, same_but_for_zeros, zeros_note
from fleetline.model.network import Network, routes_in
from fleetline.model.notes import note
from fleetline.model.text import natural_order

# These similarities, out of 100, decide what a draft of aliases offers for an unknown label.
_MIN_SIMILARITY = 45  # to be mentioned as a near name
_LIKELY_SIMILARITY = 70  # to be filled in for the user to confirm
_CLEAR_LEAD = 5  # by which a name that is filled in must beat the next best
_IDLE = -1  # stands for a line's number where a feed's route makes no line in this period


def match_by_spelling(
    labels: Collection[str], names: Collection[str], groups: Collection[Collection[str]]
) -> dict[str, list[str]]:
    """Map labels to the names that differ only in case, punctuation, spacing or a suffix.

    A suffix, such as "Station", is one that most names in one of the `groups` share. Labels that
    fit no name are left out.
    """
    found = {}
    # A match that includes the suffix overrides one without.
    for dropped in ([_shared_suffix(group) for group in groups], []):
        named = defaultdict(list)
        for name in names:
            named[_comparable(name, dropped)].append(name)
        for label in labels:
            if (key := _comparable(label, dropped)) and key in named:
                found[label] = named[key]
    return found


def nearest_names(
    labels: Collection[str], names: Collection[str], groups: Collection[Collection[str]]
) -> Iterator[tuple[list[str], bool]]:
    """Yield each label's three nearest names, and whether the first is clearly the best."""
    suffixes = [_shared_suffix(group) for group in groups]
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


def lines_by_label(
    labels: Collection[str], network: Network, table: str, findings: Findings, title: str = ""
) -> dict[str, int]:
    """Map a table's labels for lines to the lines' numbers. Unknown labels are left out.

    A label is the id or the name of a line, or of a route that was joined into one. Where it is one
    line's id and another's name, the other labels tell which it is, or else the column's `title`.
    """
    found = _match_lines(natural_order(labels), network, table, findings, title)
    return {label: line for label, line in found.items() if line != _IDLE}


def idle_labels(labels: Collection[str], network: Network, title: str) -> set[str]:
    """Return the labels that stand for a feed's routes that make no line in this period."""
    found = _match_lines(natural_order(labels), network, "", Findings(), title)
    return {label for label, line in found.items() if line == _IDLE}


def line_ids(labels: Collection[str], names: Mapping[str, str]) -> dict[str, str]:
    """Map labels to the ids of lines that are known only by their `names`. An id comes first."""
    ids = list(names)
    named = _lines_named(labels, [(i, line, names[line]) for i, line in enumerate(ids)])
    found = {label: ids[min(lines)] for label, lines in named.items() if len(lines) == 1}
    by_id = {route: line for line in ids for route in routes_in(line)} | {id_: id_ for id_ in ids}
    found |= {label: by_id[id_] for label, id_ in same_but_for_zeros(labels, by_id).items()}
    return found | {label: by_id[label] for label in labels if label in by_id}


def _match_lines(
    labels: list[str], network: Network, table: str, findings: Findings, title: str
) -> dict[str, int]:
    ids = dict.fromkeys(network.idle_lines, _IDLE)
    ids |= {route: i for i, line in enumerate(network.lines) for route in routes_in(line.id)}
    ids |= {line.id: i for i, line in enumerate(network.lines)}
    corrected = same_but_for_zeros(labels, ids)
    by_id = {label: ids[route] for label in labels if (route := corrected.get(label, label)) in ids}
    names = [(i, line.id, line.name) for i, line in enumerate(network.lines)]
    named = _lines_named(labels, [*names, *((_IDLE, "", name) for name in network.idle_names)])
    by_name = {label: min(lines) for label, lines in named.items() if len(lines) == 1}
    only_ids = [label for label in by_id if label not in named]
    only_names = [label for label in named if label not in by_id]
    are_names = len(only_names) > len(only_ids)
    usual, others, reading = (
        (only_names, only_ids, by_name) if are_names else (only_ids, only_names, by_id)
    )
    # Suppose that most labels are route numbers, and one matches only a line's id. If another label
    # already names that line, this one is more likely a route that the network lacks, and is left
    # unmatched. The same holds for one name among ids.
    taken = {_IDLE, *reading.values()}
    strays = {
        label
        for label in others
        if label.isdecimal()
        and any(map(str.isdecimal, usual))
        and (by_name | by_id).get(label, _IDLE) in taken
    }
    mixed = [label for label in others if label not in strays]
    clashes = [label for label in by_id if label in named and by_id[label] not in named[label]]
    if clashes and (mixed or not usual):
        are_names = _title_says_names(title, clashes[0], table, findings)
    elif clashes:
        label, example = clashes[0], usual[0]
        findings.warn(
            note("line-id-or-name", file=table, label=label, is_name=are_names, example=example)
        )
    elif mixed:
        an_id, a_name = only_ids[0], only_names[0]
        findings.warn(note("line-ids-and-names", file=table, an_id=an_id, a_name=a_name))
    if are_names:
        by_id = {label: line for label, line in by_id.items() if label not in named}
    for label in named:
        if label not in by_name and label not in by_id:
            fitting = [network.lines[line].id for line in sorted(named[label])]
            lines = network.names_of(fitting)
            findings.warn(
                note("line-name-ambiguous", lines=lines, file=table, label=label, ids=fitting)
            )
    found = {label: line for label, line in (by_name | by_id).items() if label not in strays}
    if corrected := {old: new for old, new in corrected.items() if old in by_id and old in found}:
        findings.warn(zeros_note(table, corrected))
    return found


def _title_says_names(title: str, label: str, table: str, findings: Findings) -> bool:
    """Tell by a column's title whether it holds names or ids, and report one that does not say."""
    title = title.casefold()
    if not title.endswith(("name", "id")):
        findings.problem(
            f"{table}: {label!r} is one line's id and another's name, and the other rows do not "
            "tell which is meant. Title the column route_id or route_short_name."
        )
    return title.endswith("name")


def _lines_named(
    labels: Collection[str], names: Iterable[tuple[int, str, str]]
) -> dict[str, set[int]]:
    """Map labels to the lines whose name they are, or else whose name they begin or end.

    A feed's line is called by its short name and then its long name, and a label may be either.
    `names` has each line's number, id and name.
    """
    whole, short, long = (defaultdict[str, set[int]](set) for _ in range(3))
    for line, line_id, name in names:
        whole[_line_key(name)].add(line)
        is_joined = len(routes_in(line_id)) > 1
        for route in name.split(" / ") if is_joined else [name]:
            words = route.split()
            for size in range(1, len(words) + 1):
                short[_line_key(" ".join(words[:size]))].add(line)
            if not (rest := " ".join(words[1:])).isdecimal():  # "Express 5" is not route 5.
                long[_line_key(rest)].add(line)
    found = {}
    for label in labels:
        key = _line_key(label)
        if key and (lines := whole[key] or short[key] or long[key]):
            # Feeds often hold a route twice under one name, once for each season.
            found[label] = lines - {_IDLE} or lines
    return found


def _line_key(name: str) -> str:
    """Reduce a line's name so that "Route 07" is "7". A sign stays, since 7+ may not be 7."""
    name = re.sub(r"(?i)^(?:route|line|rte?)\b\W*(?=\w)", "", name)
    return as_number(name) or _comparable(name.replace("+", " plus "), [])
