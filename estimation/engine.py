"""The way into the estimation: accept a request, then run it."""

import importlib
import pkgutil
import secrets
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from importlib.metadata import version
from typing import Any

import orjson
import pyarrow as pa

import estimation
from estimation.contract.answer import respond
from estimation.contract.context import Context
from estimation.contract.host import Catalog, Host
from estimation.contract.parts import Advance, Parts
from estimation.contract.request import DataRequest, Preview
from estimation.contract.result import Json, Result, plain
from estimation.grouped import respond_by_groups
from estimation.limits import enforcing
from estimation.numerics.jit import Share, compile_all
from estimation.registry import METHODS


@dataclass(frozen=True)
class Accepted:
    request: Json
    """As it was sent, with the seed filled in."""
    datasets: list[str]
    jobs: list[str]


def accept(body: Any, catalog: Catalog) -> Accepted:
    """Refuse what the request and its dataset's columns show to be wrong."""
    with enforcing(catalog.limits):
        request, preview = METHODS.read(body), Preview(catalog, METHODS)
        request.check(preview)
    if request.is_random and getattr(request, "seed", 0) is None:
        body = body | {"seed": secrets.randbelow(2**31)}
    return Accepted(body, list(dict.fromkeys(preview.datasets)), list(dict.fromkeys(preview.jobs)))


def run(body: Json, host: Host) -> Result | Parts:
    """Run an accepted request, or say how it splits into parts."""
    with enforcing(host.limits):
        request, context = METHODS.read(body), Context(host, METHODS)
        if isinstance(request, DataRequest) and request.by:
            answer = respond_by_groups(request, context)
        else:
            answer = respond(request, context)
    return _finished(answer, body, host) if isinstance(answer, Result) else _limited(answer, body, host)


def warm_up(share: Share | None = None) -> None:
    """Import every module and compile every kernel, so that no request waits for either."""
    for module in pkgutil.walk_packages(estimation.__path__, "estimation."):
        importlib.import_module(module.name)
    compile_all(share)


@cache
def versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("numpy", "scipy", "numba", "pyarrow")}
    return {"estimand": estimation.__version__} | libraries


def _finished(result: Result, body: Json, host: Host) -> Result:
    """A plot has thousands of points, which orjson makes plain several times as fast as `plain` would."""
    plots = orjson.loads(orjson.dumps(result.plots, plain, orjson.OPT_NON_STR_KEYS))
    warnings = [notice.completed(body, host.job_id) for notice in result.warnings]
    return replace(result, plots=plots, warnings=warnings, state=plain(result.state))


def _limited(parts: Parts, body: Json, host: Host) -> Parts:
    def run_part(number: int, advance: Advance) -> pa.Table:
        with enforcing(host.limits):
            return parts.run(number, advance)

    def combine(tables: Sequence[pa.Table]) -> Result:
        with enforcing(host.limits):
            return _finished(parts.combine(tables), body, host)

    return replace(parts, run=run_part, combine=combine)
