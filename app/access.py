"""Who is calling. With no key made, only this machine's own programs and pages may."""

import asyncio
from ipaddress import ip_address
from typing import Annotated
from urllib.parse import urlsplit

from fastapi import Depends, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

from app import problems
from app.service import Service, TheService
from estimation.errors import Problem
from store import keys

_bearer = HTTPBearer(
    auto_error=False, scheme_name="key", description="Needed once `estimand keys create` has been run."
)


async def _owner(service: TheService, bearer: Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)]) -> str:
    if service.settings.auth == "off" or not await _keys_exist(service):
        return keys.NOBODY
    if bearer is None:
        raise Problem("unauthorized", 'This service needs a key. Send it in the header "Authorization: Bearer KEY".')
    if owner := await asyncio.to_thread(keys.owner_of, service.store, bearer.credentials):
        return owner
    raise Problem("unauthorized", "This key is unknown or revoked. `estimand keys create NAME` makes a new one.")


async def authorize(request: Request) -> str:
    return await _owner(request.app.state.service, await _bearer(request))


Owner = Annotated[str, Depends(_owner)]


async def _keys_exist(service: Service) -> bool:
    if not service.keys_exist and await asyncio.to_thread(keys.any_made, service.store):
        service.keys_exist = True
    return service.keys_exist


def is_loopback(host: str) -> bool:
    try:
        return host.lower() == "localhost" or ip_address(host).is_loopback
    except ValueError:
        return False


class LocalOnly:
    """Keeps other sites' pages, and names rebound to this machine, away from a service that asks for no key."""

    def __init__(self, app: ASGIApp, service: Service) -> None:
        self._app, self._service = app, service

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        answer = self._app
        try:
            if (detail := self._foreign(Headers(scope=scope))) and not await _keys_exist(self._service):
                raise problems.Refusal(403, "unauthorized", detail)
        except Problem as problem:
            answer = problems.reply(problem)
        await answer(scope, receive, send)

    def _foreign(self, headers: Headers) -> str | None:
        host, origin = headers.get("host", "localhost"), headers.get("origin")
        if not is_loopback(_host_name(host)):
            return (
                "Until a key exists, this service answers only to localhost. "
                "Run `estimand keys create NAME`, or set ESTIMAND_AUTH=off behind a gateway."
            )
        allowed = self._service.settings.cors_origins
        if origin not in (None, f"http://{host}", f"https://{host}", *allowed) and "*" not in allowed:
            return "Pages from other origins may not use this service. List this one in ESTIMAND_CORS_ORIGINS."
        return None


def _host_name(host: str) -> str:
    try:
        return "" if "@" in host else urlsplit(f"//{host}").hostname or ""
    except ValueError:
        return ""
