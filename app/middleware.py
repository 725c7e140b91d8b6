"""What happens to every request: its id, log line and metrics, the root path, HEAD, and compression.

These are plain ASGI classes, because scoring has about a millisecond for all of HTTP.
"""

import re
import secrets
import time
from contextlib import suppress
from http import HTTPMethod

from starlette.datastructures import Headers
from starlette.middleware.gzip import DEFAULT_EXCLUDED_CONTENT_TYPES, GZipMiddleware
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from structlog.contextvars import bound_contextvars

from app import problems
from app.metrics import Metrics
from estimation.errors import Problem
from worker.logs import log

COMPRESS_FROM_BYTES = 1_000
COMPRESSION_LEVEL = 1
"""On tables of numbers, higher levels take several times as long and save only a tenth more."""

_PROBES = ("/healthz", "/readyz", "/metrics")
_REQUEST_ID = re.compile(r"[A-Za-z0-9._-]{1,64}")
_STORED_ID = re.compile(r"[a-z]+_[0-9a-f]{32}")
_ALREADY_COMPRESSED = ("application/vnd.apache.parquet",)


def route_path(scope: Scope) -> str:
    """The request's path without the root path."""
    return scope["path"].removeprefix(scope.get("root_path", ""))


class RequestLogMiddleware:
    """Gives each request an id, a line in the log and a place in the metrics, and a reply even if its route crashes."""

    def __init__(self, app: ASGIApp, metrics: Metrics) -> None:
        self._app, self._metrics = app, metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        given = Headers(scope=scope).get("x-request-id", "")
        request_id = given if _REQUEST_ID.fullmatch(given) else secrets.token_hex(8)
        verb, began, status = scope["method"], time.perf_counter(), 0

        async def send_with_headers(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                added = [(b"x-request-id", request_id.encode()), (b"x-content-type-options", b"nosniff")]
                message = {**message, "headers": [*message.get("headers", ()), *added]}
            await send(message)

        if verb == "HEAD":
            scope = {**scope, "method": "GET"}  # A copy, since the server goes by the original to leave out the body.
        with bound_contextvars(request_id=request_id):
            try:
                if verb == "HEAD":
                    await _answer_head(self._app, scope, receive, send_with_headers)
                else:
                    await self._app(scope, receive, send_with_headers)
            except Exception:
                log.exception("request_crashed")
                if not status:
                    fault = Problem("internal", f"estimand met a fault of its own. The log has it under {request_id}.")
                    await problems.reply(fault)(scope, receive, send_with_headers)
            self._record(scope, verb, status, time.perf_counter() - began)

    def _record(self, scope: Scope, verb: str, status: int, seconds: float) -> None:
        """The route's pattern is recorded, never its path or query, which hold the caller's own words."""
        route = getattr(scope.get("route"), "path", "other")
        method = verb if verb in HTTPMethod.__members__ else "other"
        self._metrics.record_reply(method, route, status, seconds)
        ids = {
            name: value
            for name, value in (scope.get("path_params", {}) | scope.get("state", {})).items()
            if name in ("job_id", "dataset_id") and status != 404 and _STORED_ID.fullmatch(value)
        }
        write = log.debug if route in _PROBES else log.info
        write("request", method=method, route=route, status=status, ms=round(1_000 * seconds, 1), **ids)


class _HeadersSent(BaseException):
    """Stops a streamed reply to HEAD. It is no `Exception`, so that no handler on the way takes it for a fault."""


async def _answer_head(app: ASGIApp, scope: Scope, receive: Receive, send: Send) -> None:
    """Run the GET route as far as its headers."""

    async def send_headers_only(message: Message) -> None:
        if message["type"] == "http.response.start":
            await send(message)
            await send({"type": "http.response.body"})
        elif message.get("more_body"):
            raise _HeadersSent

    try:
        await app(scope, receive, send_headers_only)
    except* _HeadersSent:
        pass


class RootPathMiddleware:
    """Serves the routes under a proxy's sub-path, whether or not the proxy strips it from the requests."""

    def __init__(self, app: ASGIApp, root_path: str) -> None:
        self._app, self._root_path = app, root_path

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        scope["root_path"] = root = self._root_path
        if not f"{scope['path']}/".startswith(f"{root}/"):
            scope["path"] = root + scope["path"]
        await self._app(scope, receive, send)


class CompressionMiddleware:
    """Starlette's gzip, for callers that accept it. Events, images and Parquet files are left as they are."""

    def __init__(self, app: ASGIApp) -> None:
        excluded = (*DEFAULT_EXCLUDED_CONTENT_TYPES, *_ALREADY_COMPRESSED)
        self._gzip = GZipMiddleware(app, COMPRESS_FROM_BYTES, COMPRESSION_LEVEL, exclude_content_types=excluded)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        # Starlette looks only for the word "gzip", which would misread "gzip;q=0" and "*".
        if offered := [value for name, value in scope["headers"] if name == b"accept-encoding"]:
            chosen = b"gzip" if _accepts_gzip(b",".join(offered)) else b"identity"
            others = [header for header in scope["headers"] if header[0] != b"accept-encoding"]
            scope["headers"] = [*others, (b"accept-encoding", chosen)]
        await self._gzip(scope, receive, send)


def _accepts_gzip(accept_encoding: bytes) -> bool:
    weights = {}
    for item in accept_encoding.lower().replace(b" ", b"").split(b","):
        coding, _, weight = item.partition(b";q=")
        with suppress(ValueError):
            weights[coding] = float(weight or 1)
    return weights.get(b"gzip", weights.get(b"*", 0)) > 0
