"""The `Prefer` header (RFC 7240). Several lines count as one, and a preference that is not understood is ignored."""

import re
from typing import Annotated, NamedTuple

from fastapi import Header, Request

PreferWait = Annotated[
    str | None, Header(alias="prefer", description="`wait=SECONDS`: answer when the job ends, or after that long.")
]
PreferWaitOrReuse = Annotated[
    str | None,
    Header(
        alias="prefer",
        description="`wait=SECONDS`: answer when the job ends, or after that long. `reuse`: answer with your newest "
        "job that has the same request, if there is one.",
    ),
]
"""These two describe the header for OpenAPI. FastAPI would give only its first line, so routes call `of`."""

_WAIT = re.compile(r'(?:^|[,;])\s*wait\s*=\s*"?([0-9]+(?:\.[0-9]*)?)', re.IGNORECASE)
_REUSE = re.compile(r"(?:^|[,;])\s*reuse\s*(?:$|[,;])", re.IGNORECASE)


class Preferences(NamedTuple):
    wait_seconds: float
    reuse: bool


def of(request: Request) -> Preferences:
    header = ",".join(request.headers.getlist("prefer"))
    wait, longest = _WAIT.search(header), request.app.state.service.settings.max_wait_seconds
    return Preferences(min(float(wait[1]), longest) if wait else 0, _REUSE.search(header) is not None)
