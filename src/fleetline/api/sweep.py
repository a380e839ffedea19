"""Plan every combination of some settings."""

import itertools
import json
import math
import os
from collections.abc import Iterable, Mapping
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from fleetline.api import workers
from fleetline.api.loading import load, scenario_file
from fleetline.errors import ClusterLostError, FleetlineError, InputError
from fleetline.io.findings import Findings
from fleetline.io.folders.folder import Destination, write_or_keep
from fleetline.io.folders.saved_runs import SavedRuns
from fleetline.io.folders.writable import FolderError
from fleetline.io.scenario.scenario_file import (
    Document,
    overridden,
    periods_in,
    plain,
    read_document,
)
from fleetline.io.scenario.week import one_day
from fleetline.model.notes import Note, note, texts
from fleetline.model.progress import Progress, Step, silent
from fleetline.model.settings import Settings
from fleetline.model.study import Study
from fleetline.report.figures import TOTALS
from fleetline.report.html.studies import sweep_page
from fleetline.report.writing import write_files
from fleetline.version import __version__

# Each combination is a whole plan, so more than this is a slip in the values to vary.
MAX_COMBINATIONS = 100_000
_PAGE, _TABLE = "sweep.html", "sweep.csv"
_FILES = (_PAGE, _TABLE)
_RUNS = "runs"


@dataclass(frozen=True, eq=False)
class Sweep:
    """The result of `sweep`. `rows` has a row for each combination, and `reused` counts those that
    an earlier run had saved."""

    rows: pl.DataFrame
    reused: int
    warnings: tuple[str, ...]


def sweep(
    path: str | os.PathLike[str],
    vary: Mapping[str, Iterable[Any]],
    *,
    out: str | os.PathLike[str],
    overrides: Mapping[str, Any] | None = None,
    scheduler: str | None = None,
    force: bool = False,
    progress: Progress = silent,
) -> Sweep:
    """Plan a scenario file under every combination of `vary`, and write the comparison to `out`.

    Each result is saved there as it ends, and is not planned again unless its inputs change.
    `scheduler` is the address of a Dask cluster; by default this machine's cores are used. If
    the cluster is lost, the comparison is written with what there is, and `InputError` is raised.
    `force` replaces files of the same names that no result put there.
    """
    file = scenario_file(path)
    folder = Path(out)
    base = overridden(read_document(file, Findings(file.parent)), overrides or {})
    one_day(base, file.name)  # A week is refused before any work is done.
    combinations = _combinations(vary)
    documents = [overridden(base, combination) for combination in combinations]
    threads = _first_valid(documents, file.name).run.threads
    Destination(folder, _FILES, [str(file)], force).check()
    saved = SavedRuns(folder / _RUNS, file.parent)
    names = [SavedRuns.name(document) for document in documents]
    records = {i: record for i, name in enumerate(names) if (record := saved.find(name))}
    reused = len(records)
    missing = [i for i in range(len(names)) if i not in records]
    inputs = {i: record["inputs"] for i, record in records.items()}

    def jobs() -> workers.Jobs:
        """Load each missing combination only when a worker is ready for it."""
        for i in missing:
            try:
                scenario = Study.of(
                    load(file, {**(overrides or {}), **combinations[i]})
                ).for_users()
            except FleetlineError as error:
                records[i] = workers.failure(error)
                continue
            # The scenario file itself is judged by its settings, so a new comment changes nothing.
            sources = set(Study.of(scenario).sources)
            Destination(folder, _FILES, sources, force).check_inputs()
            inputs[i] = saved.fingerprints(sorted(sources - {str(file.resolve())}))
            yield i, scenario

    def report() -> None:
        done, count = len(records), len(names)
        progress(Step("Sweeping", f"{done:,} of {count:,} done", done / count))

    report()
    if scheduler and missing:
        results = workers.on_cluster(jobs(), scheduler, progress)
    else:
        results = workers.on_this_machine(jobs(), len(missing), threads)
    lost = None
    unsaved: dict[str, Note] = {}
    try:
        with closing(results):
            for i, record in results:
                if record["status"] != workers.FAILED:  # A failure is tried again next time.
                    try:
                        saved.save(names[i], inputs[i], record)
                    except FolderError as error:
                        unsaved[names[i]] = note(
                            "combination-not-saved", combination=i + 1, problem=str(error)
                        )
                records[i] = record
                report()
    except ClusterLostError as error:
        lost = error

    not_planned = {"status": workers.FAILED, "reason": f"Not planned. {lost}"}
    ordered = [records.get(i, not_planned) for i in range(len(names))]
    rows = _rows(combinations, ordered, [None if name in unsaved else name for name in names])
    planned = dict.fromkeys(w for r in ordered for w in r.get("summary", {}).get("warnings", ()))
    warnings = (*texts([*_from_other_versions(rows), *unsaved.values()]), *planned)
    read = {str(file.parent / name) for files in inputs.values() for name in files}

    def write(target: Path) -> list[str]:
        destination = Destination(target, _FILES, read, force)
        with destination.staged() as stage:
            write_files(stage, {_TABLE: rows, _PAGE: sweep_page(rows, list(vary), warnings)})
        return destination.warnings

    on_edits = write_or_keep(write, folder)
    if lost:
        message = (
            f"{lost} {folder / _TABLE} has the {len(records):,} of {len(names):,} combinations "
            "that were done. Run the sweep again to plan the rest."
        )
        raise InputError(" ".join([message, *on_edits]))
    return Sweep(rows, reused, (*warnings, *on_edits))


