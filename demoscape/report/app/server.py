"""Solara's server, kept to this machine: it answers no other, and calls no other."""

import os
import socket
import threading
import warnings
import webbrowser
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from demoscape.runtime.faults import refusal

_USUAL_PORT = 8765
_SCRIPTS = "/_solara/cdn/"
_SETTINGS = {
    "SOLARA_APP": "demoscape.report.app.page",
    "SOLARA_MODE": "production",
    "SOLARA_TELEMETRY_MIXPANEL_ENABLE": "false",
    "SOLARA_ASSETS_PROXY": "true",
    "SOLARA_THEME_SHOW_BANNER": "false",
    "SOLARA_THEME_LOADER": "plain",
    "SOLARA_KERNEL_CULL_TIMEOUT": "30m",  # a tab that has lost touch gives back its memory
    "SOLARA_SERVER_HTTP_GZIP": "false",
}


@contextmanager
def listening(port: int | None) -> Iterator[socket.socket]:
    if port is not None and not 0 <= port <= 65535:
        raise refusal("port", f"{port} is out of range", "Give a number from 1024 to 65535.")
    try:
        door = socket.create_server(("127.0.0.1", _USUAL_PORT if port is None else port))
    except OSError as error:
        if port is not None:
            cause = f"{port} cannot be used ({os.strerror(error.errno or 0)})"
            raise refusal("port", cause, "Give another, or leave it out.") from None
        door = socket.create_server(("127.0.0.1", 0))
    with door:
        yield door


class _LocalOnly:
    """Another site in the same browser must not read the page, which may show a user's data."""

    def __init__(self, inner: Any, port: int, scripts: Path) -> None:
        self.inner, self.scripts = inner, scripts
        self.hosts = {f"{name}:{port}".encode() for name in ("127.0.0.1", "localhost")}

    def _allows(self, scope: dict[str, Any]) -> bool:
        headers, path = dict(scope["headers"]), scope["path"]
        host = headers.get(b"host", b"")
        if host not in self.hosts or headers.get(b"origin", b"http://" + host) != b"http://" + host:
            return False
        # Solara would fetch from the internet any script that is not installed.
        return not path.startswith(_SCRIPTS) or os.path.isfile(self.scripts / path[len(_SCRIPTS) :])

    async def __call__(self, scope: dict[str, Any], receive: Any, send: Any) -> None:
        if scope["type"] == "lifespan" or self._allows(scope):
            await self.inner(scope, receive, send)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close"})
        else:
            await send({"type": "http.response.start", "status": 403, "headers": []})
            await send({"type": "http.response.body", "body": b"Not served here."})


def serve(door: socket.socket, browser: bool) -> None:
    os.environ.update(_SETTINGS)  # Solara reads them as it is imported
    import uvicorn
    from solara.server import settings, starlette

    warnings.filterwarnings("ignore", "Cookies with samesite")  # loopback needs no https
    port = door.getsockname()[1]
    address = f"http://127.0.0.1:{port}"

    class Server(uvicorn.Server):
        async def startup(self, sockets: list[socket.socket] | None = None) -> None:
            await super().startup(sockets)
            print(f"The app is at {address}  Ctrl-C stops it.", flush=True)
            if browser:
                threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()

    site = _LocalOnly(starlette.app, port, settings.assets.proxy_cache_dir)
    config = uvicorn.Config(site, log_level="warning", timeout_graceful_shutdown=2)
    with suppress(KeyboardInterrupt):
        Server(config).run([door])
