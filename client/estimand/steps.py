"""One HTTP exchange with its retries, written without any input or output.

An operation is a generator. It yields each `HttpCall` to make and each `Pause` to take, and is sent the reply or has
the failure thrown in. `Client` and `AsyncClient` differ only in how they perform those steps.
"""

import random
import time
from collections.abc import Generator
from dataclasses import dataclass, field
from email.utils import mktime_tz, parsedate_tz
from typing import Any, TypeVar

import httpx

from estimand.errors import EstimandError

T = TypeVar("T")
Json = dict[str, Any]

_BUSY_STATUSES = (429, 503)
_GATEWAY_STATUSES = (502, 504)
_NEVER_SENT = (httpx.ConnectError, httpx.ConnectTimeout, httpx.PoolTimeout)
_LONGEST_PAUSE = 120


@dataclass(frozen=True)
class HttpCall:
    method: str
    path: str
    options: Json = field(default_factory=dict)
    """Arguments of httpx's `request`."""
    repeatable: bool = True
    """Whether it may be sent again when the service could already have acted on it."""


@dataclass(frozen=True)
class Pause:
    seconds: float


Operation = Generator[HttpCall | Pause, Any, T]


@dataclass(frozen=True)
class Config:
    """What every operation needs to know of its client."""

    url: str
    retries: int
    shows_progress: bool


def exchange(config: Config, call: HttpCall) -> Operation[httpx.Response]:
    """A successful reply. The call is repeated where that is safe and could help."""
    attempt = 0
    while True:
        pause: float | None = min(0.25 * 2**attempt, 15) * random.uniform(0.75, 1.25)
        try:
            reply: httpx.Response = yield call
        except httpx.RequestError as failure:
            error = EstimandError("unreachable", f"No reply from {config.url}: {failure or type(failure).__name__}")
            error.__cause__ = failure
            in_transit = isinstance(failure, httpx.TimeoutException | httpx.NetworkError | httpx.RemoteProtocolError)
            may_repeat = isinstance(failure, _NEVER_SENT) or (call.repeatable and in_transit)
        else:
            if reply.is_success:
                return reply
            error = _refusal(reply)
            may_repeat = reply.status_code in _BUSY_STATUSES + _GATEWAY_STATUSES * call.repeatable
            pause = _retry_after(reply) if "Retry-After" in reply.headers else pause
        if not may_repeat or attempt == config.retries or pause is None:
            raise error
        yield Pause(pause)
        attempt += 1


def fetch(config: Config, call: HttpCall) -> Operation[Json]:
    """The JSON object of a successful reply."""
    reply = yield from exchange(config, call)
    if (body := _object(reply)) is None:
        raise _not_estimand(reply)
    return body


def _object(reply: httpx.Response) -> Json | None:
    try:
        body = reply.json()
    except ValueError:
        return None
    return body if isinstance(body, dict) else None


def _refusal(reply: httpx.Response) -> EstimandError:
    problem = _object(reply) or {}
    if "code" in problem and "detail" in problem:
        return EstimandError(problem["code"], problem["detail"], reply.status_code)
    return _not_estimand(reply)


def _not_estimand(reply: httpx.Response) -> EstimandError:
    detail = f"The reply to {reply.url.path} is not one of estimand's ({reply.status_code} {reply.reason_phrase})."
    return EstimandError("bad_reply", f"{detail} Check the address, and any gateway before it.", reply.status_code)


def _retry_after(reply: httpx.Response) -> float | None:
    """The seconds that the reply asks for, as a number or a date. None if that is too long to wait here."""
    asked = reply.headers["Retry-After"]
    try:
        seconds = float(asked)
    except ValueError:
        seconds = mktime_tz(date) - time.time() if (date := parsedate_tz(asked)) else 1
    return max(seconds, 0) if seconds <= _LONGEST_PAUSE else None
