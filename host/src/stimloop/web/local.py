"""A server of one page, which only that page, with the token, can ask for more than its files."""

import asyncio
import contextlib
import ipaddress
import os
import secrets
import socket
import threading
from collections.abc import Awaitable, Callable, Iterator
from urllib.parse import urlsplit

from aiohttp import web

from stimloop.errors import InputError

_LARGEST_REQUEST_BYTES = 16_000_000
_TYPES = {
    "html": "text/html",
    "css": "text/css",
    "js": "text/javascript",
    "svg": "image/svg+xml",
    "webmanifest": "application/manifest+json",
}
_HEADERS = {
    "Content-Security-Policy": "frame-ancestors 'none'",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


class LocalServer:
    def __init__(self, listener: socket.socket, files: dict[str, bytes]) -> None:
        self._listener = listener
        self._token = secrets.token_urlsafe(24)
        self._files = files
        self._loop = asyncio.new_event_loop()
        self._ending = asyncio.Event()
        host, port = listener.getsockname()[:2]
        self.url = f"http://{f'[{host}]' if ':' in host else host}:{port}/#token={self._token}"

    @contextlib.contextmanager
    def serving(self) -> Iterator[None]:
        def serve() -> None:
            with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
                runner.run(self._serve())

        thread = threading.Thread(target=serve, daemon=True)
        thread.start()
        try:
            yield
        finally:
            self._loop.call_soon_threadsafe(self._ending.set)
            thread.join(5)

    def _routes(self) -> list[web.RouteDef]:
        raise NotImplementedError

    def _check_token(self, given: str) -> None:
        if not secrets.compare_digest(given.encode(errors="replace"), self._token.encode()):
            raise web.HTTPForbidden(text="The token is wrong.")

    async def _serve(self) -> None:
        app = web.Application(middlewares=[self._guard], client_max_size=_LARGEST_REQUEST_BYTES)
        app.add_routes([*self._routes(), web.get("/{name:[^/]*}", self._file)])
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.2)
        await runner.setup()
        await web.SockSite(runner, self._listener).start()
        await self._ending.wait()
        await runner.cleanup()

    @web.middleware
    async def _guard(
        self, request: web.Request, handler: Callable[[web.Request], Awaitable[web.StreamResponse]]
    ) -> web.StreamResponse:
        # Under a name, a stranger's site could point that name here, and so be of our origin.
        if not _is_address(request.host):
            raise web.HTTPForbidden(text="Use the address that `stimloop view` printed.")
        own = f"http://{request.host}"
        only_reads = request.method in ("GET", "HEAD") and request.path != "/board"
        if request.headers.get("Origin", own if only_reads else None) != own:
            raise web.HTTPForbidden(text="Only stimloop's own page may ask.")
        return await handler(request)

    async def _file(self, request: web.Request) -> web.StreamResponse:
        name = request.match_info["name"] or "index.html"
        if name not in self._files:
            raise web.HTTPNotFound
        kind = _TYPES[name.rpartition(".")[2]]
        return web.Response(body=self._files[name], content_type=kind, headers=_HEADERS)


def _is_address(host: str) -> bool:
    try:
        name = urlsplit(f"//{host}").hostname or ""
        return name == "localhost" or bool(ipaddress.ip_address(name))
    except ValueError:
        return False


def listen(host: str, port: int) -> socket.socket:
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        raise InputError(
            f"--host is {host!r}, but must be one of this PC's IP addresses."
        ) from None
    if address.is_unspecified:
        raise InputError("--host must be the one address at which the phone finds this PC.")
    family = socket.AF_INET6 if address.version == 6 else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise InputError(
            f"cannot listen at {host}, port {port}: {cause}. Choose another."
        ) from None
