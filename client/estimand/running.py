"""Operations that start, follow and stop jobs."""

import time
from asyncio import CancelledError
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from estimand.errors import EstimandError
from estimand.progress import ProgressBar
from estimand.replies import Alias, Dataset, DatasetLike, Job, JobLike, id_of, is_dataset
from estimand.resources import Labels, json_body, new_idempotency_key, path_of, query, read_table
from estimand.steps import Config, HttpCall, Json, Operation, fetch
from estimand.typed_calls import METHODS_ON_DATASETS

Subject = DatasetLike | Sequence[JobLike] | None

_PREVIEW_ROWS = 30
_LONG_POLL_SECONDS = 20
_REDRAW_SECONDS = 0.25
_TABLES_OF_EVERY_JOB = ("estimates", "tests", "warnings")


def run(
    config: Config,
    method: str,
    on: Subject = None,
    *,
    alias: str | None = None,
    label: Labels = None,
    reuse: bool = False,
    **fields: Any,
) -> Operation[Job]:
    """Run a method to its end, `on` a dataset, a fit or a list of fits. Ctrl-C cancels the job, unless it is shared.

    The fields are the request's; write `lambda_` for one that Python reserves. `alias` is moved to the job once it
    has succeeded. With `reuse`, an earlier job with the same request is returned if there is one.
    """
    posting, job = _posting(method, on, fields, alias, label, reuse), None
    try:
        job = yield from _job(config, _waiting(posting, _poll_seconds(config)))
        return (yield from _follow(config, job, None))
    except (KeyboardInterrupt, CancelledError):
        with suppress(EstimandError):
            if not reuse:  # Other callers may be waiting for a reused job.
                no_retries = replace(config, retries=0)
                # If the first reply never came, the same idempotency key finds the same job.
                yield from cancel(no_retries, job or (yield from _job(no_retries, posting)))
        raise


def submit(
    config: Config,
    method: str,
    on: Subject = None,
    *,
    alias: str | None = None,
    label: Labels = None,
    reuse: bool = False,
    **fields: Any,
) -> Operation[Job]:
    """Like `run`, but return as soon as the job is queued. Later jobs may name it before it has ended."""
    return (yield from _job(config, _posting(method, on, fields, alias, label, reuse)))


def run_batch(config: Config, jobs: Sequence[Json]) -> Operation[list[Job]]:
    """Run several requests, and return their jobs once all have succeeded. They run on after Ctrl-C.

    Each is a request, or `{"request": …, "alias": …, "labels": …}`. In a request, `"$1"` stands for the first job.
    """
    succeeded = []
    for job in (yield from submit_batch(config, jobs)):
        succeeded.append((yield from _follow(config, job, None)))
    return succeeded


def submit_batch(config: Config, jobs: Sequence[Json]) -> Operation[list[Job]]:
    """Like `run_batch`, but return as soon as the jobs are queued. If any request is refused, none is queued."""
    entries = [{"request": entry} if "method" in entry else entry for entry in jobs]
    call = HttpCall("POST", "/v1/batches", json_body({"jobs": entries}, **new_idempotency_key()))
    return [Job.read(job) for job in (yield from fetch(config, call))["jobs"]]


def wait(config: Config, job: JobLike, timeout: float | None = None) -> Operation[Job]:
    """The job once it has succeeded. It runs on after a timeout or Ctrl-C."""
    deadline = None if timeout is None else time.monotonic() + timeout
    return (yield from _follow(config, (yield from _job(config, HttpCall("GET", path_of("jobs", job)))), deadline))


def cancel(config: Config, job: JobLike) -> Operation[Job]:
    """End a queued or running job."""
    return (yield from _job(config, HttpCall("POST", path_of("jobs", job, "cancel"))))


def methods(config: Config) -> Operation[dict[str, Json]]:
    """Every method by name, with its summary, JSON Schema and example."""
    return {item["name"]: item for item in (yield from fetch(config, HttpCall("GET", "/v1/methods")))["items"]}


def _posting(method: str, on: Subject, fields: Json, alias: str | None, label: Labels, reuse: bool) -> HttpCall:
    request: Json = {"method": method}
    if isinstance(on, Dataset | Job | Alias | str):
        request["dataset" if is_dataset(on) or "/" in id_of(on) or method in METHODS_ON_DATASETS else "fit"] = on
    elif isinstance(on, Sequence):
        request["fits"] = list(on)
    elif on is not None:
        raise EstimandError("invalid_request", f"A method runs on a dataset or a job. Upload the {type(on).__name__}.")
    for name, value in fields.items():
        if (field := name.removesuffix("_")) in request:
            raise EstimandError("invalid_request", f'The field "{field}" is given twice.')
        request[field] = value
    headers = new_idempotency_key() | ({"Prefer": "reuse"} if reuse else {})
    return HttpCall("POST", "/v1/jobs", json_body(request, **headers) | {"params": query(alias=alias, label=label)})


def _follow(config: Config, job: Job, deadline: float | None) -> Operation[Job]:
    try:
        with ProgressBar(config.shows_progress) as bar:
            while not job.ended:
                seconds = _poll_seconds(config)
                if deadline is not None and (seconds := min(seconds, deadline - time.monotonic())) <= 0:
                    raise EstimandError("timeout", f"The job {job.id} is still {job.status}.")
                bar.show(job.status, job.progress)
                job = yield from _job(config, _waiting(HttpCall("GET", path_of("jobs", job)), seconds))
        tables = [name for name in job.outcome()["tables"] if name not in _TABLES_OF_EVERY_JOB]
        if job.estimates or not tables:
            return job
        name = "assumptions" if "assumptions" in tables else tables[0]
        first_rows = yield from read_table(config, path_of("jobs", job, "tables", name), _PREVIEW_ROWS)
        return replace(job, preview={"name": name} | first_rows)
    except EstimandError as error:
        error.job = job.id
        raise


def _job(config: Config, call: HttpCall) -> Operation[Job]:
    return Job.read((yield from fetch(config, call)))


def _waiting(call: HttpCall, seconds: float) -> HttpCall:
    headers = call.options.get("headers", {})
    preferences = ", ".join(filter(None, [headers.get("Prefer"), f"wait={seconds:.3f}"]))
    return replace(call, options=call.options | {"headers": headers | {"Prefer": preferences}})


def _poll_seconds(config: Config) -> float:
    return _REDRAW_SECONDS if config.shows_progress else _LONG_POLL_SECONDS
