"""Every refusal as `application/problem+json` (RFC 9457)."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from http import HTTPStatus

import orjson
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.routing import Match

from estimation.errors import Code, Problem, quoted, shortened
from store.failures import reason
from store.jobs import TooManyJobs
from store.usage import RateLimitExceeded, StorageQuotaExceeded
from worker.logs import log

MEDIA_TYPE = "application/problem+json"

_STATUSES: dict[Code, int] = {
    "unauthorized": 401,
    "forbidden": 403,
    "not_found": 404,
    "conflict": 409,
    "internal": 500,
    "unavailable": 503,
    "storage_full": 507,
}
_PLACES = {"header": "header", "body": "field"}
_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "5"}, 503: {"Retry-After": "2"}}


class Refusal(Problem):
    """A problem whose status is not the usual one for its code."""

    def __init__(self, status: int, code: Code, detail: str) -> None:
        super().__init__(code, detail)
        self.status = status


@contextmanager
def limits_as_too_large() -> Iterator[None]:
    try:
        yield
    except Problem as problem:
        if problem.code == "limit_exceeded":
            raise Refusal(413, problem.code, problem.detail) from None
        raise


def reply(problem: Problem, headers: Mapping[str, str] | None = None, **more: object) -> Response:
    status = _status(problem)
    if isinstance(problem, RateLimitExceeded):
        headers = {"Retry-After": str(problem.retry_after)}
    body = {
        "type": "about:blank",
        "title": HTTPStatus(status).phrase,
        "status": status,
        "code": problem.code,
        "detail": problem.detail.encode(errors="replace").decode(),
    }
    return Response(orjson.dumps(body | more), status, {**_HEADERS.get(status, {}), **(headers or {})}, MEDIA_TYPE)


def _status(problem: Problem) -> int:
    match problem:
        case Refusal():
            return problem.status
        case TooManyJobs() | RateLimitExceeded():
            return 429
        case StorageQuotaExceeded():
            return 413
    return _STATUSES.get(problem.code, 422)


def install(app: FastAPI) -> None:
    @app.exception_handler(Problem)
    async def refused(_: Request, problem: Problem) -> Response:
        if problem.code in ("unavailable", "storage_full", "internal"):
            log.warning(problem.code, reason=reason(problem))
        return reply(problem)

    @app.exception_handler(RequestValidationError)
    async def invalid(_: Request, error: RequestValidationError) -> Response:
        return reply(Problem("invalid_request", " ".join(map(_describe, error.errors()[:5]))))

    @app.exception_handler(ClientDisconnect)
    async def disconnected(_: Request, __: ClientDisconnect) -> Response:
        return reply(Refusal(400, "invalid_request", "The connection closed before the body ended."))

    @app.exception_handler(HTTPException)
    async def unrouted(request: Request, error: HTTPException) -> Response:
        code: Code = "not_found" if error.status_code == 404 else "invalid_request"
        detail = f"There is no route {request.method} {shortened(request.scope['path'])}. The routes are at /docs."
        headers = {"Allow": _allowed_verbs(request)} if error.status_code == 405 else error.headers
        return reply(Refusal(error.status_code, code, detail), headers)


def _allowed_verbs(request: Request) -> str:
    """The verbs of every route on the request's path. Starlette names only those of the first."""
    scope = {name: request.scope.get(name, "") for name in ("type", "path", "root_path", "headers")}
    verbs = [
        verb
        for verb in ("GET", "POST", "PUT", "DELETE")
        if any(route.matches(scope | {"method": verb})[0] is Match.FULL for route in request.app.routes)
    ]
    return ", ".join(verbs).replace("GET", "GET, HEAD")


def _describe(fault: Mapping) -> str:
    place, *names = fault["loc"]
    message = fault["msg"].removeprefix("Value error, ").rstrip(".")
    if not names:
        return f"{message}."
    what = f"{_PLACES.get(place, 'parameter')} {quoted(names[:1])}"
    return f"This route has no {what}." if fault["type"] == "extra_forbidden" else f"The {what}: {message}."
