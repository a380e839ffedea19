"""The public function `serve`, which serves a scenario's live page to this machine only.

It admits only requests from the page that was opened at the printed address.
"""

import os
import re
import secrets
import socket
import threading
import webbrowser
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import uvicorn
from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from fleetline.errors import InputError
from fleetline.live.app import application
from fleetline.live.session import Session
from fleetline.live.workbench import Workbench, workbenches
from fleetline.model.progress import Progress, silent

_LOOPBACK = "127.0.0.1"
# A request holds one field of the page, which is far smaller.
_MOST_BYTES = 64_000
# No other site can point one of these names here. The port may be any, since a forward changes it.
_THIS_MACHINE = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:[0-9]{1,5})?")
_HOW_TO_FORWARD = (
    "From another computer, forward the port that `fleetline serve` printed, as in "
    "`ssh -L 8000:127.0.0.1:PORT SERVER`, and open the printed address with 8000 for its port."
)
_HEADERS = {
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
}


def serve(
    scenario: str | os.PathLike[str],
    overrides: Mapping[str, Any] | None = None,
    *,
    port: int = 0,
    browser: bool = True,
    period: str | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: Progress = silent,
    on_ready: Callable[[str], object] = print,
) -> None:
    """Try changes to a scenario file in a browser, until Ctrl-C.

    `on_ready` is given the page's address. A `port` of 0 takes any that is free. `period` names
    one of a whole day's, to edit it alone. Scenarios are saved in `out`, or else beside this one.
    """
    with listening(port) as listener:
        bench, *other_days = workbenches(scenario, overrides or {}, period, progress)
        with serving(bench, listener, Path(out) if out else None, other_days) as address:
            on_ready(address)
            if browser:
                webbrowser.open(address)
            with suppress(KeyboardInterrupt):
                while True:  # Windows delivers Ctrl-C only between waits.
                    threading.Event().wait(0.5)


@contextmanager
def serving(
    bench: Workbench,
    listener: socket.socket,
    out: Path | None = None,
    other_days: Sequence[Workbench] = (),
) -> Iterator[str]:
    """Run the server in a thread while the context lasts, and yield the page's address."""
    days: dict[str, Session] | None = {} if other_days else None
    session, *others = (Session(each, out, days) for each in (bench, *other_days))
    token = secrets.token_urlsafe(24)
    port = listener.getsockname()[1]
    app = _Guard(application(session), token)
    # The access log is off, since addresses hold the token.
    config = uvicorn.Config(
        app, log_config=None, access_log=False, lifespan="off", ws="none", proxy_headers=False
    )
    server = uvicorn.Server(config)
    thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
    thread.start()
    try:
        yield f"http://{_LOOPBACK}:{port}/?token={token}"
    finally:
        for each in (session, *others):
            each.cancel()
        server.should_exit = True
        thread.join()


def listening(port: int = 0) -> socket.socket:
    """Return a socket that listens on the loopback address. Port 0 takes any that is free."""
    try:
        listener = socket.create_server((_LOOPBACK, port))
    except (OSError, OverflowError) as error:
        raise InputError(
            f"Port {port} cannot be used ({error}). Give another, or leave out --port."
        ) from None
    # Without this option, each answer would be delayed by 40 ms.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


class _Guard:
    """Middleware that checks each request's host, origin, token and size.

    Any site in the browser can send to this port, or point its own name at this machine. A cookie
    would go to every port here, so the token travels in the address or in a header.
    """

    def __init__(self, app: ASGIApp, token: str) -> None:
        self._app = app
        self._token = token.encode()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        refusal = self._refusal(Request(scope))
        await (PlainTextResponse(*refusal) if refusal else self._app)(scope, receive, with_headers)

    def _refusal(self, request: Request) -> tuple[str, int] | None:
        """Return the message and status with which to refuse a request, or None to admit it."""
        headers = request.headers
        host = headers.get("host", "")
        if not _THIS_MACHINE.fullmatch(host):
            return f"This server answers only at {_LOOPBACK} or localhost. {_HOW_TO_FORWARD}", 403
        if headers.get("origin", f"http://{host}") != f"http://{host}":
            return f"This server answers only its own page, with no proxy. {_HOW_TO_FORWARD}", 403
        token = headers.get("authorization", "").removeprefix("Bearer ")
        if not secrets.compare_digest(
            (token or request.query_params.get("token", "")).encode(), self._token
        ):
            return "Open the whole address that `fleetline serve` printed.", 403
        # The length that a request states is all that the server will read of it.
        if "transfer-encoding" in headers or int(headers.get("content-length", 0)) > _MOST_BYTES:
            return f"A request must state its length, of {_MOST_BYTES:,} bytes at most.", 413
        return None
