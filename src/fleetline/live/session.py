"""All that the page shows: the edits with their history, the latest answer, and the job at work.

It lives here and not in the browser, so that a reload loses nothing.
"""

import logging
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from zipfile import ZipFile

from fleetline.api.result import Result
from fleetline.api.solving import asks_to_follow, with_followed
from fleetline.api.week import WeekResult
from fleetline.errors import ChangeError, FleetlineError, InputError
from fleetline.io.gtfs.reading.shapes import read_drawings
from fleetline.live.bands import moves_data, with_band
from fleetline.live.edits import PageEdits
from fleetline.live.fields import FieldInput, with_input
from fleetline.live.incremental import routes_key
from fleetline.live.meter import Meter
from fleetline.live.page import PeriodView, answer_data, fields_data, meter_data, published_headways
from fleetline.live.workbench import Draft, Workbench
from fleetline.model.moves import RankedMove
from fleetline.model.network import line_names
from fleetline.model.outcome import Solutions
from fleetline.model.progress import Progress
from fleetline.model.study import Week
from fleetline.planning.solve import time_limit_s
from fleetline.planning.stopping import StopCondition
from fleetline.report.html.profiles import Profiles

DOWNLOADS = {"report": "report.html", "workbook": "results.xlsx", "feed": "gtfs*.zip"}


class _Cancelled(Exception):
    """Unwinds a job that nobody waits for any more."""


@dataclass(eq=False)
class _Job:
    """An evaluation, plan or simulation that is under way, with its latest progress message."""

    kind: str
    stopping: StopCondition = field(default_factory=StopCondition)
    message: str = ""
    cancelled: bool = False

    def progress(self, message: str) -> None:
        """Record a progress message, or raise `_Cancelled` if the job is no longer wanted."""
        if self.cancelled:
            raise _Cancelled
        self.message = message


class _Answer:
    """The latest solutions of a draft, and the data that the page is sent for them."""

    def __init__(self, draft: Draft, solutions: Solutions, result: Result, settled: bool) -> None:
        self.draft, self.solutions, self.result = draft, solutions, result
        self.data = answer_data(result.report, draft.edits, settled=settled)


