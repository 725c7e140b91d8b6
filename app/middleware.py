"""Gives each request an id, a line in the log and a place in the metrics, and an answer even if its route breaks."""

import re
import secrets
import time
from http import HTTPMethod

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from structlog.contextvars import bound_contextvars

from app import problems
from app.metrics import Metrics
from estimation.errors import Problem
from worker.logs import log

_PROBES = ("/healthz", "/readyz", "/metrics")


class Observation:
    def __init__(self, app: ASGIApp, metrics: Metrics) -> None:
        self._app, self._metrics = app, metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        given = Headers(scope=scope).get("x-request-id", "")
        request_id = given if re.fullmatch(r"[A-Za-z0-9._-]{1,64}", given) else secrets.token_hex(8)
        began, status = time.perf_counter(), 0

        async def send_marked(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                marks = [(b"x-request-id", request_id.encode()), (b"x-content-type-options", b"nosniff")]
                message = {**message, "headers": [*message.get("headers", ()), *marks]}
            await send(message)

        with bound_contextvars(request_id=request_id):
            try:
                await self._app(scope, receive, send_marked)
            except Exception:
                log.exception("request_crashed")
                if not status:
                    fault = Problem("internal", f"estimand met a fault of its own. The log has it under {request_id}.")
                    await problems.reply(fault)(scope, receive, send_marked)
            self._record(scope, status, time.perf_counter() - began)

    def _record(self, scope: Scope, status: int, seconds: float) -> None:
        """The route's pattern is recorded, never its path or query, which hold the caller's own words."""
        route = getattr(scope.get("route"), "path", "other")
        method = scope["method"] if scope["method"] in HTTPMethod.__members__ else "other"
        self._metrics.replies.labels(method, route, status).inc()
        self._metrics.reply_seconds.labels(method, route).observe(seconds)
        ids = {
            name: value
            for name, value in (scope.get("path_params", {}) | scope.get("state", {})).items()
            if name in ("job_id", "dataset_id") and status != 404 and re.fullmatch(r"[a-z]+_[0-9a-f]{32}", value)
        }
        write = log.debug if route in _PROBES else log.info
        write("request", method=method, route=route, status=status, ms=round(1_000 * seconds, 1), **ids)
