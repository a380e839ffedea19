"""All that the page shows: the edits with their history, the latest answer, and the job at work.

It lives here and not in the browser, so that a reload loses nothing.
"""

import logging
import re
import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from zipfile import ZipFile

from fleetline.api.result import Result
from fleetline.api.solving import asks_to_follow, with_followed
from fleetline.api.workbench import Draft, Workbench
from fleetline.changes.page_edits import FieldInput, PageEdits
from fleetline.errors import FleetlineError, InputError
from fleetline.frequencies.constraints import fleet_size
from fleetline.model.outcome import Solutions
from fleetline.model.study import Study
from fleetline.outputs.pages.live import answer_data, fields_data, routes_data
from fleetline.outputs.pages.profiles import Profiles
from fleetline.outputs.tables import Tables
from fleetline.planning.stopping import StopCondition
from fleetline.web.jobs import Cancelled, Job, JobRunner

DOWNLOADS = {"report": "report.html", "workbook": "results.xlsx", "feed": "gtfs*.zip"}


@dataclass(frozen=True, eq=False)
class _Answer:
    """The latest solution of a draft, and the data that the page is sent for it."""

    draft: Draft
    tables: Tables
    result: Result | None  # This is None until the solution has settled.
    data: dict[str, Any]


class Session:
    """The state of one live page. Each action changes it under a lock, and wakes the page."""

    def __init__(self, bench: Workbench, out: Path | None) -> None:
        self.bench = bench
        self._out = out
        self._jobs = JobRunner()
        self.version = 0  # This grows with every change except a job's progress.
        self.on_change: Callable[[], object] = lambda: None
        self._history = [PageEdits()]
        self._at = 0  # This is the position of the current edits in the history.
        self._draft = bench.given
        self._answer: _Answer | None = None
        self._note = self._fault = ""
        self._routes_version = 0
        self._lock = threading.RLock()
        self._writing = threading.Lock()
        with self._lock:
            self._show(bench.given)

    def edit(self, edit: FieldInput) -> None:
        """Apply the change of one field, or raise `InputError` with a message for that field."""
        with self._lock:
            try:
                self._remember(self._draft.edits.after(edit, self._draft.scenario.network))
            except InputError as error:  # The page marks the field, so the location is dropped.
                plain = re.sub(r"^.*, entry \d+: ", "", error.problems[0])
                raise InputError(plain[0].upper() + plain[1:]) from None

    def reset(self) -> None:
        with self._lock:
            self._remember(PageEdits())

    def step(self, by: int) -> None:
        """Move through the history: -1 undoes an edit, and 1 redoes it."""
        with self._lock:
            if 0 <= self._at + by < len(self._history):
                draft = self.bench.draft(self._history[self._at + by])
                self._at += by
                self._show(draft)

    def plan(self) -> None:
        """Start planning the current draft. The plan that is found becomes a new edit."""

        def work(job: Job) -> None:
            edits, ending = self.bench.plan(draft, job.progress, job.stopping)
            with self._lock:
                job.progress("")
                self._remember(edits)
                self._note = ending
                self._notify()

        with self._lock:
            draft = self._draft
            self._start(
                Job("plan", StopCondition(draft.scenario.settings.planning.time_limit_s)), work
            )

    def simulate(self) -> None:
        """Start following passengers through the timetable of the settled answer."""

        def work(job: Job) -> None:
            followed = with_followed(Solutions([answer.tables.services.solution]), job.progress)
            self._publish(job, answer.draft, followed.tables[0], followed)

        with self._lock:
            answer = self._settled()
            self._start(Job("simulate"), work)

    def stop(self) -> None:
        """Stop planning and keep the best plan so far, or abandon a simulation."""
        with self._lock:
            job = self._jobs.current
            if job and job.kind == "plan":
                job.stopping.interrupted = True
            elif job and job.kind == "simulate":
                self.cancel()

    def cancel(self) -> None:
        self._jobs.cancel()
        self._notify()

    def save(self) -> None:
        with self._lock:
            self._note = f"Saved as {self.bench.save(self._draft, self._out).resolve()}"
            self._notify()

    def download(self, kind: str) -> tuple[str, bytes]:
        """Return a download's file name and content. Several feeds are packed into one zip."""
        result = self._settled().result
        assert result
        with self._writing, TemporaryDirectory() as scratch:
            result.write(out := Path(scratch), xlsx=kind == "workbook", gtfs=kind == "feed")
            file, *others = sorted(out.glob(DOWNLOADS[kind]))
            if others:
                with ZipFile(out / "feeds.zip", "w") as archive:
                    for feed in (file, *others):
                        archive.write(feed, feed.name)
                file = out / "feeds.zip"
            return file.name, file.read_bytes()

    @property
    def job(self) -> dict[str, str] | None:
        job = self._jobs.current
        return {"kind": job.kind, "message": job.message} if job else None

    def state(self) -> dict[str, Any]:
        """Return everything that the page shows, apart from the routes."""
        with self._lock:
            draft = self._draft
            answer = self._answer
            fleet = fleet_size(draft.scenario)
            return {
                "version": self.version,
                "routes": self._routes_version,
                "fields": fields_data(draft.scenario, draft.edits, fleet, self.bench.drawing),
                "answer": answer.data if answer and answer.draft is draft else None,
                "job": self.job,
                "note": self._note,
                "fault": self._fault,
                "undo": self._at > 0,
                "redo": self._at + 1 < len(self._history),
                "reset": draft.edits != PageEdits(),
            }

    def routes(self) -> dict[str, Any]:
        with self._lock:
            routes = self._draft.routes
            data = routes_data(routes.scenario, self.bench.stations, routes.map)
            return data | {"version": self._routes_version}

    def profile(self, line: str, pattern: str | None) -> dict[str, Any]:
        if not self._answer:
            raise InputError("There is no answer yet.")
        return Profiles(self._answer.tables.services).chart(line, pattern, None)

    @property
    def _is_settled(self) -> bool:
        return bool(self._answer and self._answer.result and self._answer.draft is self._draft)

    def _settled(self) -> _Answer:
        if not (self._answer and self._is_settled):
            raise InputError("The answer has not settled. Wait for it.")
        return self._answer

    def _remember(self, edits: PageEdits) -> None:
        """Make these edits the current ones, and drop any that could have been redone."""
        draft = self.bench.draft(edits)
        if edits != self._draft.edits:
            self._history[self._at + 1 :] = [edits]
            self._at += 1
        self._show(draft)

    def _show(self, draft: Draft) -> None:
        """Make a draft the current one, and evaluate it unless the last answer still applies."""
        if draft.routes is not self._draft.routes:
            self._routes_version += 1
        # Locking a line changes no setting, and so no figure.
        same = self._is_settled and draft.scenario.settings == self._draft.scenario.settings
        self._draft = draft
        if same and self._answer:
            self._answer = replace(self._answer, draft=draft)
            self._note = self._fault = ""
            self.cancel()
        else:
            self._start(Job("evaluate"), lambda job: self._evaluate(job, draft))

    def _evaluate(self, job: Job, draft: Draft) -> None:
        """Publish each better answer for a draft, then follow passengers if the settings ask."""
        for solution, settled in self.bench.answers(draft, job.progress):
            tables = Tables(solution)
            self._publish(job, draft, tables, Result.of_tables(tables) if settled else None)
        if asks_to_follow(Study.of(draft.scenario)):
            followed = with_followed(Solutions([solution]), job.progress)
            self._publish(job, draft, followed.tables[0], followed)

    def _publish(self, job: Job, draft: Draft, tables: Tables, result: Result | None) -> None:
        """Send an answer to the page, unless its job has been cancelled in the meantime."""
        summary = (result or Result.of_tables(tables)).summary
        data = answer_data(tables, draft.routes.map, summary, settled=bool(result))
        with self._lock:
            job.progress(job.message)
            self._answer = _Answer(draft, tables, result, data)
            self._notify()

    def _start(self, job: Job, work: Callable[[Job], None]) -> None:
        """Run `work` in place of the current job, and show any failure on the page."""

        def run() -> None:
            fault = ""
            try:
                job.progress("")
                work(job)
            except Cancelled:
                return
            except FleetlineError as error:
                fault = str(error)
            except Exception as error:  # The page must not wait for ever.
                logging.exception("A job failed")
                fault = f"Fleetline failed ({type(error).__name__}). The terminal has the details."
            with self._lock:
                if self._jobs.current is job:
                    self._jobs.current = None
                    if job.kind == "plan" and not self._is_settled:
                        self._show(self._draft)  # Planning failed, and had cut the answer short.
                    self._fault = fault or self._fault
                    self._notify()

        self._note = self._fault = ""
        self._jobs.start(job, run)
        self._notify()

    def _notify(self) -> None:
        self.version += 1
        self.on_change()
