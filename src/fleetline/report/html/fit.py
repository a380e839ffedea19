"""Build the section of a page that holds the model against observed counts."""

from typing import Any

import polars as pl

from fleetline.model.network import Network
from fleetline.model.text import people
from fleetline.report.cells import Cell, Row, Table, Title
from fleetline.report.fit import fit_figures, fit_sentence
from fleetline.report.html import charts

_WORST_FITS = 10


def fit_section(table: pl.DataFrame, network: Network) -> dict[str, Any] | None:
    """Return the report's data on modelled against observed passengers, or None without counts."""
    if table.is_empty():
        return None
    labels = [
        _count_label(network, *spot) for spot in table.select("line", "from", "to").iter_rows()
    ]
    table = table.with_columns(label=pl.Series(labels))
    worst = table.sort(pl.col("difference").abs(), descending=True, maintain_order=True)
    rows = [
        Row(
            label, [Cell(people(counted)), Cell(people(modelled)), Cell(_off_by(modelled, counted))]
        )
        for label, counted, modelled in worst.select("label", "observed", "modelled").rows()
    ]
    titles = [Title("Observed"), Title("Modelled"), Title("Off by")]
    return {
        "sentence": fit_sentence(fit_figures([table])),
        "chart": charts.scatter(labels, table["observed"].to_list(), table["modelled"].to_list()),
        "worst": Table("Largest differences", titles, rows[:_WORST_FITS]),
    }


def _off_by(modelled: float, observed: float) -> str:
    return f"{modelled / observed - 1:+.0%}" if observed else ""


def _count_label(network: Network, line: str | None, *stops: str | None) -> str:
    """Describe where a count was taken, by the public names of its line and stops."""
    lines = dict(zip((known.id for known in network.lines), network.short_names, strict=True))
    names = [network.places.public_name[network.places.index[stop]] for stop in stops if stop]
    where = " to ".join(names) if names[1:] else " at ".join(["boardings", *names])
    return f"{lines.get(line, line)}: {where}" if line else where
