"""Serves the review page, the tiles that it draws, and the saving of its labels."""

import math
import socket
from collections.abc import Awaitable, Callable
from importlib import resources

from aiohttp import web

from stimloop.errors import StimloopError
from stimloop.recordings import Interval
from stimloop.recordings.reviewing import Review
from stimloop.review.labelling import ChangedElsewhere
from stimloop.review.viewed import Viewed
from stimloop.web.files import page_files
from stimloop.web.local import LocalServer

_SHARED_FILES = ("alarm.js", "dom.js", "icon.svg")
_HIGHEST_LEVEL = 32
_MOST_TILES = 1 << 29

_Handler = Callable[[web.Request], Awaitable[web.Response]]


class ReviewServer(LocalServer):
    """It answers one request at a time, so a save never meets a read."""

    def __init__(self, viewed: Viewed, listener: socket.socket) -> None:
        shared = {name: page_files()[name] for name in _SHARED_FILES}
        own = resources.files(__package__) / "page"
        super().__init__(
            listener, shared | {file.name: file.read_bytes() for file in own.iterdir()}
        )
        self._viewed = viewed

    def _routes(self) -> list[web.RouteDef]:
        return [
            web.get("/review/recording", self._guarded(self._recording)),
            web.get("/review/tile", self._guarded(self._tile)),
            web.put("/review/labels", self._guarded(self._save)),
        ]

    def _guarded(self, handler: _Handler) -> _Handler:
        async def answer(request: web.Request) -> web.Response:
            self._check_token(request.headers.get("X-Token", ""))
            try:
                response = await handler(request)
            except ChangedElsewhere as error:
                raise web.HTTPConflict(text=str(error)) from None
            except (StimloopError, OSError) as error:
                raise web.HTTPInternalServerError(text=str(error)) from None
            except (ValueError, KeyError, TypeError, IndexError, OverflowError):
                raise web.HTTPBadRequest(text="The request is malformed.") from None
            response.headers["Cache-Control"] = "no-store"
            return response

        return answer

    async def _recording(self, request: web.Request) -> web.Response:
        since_s = float(request.query["since_s"]) if "since_s" in request.query else None
        return web.json_response(self._viewed.describe(since_s))

    async def _tile(self, request: web.Request) -> web.Response:
        channel, level, number = (int(request.query[key]) for key in ("channel", "level", "number"))
        if (
            channel < 0
            or not 0 <= level <= _HIGHEST_LEVEL
            or not 0 <= number << level < _MOST_TILES
        ):
            raise ValueError
        tiles = self._viewed.tiles[channel]
        if "top_hz" not in request.query:
            tile, is_whole = tiles.trace(level, number)
        elif (top_hz := float(request.query["top_hz"])) >= 20:
            tile, is_whole = tiles.spectrum(level, number, top_hz), True
        else:
            raise ValueError
        return web.Response(body=tile.astype("<f4").tobytes(), status=200 if is_whole else 202)

    async def _save(self, request: web.Request) -> web.Response:
        asked = await request.json()
        review = Review(_spans(asked["rejected"]), asked["finished"] is True)
        version = self._viewed.save(_spans(asked["seizures"]), review, asked["version"])
        return web.json_response({"version": version})


def _spans(pairs: list[list[float]]) -> tuple[Interval, ...]:
    if not all(0 <= onset_s < end_s < math.inf for onset_s, end_s in pairs):
        raise ValueError
    return tuple(Interval(onset_s, round(end_s - onset_s, 9)) for onset_s, end_s in pairs)
