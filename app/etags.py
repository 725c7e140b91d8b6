"""Conditional requests for what never changes: a dataset's rows, and an ended job with its tables and plots."""

import hashlib

from fastapi import Request, Response

import estimation


def headers(request: Request, *identity: str) -> dict[str, str]:
    """The caching headers of the reply to this query about this thing.

    The tag is weak because the reply may be compressed. A cache must ask again each time, since the thing may have
    been deleted, the key revoked, or an alias in the path moved.
    """
    parts = (estimation.__version__, *identity, request.scope["query_string"])
    tag = hashlib.blake2b(repr(parts).encode(), digest_size=16).hexdigest()
    return {"ETag": f'W/"{tag}"', "Cache-Control": "private, no-cache"}


def not_modified(request: Request, caching: dict[str, str]) -> Response | None:
    """A 304 if the caller has this version already. Check first that the thing exists and is the caller's."""
    known = [
        tag.strip().removeprefix("W/") for line in request.headers.getlist("if-none-match") for tag in line.split(",")
    ]
    return Response(None, 304, caching) if caching["ETag"].removeprefix("W/") in known or "*" in known else None
