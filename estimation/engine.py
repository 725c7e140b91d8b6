"""The way into the estimation: accept a request, then run it."""

import importlib
import pkgutil
import secrets
from collections import ChainMap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np
import orjson
import pyarrow as pa

import estimation
from estimation.contract.answer import add_model, respond
from estimation.contract.context import Context
from estimation.contract.earlier_jobs import EarlierJobs
from estimation.contract.fit import Fit
from estimation.contract.host import Catalog, Host, StoredJob
from estimation.contract.parts import Advance, Parts
from estimation.contract.request import Preview
from estimation.contract.result import Json, Result, plain
from estimation.errors import Problem, no_such
from estimation.grouped import grouping_of, respond_by_groups
from estimation.limits import enforcing
from estimation.notices import collecting
from estimation.numerics.jit import Share, compile_all
from estimation.postestimation.scoring import Scorer
from estimation.registry import METHODS

_SAME_ESTIMATE = 1e-4
"""Relative to an estimate and its standard error. An iterative fit may stop at a slightly different point."""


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
        request, context = METHODS.read(body), _context(host)
        if (grouping := grouping_of(request, context)) is None:
            answer = respond(request, context, with_model=True)
        else:
            answer = respond_by_groups(grouping, METHODS[request.method], body)
    return _finished(answer, body, host) if isinstance(answer, Result) else _limited(answer, body, host)


def scorer(job: str, host: Host) -> Scorer:
    """The job's model, ready to score rows. For a job that `needs_model`, build that first."""
    with enforcing(host.limits):
        Preview(host, METHODS).fit(job, "predict")
        return Scorer(_context(host), job)


def needs_model(job: StoredJob) -> bool:
    """Whether the job is a fit that was stored before fits had a model."""
    return METHODS.gives(job.request["method"], Fit) and not job.result.model


def build_model(job: str, host: Host) -> Mapping[str, pa.Table]:
    """The `Result.model` of such a job, from a refit on its dataset."""
    stored, context = host.job(job), Context(host, METHODS, quiet=True)
    with enforcing(host.limits), collecting(), np.errstate(all="ignore"):
        request = METHODS.read(stored.request)
        if (grouping := grouping_of(request, context)) is None:
            fit, result = context.fit(job, Fit), replace(stored.result, tables=ChainMap({}, stored.result.tables))
            add_model(fit, result)
            by_term = dict(zip(fit.terms, fit.estimates.tolist(), strict=True))
            estimates = [by_term.pop(row["term"], row["estimate"]) for row in result.estimates] + [*by_term.values()]
        else:
            answer = respond_by_groups(grouping, METHODS[request.method], stored.request)
            result = answer.run_all() if isinstance(answer, Parts) else answer
            estimates = [row["estimate"] for row in orjson.loads(orjson.dumps(result.envelope()))["estimates"]]
    _require_same_estimates(job, stored.result.estimates, estimates)
    return result.model


def group_plot(job: str, name: str, group: Json, host: Host) -> Json:
    """One group's plot, which is drawn by running the job's request for that group again."""
    with enforcing(host.limits):
        grouping = grouping_of(METHODS.read(host.request(job)), replace(_context(host), quiet=True))
        if grouping is None:
            raise Problem("invalid_request", f'Job {job} has no groups to plot. Leave "group" out.')
        answer = grouping.finished_answer(grouping.keys.number(group))
    if isinstance(answer, Problem):
        raise Problem(answer.code, f"This group has no plot, since it failed. {answer.detail}")
    if name not in answer.plots:
        raise Problem("not_found", no_such("plot of this group is", name, answer.plots))
    return _plain_plots(answer.plots)[name]


def warm_up(share: Share | None = None) -> None:
    """Import every module and compile every kernel, so that no request waits for either."""
    for module in pkgutil.walk_packages(estimation.__path__, "estimation."):
        importlib.import_module(module.name)
    compile_all(share)


@cache
def versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("numpy", "scipy", "numba", "pyarrow")}
    return {"estimand": estimation.__version__} | libraries


def _context(host: Host) -> Context:
    return Context(host, METHODS, given_jobs=EarlierJobs(host, METHODS, build_model))


def _require_same_estimates(job: str, stored: list[Json], refitted: list[float]) -> None:
    """A model that differed from the job's own estimates would give predictions that nobody has seen."""
    then, errors = (np.array([row[name] for row in stored], float) for name in ("estimate", "std_error"))
    tolerances = _SAME_ESTIMATE * (np.abs(then) + np.nan_to_num(errors))
    if len(then) != len(refitted) or (np.abs(then - np.array(refitted, float)) > tolerances).any():
        raise Problem(
            "conflict",
            f"This release fits the request of job {job} differently from the one that ran it, as after a correction. "
            "Post that request again, and use the new job.",
        )


def _plain_plots(plots: dict[str, Json]) -> dict[str, Json]:
    """A plot has thousands of points, which orjson makes plain several times as fast as `plain` would."""
    return orjson.loads(orjson.dumps(plots, plain, orjson.OPT_NON_STR_KEYS))


def _finished(result: Result, body: Json, host: Host) -> Result:
    plots = _plain_plots(result.plots)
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
