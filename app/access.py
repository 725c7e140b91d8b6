"""Authentication, roles and quotas: who is calling, and whether they may. Without keys, only this machine may call."""

import asyncio
import time
from collections.abc import Callable
from ipaddress import ip_address
from typing import Annotated, Any, TypeVar
from urllib.parse import urlsplit

from fastapi import Depends, Request
from fastapi.security import HTTPBearer
from starlette.types import ASGIApp, Receive, Scope, Send

from app import problems
from app.middleware import route_path
from app.service import Service
from estimation.errors import Problem
from store import keys, usage
from store.keys import Caller, Role

Value = TypeVar("Value")

_SCORING_ROUTE = "/v1/jobs/{job_id}/predict"
_READER_ROUTES = ("/v1/jobs", "/v1/datasets", "/v1/aliases")
_STORING_ROUTES = ("/v1/jobs", "/v1/batches", "/v1/datasets", "/v1/datasets/{dataset_id}/rows")
"""A POST to one of these adds to its owner's storage."""
_ROLE_RIGHTS: dict[str, str] = {Role.READER: "read jobs, datasets and aliases, and score", Role.SCORER: "score"}

_PROXY_HEADERS = (b"forwarded", b"x-real-ip", b"via")
_MAKE_A_KEY = "Make a key first with `estimand keys create NAME`, or set ESTIMAND_AUTH=off behind a gateway."


async def authorize(request: Request) -> str:
    """The owner for whom the request acts. Refuses a bad key, a route outside the key's role, and a used-up quota."""
    service: Service = request.app.state.service
    settings, store = service.settings, service.store
    caller = await _identify(service, request)
    if limit := settings.max_requests_per_minute:
        await asyncio.to_thread(usage.count_request, store, caller.digest, limit)
    verb, route = request.method, request.scope["route"].path
    if not _role_allows(caller.role, verb, route):
        detail = f"This key has the role {caller.role}, which may only {_ROLE_RIGHTS[caller.role]}. Use a writer's key."
        raise Problem("forbidden", detail)
    if settings.max_owner_bytes and verb == "POST" and route in _STORING_ROUTES:
        await asyncio.to_thread(usage.require_free_space, store, caller.name)
    return caller.name


class _KeyScheme(HTTPBearer):
    """One dependency that both authorizes a request and declares the bearer key in the OpenAPI schema."""

    async def __call__(self, request: Request) -> str:  # type: ignore[override]
        return await authorize(request)


_KEY = _KeyScheme(scheme_name="key", description="Needed once `estimand keys create` has been run.")
Owner = Annotated[str, Depends(_KEY)]


async def _identify(service: Service, request: Request) -> Caller:
    if service.settings.auth == "off" or not await _keys_exist(service):
        return keys.ANONYMOUS
    scheme, _, key = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() != "bearer" or not key:
        raise Problem("unauthorized", 'This service needs a key. Send it in the header "Authorization: Bearer KEY".')
    caller = await _look_up(service, keys.identify, key.strip())
    if caller is None:
        raise Problem("unauthorized", "This key is unknown or revoked. `estimand keys create NAME` makes a new one.")
    if caller.expires_at is not None and caller.expires_at <= time.time():
        raise Problem("unauthorized", "This key has expired. `estimand keys create NAME` makes a new one.")
    return caller


def _role_allows(role: str, verb: str, route: str) -> bool:
    """Whatever is not listed is for writers only, so a new route starts out closed."""
    if role == Role.WRITER or (verb == "POST" and route == _SCORING_ROUTE):
        return True
    return role == Role.READER and verb == "GET" and route.startswith(_READER_ROUTES)


async def _keys_exist(service: Service) -> bool:
    if not service.keys_exist and await _look_up(service, keys.any_made):
        service.keys_exist = True
    return service.keys_exist


async def _look_up(service: Service, query: Callable[..., Value], *arguments: Any) -> Value:
    """On SQLite, a lookup by `Database.read_row` takes less time than handing it to a thread would."""
    if service.store.database.is_sqlite:
        return query(service.store, *arguments)
    return await asyncio.to_thread(query, service.store, *arguments)


def is_loopback(host: str) -> bool:
    try:
        return host.lower() == "localhost" or ip_address(host).is_loopback
    except ValueError:
        return False


class LocalOnlyMiddleware:
    """While no key exists, refuses other sites' pages, DNS rebinding, and requests that came through a proxy."""

    def __init__(self, app: ASGIApp, service: Service) -> None:
        self._app, self._service = app, service

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        handler, service = self._app, self._service
        try:
            if not service.keys_exist and (detail := self._not_local(scope)) and not await _keys_exist(service):
                raise problems.Refusal(403, "unauthorized", detail)
        except Problem as problem:
            handler = problems.reply(problem)
        await handler(scope, receive, send)

    def _not_local(self, scope: Scope) -> str | None:
        """Why the request may come from elsewhere, if it may."""
        headers = {name: value.decode("latin-1") for name, value in scope["headers"]}
        host, origin = headers.get(b"host", "localhost"), headers.get(b"origin")
        if not is_loopback(_host_name(host)):
            return f"Until a key exists, this service answers only to localhost. {_MAKE_A_KEY}"
        # A proxy on this machine may rewrite Host to loopback. By default nginx shows itself only by using HTTP/1.0.
        has_proxy_header = any(name in _PROXY_HEADERS or name.startswith(b"x-forwarded-") for name in headers)
        if (has_proxy_header or scope["http_version"] == "1.0") and route_path(scope).startswith("/v1"):
            return f"Until a key exists, this service refuses requests through a proxy, and HTTP/1.0. {_MAKE_A_KEY}"
        allowed = self._service.settings.cors_origins
        if origin not in (None, f"http://{host}", f"https://{host}", *allowed) and "*" not in allowed:
            return "Pages from other origins may not use this service. List this one in ESTIMAND_CORS_ORIGINS."
        return None


def _host_name(host: str) -> str:
    try:
        return "" if "@" in host else urlsplit(f"//{host}").hostname or ""
    except ValueError:
        return ""
