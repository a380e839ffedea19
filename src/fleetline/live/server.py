"""The public function `serve`, which serves a scenario's live page to this machine only."""

import os
import secrets
import socket
import threading
import webbrowser
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import uvicorn

from fleetline.errors import InputError
from fleetline.live.app import application
from fleetline.live.guard import LOOPBACK, Guard
from fleetline.live.session import Session
from fleetline.live.workbench import Workbench
from fleetline.model.progress import Progress, silent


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
        bench = Workbench(scenario, overrides or {}, period, progress)
        with serving(bench, listener, Path(out) if out else None) as address:
            on_ready(address)
            if browser:
                webbrowser.open(address)
            with suppress(KeyboardInterrupt):
                while True:  # Windows delivers Ctrl-C only between waits.
                    threading.Event().wait(0.5)


@contextmanager
def serving(bench: Workbench, listener: socket.socket, out: Path | None = None) -> Iterator[str]:
    """Run the server in a thread while the context lasts, and yield the page's address."""
    session = Session(bench, out)
    token = secrets.token_urlsafe(24)
    port = listener.getsockname()[1]
    app = Guard(application(session), token)
    # The access log is off, since addresses hold the token.
    config = uvicorn.Config(
        app, log_config=None, access_log=False, lifespan="off", ws="none", proxy_headers=False
    )
    server = uvicorn.Server(config)
    thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
    thread.start()
    try:
        yield f"http://{LOOPBACK}:{port}/?token={token}"
    finally:
        session.cancel()
        server.should_exit = True
        thread.join()


def listening(port: int = 0) -> socket.socket:
    """Return a socket that listens on the loopback address. Port 0 takes any that is free."""
    try:
        listener = socket.create_server((LOOPBACK, port))
    except (OSError, OverflowError) as error:
        raise InputError(
            f"Port {port} cannot be used ({error}). Give another, or leave out --port."
        ) from None
    # Without this option, each answer would be delayed by 40 ms.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