class Session:
    """The state of one live page. Each action changes it under a lock, and wakes the page."""

    def __init__(
        self, bench: Workbench, out: Path | None, days: "dict[str, Session] | None" = None
    ) -> None:
        """`days` are the sessions of a scenario's other types of day, which this one joins."""
        self.bench = bench
        self._out = out
        self.days = {} if days is None else days
        # Jobs run one at a time, whichever day they are of.
        threads = (other._thread for other in self.days.values())
        self._thread: Executor = next(threads, None) or ThreadPoolExecutor(1, "fleetline-job")
        if days is not None:
            days[bench.given.study.settings.day_type or ""] = self
        self._job: _Job | None = None  # This is the one that is still wanted.
        self.version = 0  # This grows with every change except a job's progress.
        self.on_change: Callable[[], object] = lambda: None
        self._history = [PageEdits()]
        self._at = 0  # This is the position of the current edits in the history.
        self._draft = bench.given
        self._answer: _Answer | None = None
        self._note = self._fault = ""
        self._meter: Meter | None = None
        self._drawings = read_drawings(bench.given.study.periods)
        self._published = published_headways(bench.given.study)
        self._views: dict[int, tuple[str, PeriodView]] = {}  # by period, with its routes' key
        self._download_step = ""
        self._moves: Sequence[RankedMove] = ()
        self._lock = threading.RLock()
        self._writing = threading.Lock()
        with self._lock:
            self._show(bench.given)

    def edit(self, edit: FieldInput) -> None:
        """Apply the change of one field, or raise `InputError` with a message for that field."""
        with self._lock:
            try:
                self._remember(with_input(self._draft, edit, self._published))
            except InputError as error:  # The page marks the field, so the location is dropped.
                plain = (error.reasons if isinstance(error, ChangeError) else error.problems)[0]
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

        def work(job: _Job) -> None:
            edits, ending, moves = self.bench.plan(draft, job.progress, job.stopping)
            with self._lock:
                job.progress("")
                self._remember(edits)
                self._note, self._moves = ending, moves
                self._notify()

        with self._lock:
            draft = self._draft
            self._start(_Job("plan", StopCondition(time_limit_s(draft.study.periods))), work)

    def suggest(self) -> None:
        """Start ranking the moves that would improve the current draft, and take none of them."""

        def work(job: _Job) -> None:
            moves = self.bench.suggest(draft, job.progress, job.stopping)
            with self._lock:
                job.progress("")
                self._moves = moves
                self._note = "" if moves else "No move was found that is worth making."

        with self._lock:
            draft = self._draft
            self._start(_Job("plan", StopCondition(time_limit_s(draft.study.periods))), work)

    def take_move(self, number: int) -> None:
        """Make one of the suggested moves, as an edit of the planner's own."""
        with self._lock:
            if not 0 <= number < len(self._moves):
                raise InputError("That move is no longer suggested.")
            change = self._moves[number].edit.as_planned().change
            self._remember(with_band(self._draft.edits, change, self._draft.base))

    def simulate(self) -> None:
        """Start following passengers through the timetable of the settled answer."""
        with self._lock:
            answer = self._settled()
            draft, solutions = answer.draft, answer.solutions
            self._start(_Job("simulate"), lambda job: self._follow(job, draft, solutions))

    def stop(self) -> None:
        """Stop planning and keep the best plan so far, or abandon a simulation."""
        with self._lock:
            job = self._job
            if job and job.kind == "plan":
                job.stopping.interrupted = True
            elif job and job.kind == "simulate":
                self.cancel()

    def cancel(self) -> None:
        self._replace_job(None)
        self._notify()

    def save(self) -> None:
        with self._lock:
            if self.days:
                drafts = {name: day._draft for name, day in self.days.items()}
                path = self.bench.save_week(drafts, self._out)
            else:
                path = self.bench.save(self._draft, self._out)
            self._note = f"Saved as {path.resolve()}"
            self._notify()

    def download(self, kind: str) -> tuple[str, bytes]:
        """Return a download's file name and content, and meanwhile tell the page of each step."""

        def progress(step: str) -> None:
            self._download_step = step

        result: Result | WeekResult
        sessions = self.days.values() if self.days and kind != "report" else [self]
        # The file must have every edit that was made before it was asked for.
        while any(
            each._job and not (each._job.kind == "plan" and each._is_settled) for each in sessions
        ):
            self._thread.submit(lambda: None).result()
        if self.days and kind != "report":  # A day's report is a page by itself.
            week = Week({name: day._draft.study.for_users() for name, day in self.days.items()})
            result = WeekResult(week, {n: day._settled().result for n, day in self.days.items()})
        else:
            result = self._settled().result
        with self._writing:
            try:
                return _file_of(result, kind, progress)
            finally:
                progress("")

    def progress(self) -> dict[str, Any]:
        """Return what is at work, which changes without a new `version`."""
        job = self._job
        return {
            "job": {"kind": job.kind, "message": job.message} if job else None,
            "download": self._download_step,
        }

    def state(self) -> dict[str, Any]:
        """Return everything that the page shows of the whole study."""
        with self._lock:
            draft = self._draft
            answer = self._answer
            return self.progress() | {
                "version": self.version,
                "fields": fields_data(draft.study, draft.edits, self._drawings, self._published),
                "meter": meter_data(self._meter) if self._meter else None,
                "answer": answer.data if answer and answer.draft is draft else None,
                "moves": moves_data(
                    self._moves, draft.edits, line_names(p.network for p in draft.study.periods)
                ),
                "note": self._note,
                "fault": self._fault,
                "undo": self._at > 0,
                "redo": self._at + 1 < len(self._history),
                "reset": draft.edits != PageEdits(),
            }

    def period(self, number: int, known_routes: str) -> dict[str, Any]:
        """Return one period's map and its winners and losers. Its routes are many, and so are sent
        only if the page does not know them."""
        answer, draft = self._answer, self._draft
        scenario = draft.study.periods[number]
        key = routes_key(scenario)
        view_key, view = self._views.get(number, ("", None))
        if view is None or view_key != key:
            view = PeriodView(
                scenario,
                self._drawings[number].with_new(scenario.new_segments, scenario.network.places),
            )
            self._views[number] = key, view
        data = {"routes": None if known_routes == key else view.routes() | {"key": key}}
        if not (answer and answer.draft is draft):
            return data
        return data | view.figures(answer.result.report, number)

    def profile(self, period: int, line: str, pattern: str | None) -> dict[str, Any]:
        if not self._answer:
            raise InputError("There is no answer yet.")
        return Profiles(self._answer.result.tables[period].services).chart(line, pattern, None)

    @property
    def _is_settled(self) -> bool:
        answer = self._answer
        return bool(answer and answer.data["settled"] and answer.draft is self._draft)

    def _settled(self) -> _Answer:
        if not (self._answer and self._is_settled):
            raise InputError(self._fault or "The answer has not settled. Wait for it.")
        return self._answer

    def _remember(self, edits: PageEdits) -> None:
        """Make these edits the current ones, and drop any that could have been redone."""
        draft = self.bench.draft(edits)
        if edits != self._draft.edits:
            self._history[self._at + 1 :] = [edits]
            self._at += 1
        self._show(draft)

    def _show(self, draft: Draft) -> None:
        """Make a draft the current one, and evaluate it."""
        self._draft = draft
        self._meter = None
        self._start(_Job("evaluate"), lambda job: self._evaluate(job, draft))

    def _evaluate(self, job: _Job, draft: Draft) -> None:
        """Publish each better answer for a draft, then follow passengers if the settings ask."""
        for meter, (_, solutions, is_settled) in self.bench.answers(draft, job.progress):
            answer = None
            if solutions:
                result = Result(solutions, is_rough=not is_settled)
                answer = _Answer(draft, solutions, result, settled=is_settled)
            self._publish(job, meter, answer)
        if solutions and asks_to_follow(draft.study):
            self._follow(job, draft, solutions)

    def _follow(self, job: _Job, draft: Draft, solutions: Solutions) -> None:
        followed = with_followed(solutions, job.progress)
        self._publish(job, self._meter, _Answer(draft, solutions, followed, settled=True))

    def _publish(self, job: _Job, meter: Meter | None, answer: _Answer | None) -> None:
        """Send figures to the page, unless their job has been cancelled in the meantime."""
        with self._lock:
            job.progress(job.message)
            self._meter = meter
            self._answer = answer or self._answer
            self._notify()

    def _start(self, job: _Job, work: Callable[[_Job], None]) -> None:
        """Run `work` in place of the current job, and show any failure on the page."""

        def run() -> None:
            fault = ""
            try:
                job.progress("")
                work(job)
            except _Cancelled:
                return
            except FleetlineError as error:
                fault = str(error)
            except Exception as error:  # The page must not wait for ever.
                logging.exception("A job failed")
                fault = f"Fleetline failed ({type(error).__name__}). The terminal has the details."
            with self._lock:
                if self._job is job:
                    self._job = None
                    if job.kind == "plan" and not self._is_settled:
                        self._show(self._draft)  # Planning failed, and had cut the answer short.
                    self._fault = fault or self._fault
                    self._notify()

        self._note = self._fault = ""
        self._replace_job(job)
        self._thread.submit(run)
        self._notify()

    def _replace_job(self, job: _Job | None) -> None:
        """Cancel any job that is under way. It ends at its next progress report."""
        if old := self._job:
            old.cancelled = old.stopping.interrupted = True
        self._job = job

    def _notify(self) -> None:
        self.version += 1
        self.on_change()


def _file_of(result: Result | WeekResult, kind: str, progress: Progress) -> tuple[str, bytes]:
    """Return a download's file name and content. Several feeds are packed into one zip."""
    with TemporaryDirectory() as scratch:
        out = Path(scratch)
        result.write(out, xlsx=kind == "workbook", gtfs=kind == "feed", progress=progress)
        file, *others = sorted(out.glob(DOWNLOADS[kind]))
        if others:
            with ZipFile(out / "feeds.zip", "w") as archive:
                for feed in (file, *others):
                    archive.write(feed, feed.name)
            file = out / "feeds.zip"
        return file.name, file.read_bytes()
