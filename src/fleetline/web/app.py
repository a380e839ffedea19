"""The addresses that the page calls. None of them names a file."""

import asyncio
from collections.abc import Callable

from pydantic import ValidationError
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import HTMLResponse, JSONResponse, PlainTextResponse, Response
from starlette.routing import Route

from fleetline.changes.page_edits import FieldInput
from fleetline.errors import FleetlineError
from fleetline.outputs.pages.live import live_page
from fleetline.web.session import DOWNLOADS, Session

_PROGRESS_S = 0.5


def application(session: Session) -> Starlette:
    page = live_page(session.bench.given.scenario, session.bench.file.name)
    actions: dict[str, Callable[[], None]] = {
        "undo": lambda: session.step(-1),
        "redo": lambda: session.step(1),
        **{own.__name__: own for own in (session.reset, session.plan, session.stop)},
        **{own.__name__: own for own in (session.simulate, session.save)},
    }
    waiting: set[Callable[[], object]] = set()
    session.on_change = lambda: [wake() for wake in [*waiting]]

    async def state(request: Request) -> Response:
        """At once if it is newer than the page's, and otherwise when it changes, or soon."""
        loop, changed = asyncio.get_running_loop(), asyncio.Event()
        waiting.add(wake := lambda: loop.call_soon_threadsafe(changed.set))
        try:
            if request.query_params.get("after") == str(session.version):
                await asyncio.wait_for(changed.wait(), _PROGRESS_S)
        except TimeoutError:
            return JSONResponse({"job": session.job})
        finally:
            waiting.remove(wake)
        return JSONResponse(await run_in_threadpool(session.state))

    async def edit(request: Request) -> Response:
        await run_in_threadpool(session.edit, FieldInput.model_validate_json(await request.body()))
        return Response(status_code=204)

    def acting(action: Callable[[], None]) -> Callable[[Request], Response]:
        def act(_: Request) -> Response:
            action()
            return Response(status_code=204)

        return act

    def downloading(kind: str) -> Callable[[Request], Response]:
        def download(_: Request) -> Response:
            name, content = session.download(kind)
            headers = {"Content-Disposition": f'attachment; filename="{name}"'}
            return Response(content, headers=headers, media_type="application/octet-stream")

        return download

    def profile(request: Request) -> Response:
        query = request.query_params
        return JSONResponse(session.profile(query.get("line", ""), query.get("pattern")))

    return Starlette(
        routes=[
            Route("/", lambda _: HTMLResponse(page)),
            Route("/state", state),
            Route("/routes", lambda _: JSONResponse(session.routes())),
            Route("/profile", profile),
            Route("/edit", edit, methods=["POST"]),
            *(Route(f"/{name}", acting(own), methods=["POST"]) for name, own in actions.items()),
            *(Route(f"/{kind}", downloading(kind), methods=["POST"]) for kind in DOWNLOADS),
        ],
        exception_handlers={
            FleetlineError: lambda _, error: PlainTextResponse(str(error), 422),
            ValidationError: lambda *_: PlainTextResponse("That is no edit.", 400),
        },
    )
