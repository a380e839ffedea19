"""Admit only requests from the page that was opened at the printed address."""

import re
import secrets

from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

LOOPBACK = "127.0.0.1"
MOST_BYTES = 64_000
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


class Guard:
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
            return f"This server answers only at {LOOPBACK} or localhost. {_HOW_TO_FORWARD}", 403
        if headers.get("origin", f"http://{host}") != f"http://{host}":
            return f"This server answers only its own page, with no proxy. {_HOW_TO_FORWARD}", 403
        token = headers.get("authorization", "").removeprefix("Bearer ")
        if not secrets.compare_digest(
            (token or request.query_params.get("token", "")).encode(), self._token
        ):
            return "Open the whole address that `fleetline serve` printed.", 403
        # The length that a request states is all that the server will read of it.
        if "transfer-encoding" in headers or int(headers.get("content-length", 0)) > MOST_BYTES:
            return f"A request must state its length, of {MOST_BYTES:,} bytes at most.", 413
        return None
