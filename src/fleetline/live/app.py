"""The URLs that the live page calls. None takes a file's name, so a request cannot choose one."""

import asyncio
from collections.abc import Callable
from functools import partial

from pydantic import ValidationError
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import HTMLResponse, JSONResponse, PlainTextResponse, Response
from starlette.routing import Route
from starlette.types import ASGIApp, Receive, Scope, Send

from fleetline.errors import FleetlineError, InputError
from fleetline.live.fields import FieldInput
from fleetline.live.page import live_page
from fleetline.live.session import DOWNLOADS, Session

_POLL_TIMEOUT_S = 0.5  # A waiting page hears of a job's progress this often.


def application(first: Session) -> ASGIApp:
    """Return the web application. Where there are types of day, the query's `day` picks one."""
    apps = {name: _for_one_day(session) for name, session in (first.days or {"": first}).items()}

    async def app(scope: Scope, receive: Receive, send: Send) -> None:
        name = Request(scope).query_params.get("day", next(iter(apps)))
        await apps.get(name, PlainTextResponse("There is no such day.", 404))(scope, receive, send)

    return app


def _for_one_day(session: Session) -> ASGIApp:
    study = session.bench.given.study
    page = live_page(study, session.bench.file.name, list(session.days))
    actions: dict[str, Callable[[], None]] = {
        "undo": lambda: session.step(-1),
        "redo": lambda: session.step(1),
        "reset": session.reset,
        "plan": session.plan,
        "suggest": session.suggest,
        "stop": session.stop,
        "simulate": session.simulate,
        "save": session.save,
    }
    waiting: set[Callable[[], object]] = set()

    def wake_all() -> None:
        for wake in list(waiting):
            wake()

    session.on_change = wake_all

    async def state(request: Request) -> Response:
        """Return the state as soon as it differs from the page's, or only progress on a timeout."""
        loop = asyncio.get_running_loop()
        changed = asyncio.Event()
        waiting.add(wake := lambda: loop.call_soon_threadsafe(changed.set))
        try:
            if request.query_params.get("after") == str(session.version):
                await asyncio.wait_for(changed.wait(), _POLL_TIMEOUT_S)
        except TimeoutError:
            return JSONResponse(session.progress())
        finally:
            waiting.remove(wake)
        return JSONResponse(await run_in_threadpool(session.state))

    async def edit(request: Request) -> Response:
        await run_in_threadpool(session.edit, FieldInput.model_validate_json(await request.body()))
        return Response(status_code=204)

    def take_move(request: Request) -> Response:
        session.take_move(request.path_params["number"])
        return Response(status_code=204)

    def act(action: Callable[[], None], _: Request) -> Response:
        action()
        return Response(status_code=204)

    def download(kind: str, _: Request) -> Response:
        name, content = session.download(kind)
        headers = {"Content-Disposition": f'attachment; filename="{name}"'}
        return Response(content, headers=headers, media_type="application/octet-stream")

    def period_number(request: Request) -> int:
        numbers = {str(number): number for number in range(len(study.periods))}
        if (number := numbers.get(request.query_params.get("period", "0"))) is None:
            raise InputError("There is no such period.")
        return number

    def period(request: Request) -> Response:
        known_routes = request.query_params.get("routes", "")
        return JSONResponse(session.period(period_number(request), known_routes))

    def profile(request: Request) -> Response:
        line, pattern = request.query_params.get("line", ""), request.query_params.get("pattern")
        return JSONResponse(session.profile(period_number(request), line, pattern))

    return Starlette(
        routes=[
            Route("/", lambda _: HTMLResponse(page)),
            Route("/state", state),
            Route("/period", period),
            Route("/profile", profile),
            Route("/edit", edit, methods=["POST"]),
            Route("/move/{number:int}", take_move, methods=["POST"]),
            *(Route(f"/{name}", partial(act, actions[name]), methods=["POST"]) for name in actions),
            *(Route(f"/{kind}", partial(download, kind), methods=["POST"]) for kind in DOWNLOADS),
        ],
        exception_handlers={
            FleetlineError: lambda _, error: PlainTextResponse(str(error), 422),
            ValidationError: lambda *_: PlainTextResponse("That is no edit.", 400),
        },
    )
