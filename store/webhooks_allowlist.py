"""Decides whether a webhook's URL lies under one of the prefixes that the operator allows."""

import re
from collections.abc import Iterable
from typing import NamedTuple
from urllib.parse import unquote

_URL = re.compile(
    r"(?P<scheme>https?)://(?P<host>[a-z0-9_.-]+|\[[0-9a-f:.]+\])(?::(?P<port>[0-9]{1,5}))?"
    r"(?P<path>/[a-z0-9\-._~%!$&'()*+,;=:@/]*)?(?P<query>\?[a-z0-9\-._~%!$&'()*+,;=:@/?]*)?",
    re.ASCII | re.IGNORECASE,
)
"""Stricter than RFC 3986, so that no two parsers disagree: no credentials, fragment, backslash or non-ASCII text."""
_DEFAULT_PORTS = {"http": 80, "https": 443}


class UrlParts(NamedTuple):
    origin: tuple[str, str, int]
    """The scheme, the host and the port."""
    segments: list[str]
    has_query: bool


def split_url(url: str) -> UrlParts | None:
    """None unless it is a plain HTTP URL, whose path no server could resolve to a different folder."""
    if not (match := _URL.fullmatch(url)):
        return None
    scheme = match["scheme"].lower()
    port = int(match["port"] or _DEFAULT_PORTS[scheme])
    segments = (match["path"] or "").rstrip("/").split("/")[1:]
    if not 0 < port < 2**16 or any(map(_may_leave_folder, segments)):
        return None
    return UrlParts((scheme, match["host"].lower(), port), segments, bool(match["query"]))


def is_allowed(url: str, prefixes: Iterable[str]) -> bool:
    parts = split_url(url)
    return parts is not None and any(
        prefix and prefix.origin == parts.origin and prefix.segments == parts.segments[: len(prefix.segments)]
        for prefix in map(split_url, prefixes)
    )


def _may_leave_folder(segment: str) -> bool:
    """Whether it is `.` or `..` in some server's reading: percent-encoded, with `;parameters`, or around a slash."""
    while (decoded := unquote(segment)) != segment:
        segment = decoded
    return any(part.partition(";")[0].strip("\0 \t\r\n") in (".", "..") for part in re.split(r"[/\\]", segment))