def _combinations(vary: Mapping[str, Iterable[Any]]) -> list[dict[str, Any]]:
    """Return every combination of the varied values, or raise if there are none or too many."""
    values = {key: [plain(value) for value in given] for key, given in vary.items()}
    count = math.prod(map(len, values.values())) if values else 0
    if not 0 < count <= MAX_COMBINATIONS:
        raise InputError(
            f"The sweep has {count:,} combinations. Give from 1 to {MAX_COMBINATIONS:,}."
        )
    return [dict(zip(values, each, strict=True)) for each in itertools.product(*values.values())]


def _first_valid(documents: list[Document], name: str) -> Settings:
    """Return the first valid combination's settings.

    An invalid combination only fails its own row. If all are invalid, as with an unknown key, the
    first error is raised.
    """
    errors = []
    for document in documents:
        try:
            return periods_in(one_day(document, name), name)[0].settings
        except InputError as error:
            errors.append(error)
    raise errors[0]


def _rows(
    combinations: list[dict[str, Any]], records: list[workers.Record], names: list[str | None]
) -> pl.DataFrame:
    """Return the table of `sweep.csv`. `names` are the files in which the records are saved."""
    columns = {key: _column([each[key] for each in combinations]) for key in combinations[0]}
    for figure in TOTALS:
        values = [record.get("summary", {}).get(figure) for record in records]
        columns[figure] = pl.Series(values, dtype=pl.Int64 if figure == "vehicles" else pl.Float64)
    columns |= {key: pl.Series([record[key] for record in records]) for key in ("status", "reason")}
    kept = [
        f"{_RUNS}/{n}" if n and r["status"] != workers.FAILED else None
        for r, n in zip(records, names, strict=True)
    ]
    versions = pl.Series([record.get("version", __version__) for record in records])
    columns |= {"saved": pl.Series(kept, dtype=pl.String), "version": versions}
    for key, kind in (("over_limit", pl.Float64), ("spread", pl.String)):
        columns[key] = pl.Series([r.get("summary", {}).get(key) for r in records], dtype=kind)
    return pl.DataFrame(columns)


def _from_other_versions(rows: pl.DataFrame) -> list[Note]:
    """Warn of saved results from other versions, whose figures this version might correct."""
    others = rows.with_row_index("number", 1).filter(pl.col("version") != __version__)
    return [
        note(
            "saved-by-other-version",
            combinations=group["number"],
            version=version,
            current=__version__,
            folder=_RUNS,
        )
        for (version,), group in others.group_by("version", maintain_order=True)
    ]


def _column(values: list[Any]) -> pl.Series:
    """Return a varied setting's values as numbers if all of them are, and otherwise as text."""
    # Whole numbers below 1e15 are exact as floats, which a column of mixed numbers becomes.
    if all(type(value) in (int, float) and abs(value) < 1e15 for value in values):
        return pl.Series(values, strict=False)
    as_json = (list, dict, bool)
    words = [json.dumps(v, default=str) if isinstance(v, as_json) else str(v) for v in values]
    return pl.Series(words)
