"""Match the demand's names for places to the network's stops and zones."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from typing import TypeAlias

import numpy as np
import polars as pl

from fleetline.demand.names import match_by_spelling, nearest_names
from fleetline.errors import InputError
from fleetline.io.findings import Findings
from fleetline.io.scenario.zones import with_zones
from fleetline.io.tables.grid import TableSource
from fleetline.io.tables.header import Layout, table_from
from fleetline.io.tables.ids import as_number, by_number, same_but_for_zeros, zeros_note
from fleetline.io.tables.sources import read_grid
from fleetline.model import geometry
from fleetline.model.arrays import Floats
from fleetline.model.network import Network
from fleetline.model.notes import note
from fleetline.model.places import ONE_STATION_M
from fleetline.model.text import counted, listed, natural_order

# The numbers of the stops, or of the one zone, that each label stands for.
Directory: TypeAlias = dict[str, frozenset[int]]


def _folded(name: str) -> str:
    return " ".join(name.casefold().split())


class Gazetteer:
    """Looks places up by id, stop code, name, station or alias.

    In a network with zones it knows only the zones, since their ids may also be those of stops.
    """

    def __init__(
        self,
        network: Network,
        stops: pl.DataFrame,
        kind: str,
        aliases: TableSource | None,
        findings: Findings,
    ) -> None:
        self.network = network
        self.stops = stops
        self._kind = kind  # of label: "id", "code", "name" or "auto"
        self._findings = findings
        self._found = Directory()  # the labels looked up so far that are not plain ids
        places = network.places
        self._stations: dict[frozenset[int], tuple[str, str]] = {}
        named = [int(i) for i in np.flatnonzero(places.is_zone == network.zoned)]
        rows = [(places.id[i], None, places.name[i], frozenset([i])) for i in named]
        if not network.zoned:
            rows += self._stop_rows(stops)
        self._directories: dict[str, Directory] = {
            kind: defaultdict(frozenset) for kind in ("id", "code", "name")
        }
        for place, code, name, members in rows:
            for by, key in (("id", place), ("code", code), ("name", name and _folded(name))):
                if key and members:
                    self._directories[by][key] |= members
        self._spelled = {_folded(name): name for _, _, name, members in rows if name and members}
        # Stations may share a suffix that their platforms lack, as may stops outside any station.
        on_platform = frozenset[int]().union(*self._stations)
        self._name_groups = [
            list(self._spelled),
            [name for members, (_, name) in self._stations.items() if members],
            [name for _, _, name, members in rows if name and members - on_platform],
        ]
        self.known = list(dict.fromkeys(n for row in rows for n in row[:3] if n))
        self._aliases = {} if aliases is None else _read_aliases(aliases, self.known, findings)
        self.known += self._aliases

    def _stop_rows(self, stops: pl.DataFrame) -> list[tuple[str, None, str, frozenset[int]]]:
        """Return the id, code, name and member stops of each stop and station."""
        index = self.network.places.index
        platforms: dict[str, set[int]] = defaultdict(set)
        for stop, parent in stops.select("stop", "parent").drop_nulls().iter_rows():
            served = platforms[parent]  # A station is listed even if none of its stops is served.
            if stop in index:
                served.add(index[stop])
        described = {row[0]: row for row in stops.select("stop", "code", "name").iter_rows()}
        rows = []
        for place in described | dict.fromkeys(platforms):
            _, code, name = described.get(place, (place, None, None))
            members = frozenset([index[place]] if place in index else platforms[place])
            if place in platforms:
                self._stations[members] = (place, name or place)
            rows.append((place, code, name, members))
        return rows

    def find(self, labels: Collection[str], *, are_ids: bool = False) -> Directory:
        """Return the stops, or the zone, that each label stands for; unknown ones are left out.

        With `are_ids`, labels are taken only as ids, and aliases do not apply.
        """
        kind = "id" if are_ids else self._kind
        targets = self._resolve_aliases(labels, kind, {} if are_ids else self._aliases)
        names = {name for target in targets.values() for name in target}
        hits = {
            by: {name: members for name in names if (members := self._look_up(by, name))}
            for by in self._directories
        }
        # One kind of name is tried first for the whole file, since a code may be another's id.
        kinds = sorted(hits, key=lambda by: -len(hits[by])) if kind == "auto" else [kind]
        by_id, by_code = hits["id"], hits["code"]
        if kind == "auto" and by_id.keys() == by_code.keys() and by_id != by_code:
            self._findings.problem(
                "The demand's places are both stop ids and the codes of other stops. Set "
                'demand.places to "id" or "code".'
            )
        found = {name: members for by in reversed(kinds) for name, members in hits[by].items()}
        if "name" in kinds and (unknown := natural_order(names - found.keys())):
            found |= self._by_spelling(unknown, names)
        places = {
            label: frozenset().union(*(found[name] for name in target))
            for label, target in targets.items()
            if all(name in found for name in target)
        }
        self._found |= {
            label: places[label]
            for label in natural_order(places)
            if self._directories["id"].get(label) != places[label]
        }
        return places

    def _resolve_aliases(
        self, labels: Collection[str], kind: str, aliases: Mapping[str, list[str]]
    ) -> dict[str, list[str]]:
        """Return the names that each label stands for: its alias's stops, or else itself."""
        corrected = self._correct_zeros(labels, kind, aliases)
        names = {label: corrected.get(label, label) for label in labels}
        if aliases:
            spelled = self._aliases_by_spelling(set(names.values()), kind)
            names = {label: spelled.get(name, name) for label, name in names.items()}
        targets = {label: aliases.get(name, [name]) for label, name in names.items()}
        # The table of aliases may have lost leading zeros too.
        corrected = self._correct_zeros(set().union(*targets.values()), kind, {})
        return {label: [corrected.get(n, n) for n in target] for label, target in targets.items()}

    def _aliases_by_spelling(self, labels: Collection[str], kind: str) -> dict[str, str]:
        """Map labels to the aliases from which they differ only in spelling.

        A label that is a stop's id or code is never matched to an alias. A label that is a stop's
        name is matched only if it fits the alias with no suffix dropped.
        """
        kinds = [by for by in self._directories if kind in ("auto", by)]
        exact = {name for by in kinds if by != "name" for name in self._directories[by]}
        others = [label for label in labels if label not in self._aliases and label not in exact]
        names = self._directories["name"] if "name" in kinds else {}
        named = match_by_spelling(others, names, [*self._name_groups, labels])
        unknown = [label for label in others if label not in named]
        fits = match_by_spelling(unknown, self._aliases, [self._aliases, labels])
        fits |= match_by_spelling(named, self._aliases, [])
        matched = {
            label: min(aliases)
            for label, aliases in fits.items()
            if len({frozenset(self._aliases[alias]) for alias in aliases}) == 1
        }
        self._warn_of_spelling(matched)
        return matched

    def _by_spelling(self, labels: list[str], every_label: Collection[str]) -> Directory:
        """Look up labels that differ from a name in punctuation, spacing or a suffix.

        A label that fits two places is left out, unless one of them is the other's station.
        """
        stops = self._directories["name"]
        matched = {}
        fits = match_by_spelling(labels, stops, [*self._name_groups, every_label])
        for label, names in fits.items():
            widest = max(names, key=lambda name: len(stops[name]))
            if all(stops[name] <= stops[widest] for name in names):
                matched[label] = widest
        self._warn_of_spelling({label: self._spelled[name] for label, name in matched.items()})
        return {label: stops[name] for label, name in matched.items()}

    def _warn_of_spelling(self, matched: Mapping[str, str]) -> None:
        labels = [label for label in matched if _folded(label) != _folded(matched[label])]
        if labels := natural_order(labels):
            count, given = len(labels), labels[0]
            loose = note("names-matched-loosely", names=count, given=given, matched=matched[given])
            self._findings.warn(loose)

    def alias_draft(self, trips: Mapping[str, float]) -> Iterator[tuple[str, str | None, str]]:
        """Yield the rows of a draft table of aliases: alias, stop and note.

        It has the existing aliases, and the likeliest stop for each unknown label in `trips`.
        """
        for alias, stops in self._aliases.items():
            yield from ((alias, stop, "") for stop in stops if alias not in trips)
        near = nearest_names(trips, list(self._spelled.values()), [*self._name_groups, trips])
        for (label, count), (names, is_clear) in zip(trips.items(), near, strict=True):
            advice = "Confirm" if is_clear else "Choose"
            offers = f" Nearest: {'; '.join(names)}" if names else ""
            likeliest = names[0] if is_clear else None
            yield label, likeliest, f"{advice}: {counted(count, 'trip')}.{offers}"

    def _correct_zeros(
        self, labels: Collection[str], kind: str, aliases: Collection[str]
    ) -> dict[str, str]:
        """Map unknown labels to the id, code or alias that differs only in leading zeros.

        Once zeros are known to be lost, a label that fits several ids is reported as a problem.
        """
        kinds = [by for by in self._directories if kind in ("auto", by)]
        known = {*aliases, *(name for by in kinds for name in self._directories[by])}
        corrected = same_but_for_zeros(natural_order(labels), known)
        if corrected:
            self._findings.warn(zeros_note(None, corrected))
        if any(len(new) > len(old) for old, new in corrected.items()):
            numbers = by_number(known)
            for label in natural_order(labels):
                if label == as_number(label) and len(numbers[label]) > 1 and label in known:
                    self._findings.problem(
                        f"The demand has lost leading zeros, so its place {label!r} may be "
                        f"{listed(map(repr, sorted(numbers[label])))}. Save its ids as text."
                    )
        return corrected

    def are_one_place(self, label: str, name: str) -> bool | None:
        """Whether `label`, an id or a code, is at the same place as the stop called `name`.

        Returns None if either is unknown, or if the label is an alias.
        """
        labelled = {stop for by in ("id", "code") for stop in self._look_up(by, label) or ()}
        named = self._look_up("name", name)
        if not labelled or not named or label in self._aliases:
            return None
        return any(self.network.places.together(one, other) for one in labelled for other in named)

    def _look_up(self, kind: str, name: str) -> frozenset[int] | None:
        return self._directories[kind].get(_folded(name) if kind == "name" else name)

    def merge_stops(self, found: Directory) -> tuple[Network, dict[str, int]]:
        """Give each label one place number, by adding a zone for each group of stops.

        Such a zone reaches each of its stops in no time. The network is returned with those zones.
        """
        places = self.network.places
        hubs: dict[frozenset[int], tuple[str, str]] = {}
        for label in natural_order(found):
            members = found[label]
            if len(members) > 1 and members not in hubs:
                hubs[members] = self._stations.get(members, (label, label))
                if members not in self._stations and label not in self._aliases:
                    self._check_together(label, members)
        network = self.network
        index = {}
        if hubs:
            centres = [
                (hub, name, places.lat[list(members)].mean(), places.lon[list(members)].mean())
                for members, (hub, name) in hubs.items()
            ]
            links = [(hub, stop, 0.0) for members, (hub, _) in hubs.items() for stop in members]
            network = with_zones(
                network,
                pl.DataFrame(centres, ["zone", "name", "lat", "lon"], orient="row"),
                pl.DataFrame(links, ["zone", "stop", "minutes"], orient="row"),
            )
            index = {hub: i for i, hub in enumerate(network.places.id) if i >= len(places)}
        return network, {
            label: index[hubs[members][0]] if members in hubs else min(members)
            for label, members in found.items()
        }

    @property
    def stop_weights(self) -> Floats:
        """Each place's `weight` from the stops table, or the mean where it has none."""
        weights = dict(self.stops.select("stop", "weight").drop_nulls().iter_rows())
        usual = np.mean([*weights.values()] or 1)
        return np.array([weights.get(stop, usual) for stop in self.network.places.id], np.float64)

    @property
    def aliases(self) -> tuple[tuple[str, str], ...]:
        """Pairs of a label and a stop id, for each label looked up that is not a plain id."""
        ids = self.network.places.id
        return tuple(
            (name, ids[stop]) for name, members in self._found.items() for stop in sorted(members)
        )

    def _check_together(self, label: str, members: frozenset[int]) -> None:
        """Report a name that is shared by zones, or by stops that lie far apart."""
        places = self.network.places
        stops = sorted(members)
        where = places.points[stops]
        if not geometry.metres(where, where[0]).max() <= ONE_STATION_M or places.is_zone[stops[0]]:
            self._findings.problem(
                f"The demand's place {label!r} fits {listed(repr(places.id[i]) for i in stops)}, "
                "which are not known to lie together. Say which it is in demand.aliases."
            )


def _read_aliases(
    source: TableSource, known: Collection[str], findings: Findings
) -> dict[str, list[str]]:
    """Read the places that each alias stands for, from a table of two columns.

    Under titles other than `alias` and `stop`, the places are the column with more `known` names.
    """
    grid = read_grid(source, "aliases", findings, lambda row: sum(map(bool, row)))
    header = next((titles for row in grid.head() if len(titles := [c for c in row if c]) > 1), None)
    if header is None:
        raise InputError(f"{grid.name} needs two columns, alias and stop. Add them.")
    named = Layout("aliases", ("alias", "stop"), (), {"stop": ("stop_id", "zone")})
    layout = named
    if not named.fits(grid):
        layout = Layout("aliases", named.required, renamed={"alias": header[0], "stop": header[1]})
    table = table_from(grid, layout, findings)
    alias, place = (table.text(column, required=True) for column in layout.required)
    if layout is not named:
        first, second = (
            len(match_by_spelling(set(column.drop_nulls()), known, [])) for column in (alias, place)
        )
        if first > second:
            alias, place = place, alias
    pairs = pl.DataFrame({"alias": alias, "place": place}).drop_nulls()
    return dict(pairs.group_by("alias").agg("place").iter_rows())
