"""Operations that start, follow and stop jobs."""

import json
import time
import uuid
from asyncio import CancelledError
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from estimand.errors import EstimandError
from estimand.frames import plain
from estimand.progress import Bar
from estimand.replies import Dataset, Job, id_of, is_dataset
from estimand.steps import Call, Habits, Json, Operation, fetch
from estimand.stored import path_of, read_table

Subject = Dataset | Job | str | Sequence[Job | str] | None

_PREVIEW_ROWS = 30
_LONG_POLL_SECONDS = 20
_REDRAW_SECONDS = 0.25


def run(habits: Habits, method: str, on: Subject = None, **fields: Any) -> Operation[Job]:
    """Run a method to its end, `on` a dataset, a fit or a list of fits. Ctrl-C cancels the job.

    The fields are the request's; write `lambda_` for one that Python reserves.
    """
    posting, job = _posting(method, on, fields), None
    try:
        job = yield from _job(habits, _waiting(posting, _poll_seconds(habits)))
        return (yield from _follow(habits, job, None))
    except (KeyboardInterrupt, CancelledError):
        with suppress(EstimandError):
            hurried = replace(habits, retries=0)
            # If the first reply never came, the same key finds the same job.
            yield from cancel(hurried, job or (yield from _job(hurried, posting)))
        raise


def submit(habits: Habits, method: str, on: Subject = None, **fields: Any) -> Operation[Job]:
    """Like `run`, but return as soon as the job is queued."""
    return (yield from _job(habits, _posting(method, on, fields)))


def wait(habits: Habits, job: Job | str, timeout: float | None = None) -> Operation[Job]:
    """The job once it has succeeded. It runs on after a timeout or Ctrl-C."""
    deadline = None if timeout is None else time.monotonic() + timeout
    return (yield from _follow(habits, (yield from _job(habits, Call("GET", path_of("jobs", job)))), deadline))


def cancel(habits: Habits, job: Job | str) -> Operation[Job]:
    """End a queued or running job."""
    return (yield from _job(habits, Call("POST", path_of("jobs", job, "cancel"))))


def methods(habits: Habits) -> Operation[dict[str, Json]]:
    """Every method by name, with its summary, JSON Schema and example."""
    return {item["name"]: item for item in (yield from fetch(habits, Call("GET", "/v1/methods")))["items"]}


def _posting(method: str, on: Subject, fields: Json) -> Call:
    request: Json = {"method": method}
    if isinstance(on, Dataset | Job | str):
        request["dataset" if is_dataset(on) else "fit"] = on
    elif isinstance(on, Sequence):
        request["fits"] = list(on)
    elif on is not None:
        raise EstimandError("invalid_request", f"A method runs on a dataset or a job. Upload the {type(on).__name__}.")
    for name, value in fields.items():
        if (field := name.removesuffix("_")) in request:
            raise EstimandError("invalid_request", f'The field "{field}" is given twice.')
        request[field] = value
    content = json.dumps(
        request, default=lambda value: id_of(value) if isinstance(value, Dataset | Job) else plain(value)
    )
    headers = {"Content-Type": "application/json", "Idempotency-Key": uuid.uuid4().hex}
    return Call("POST", "/v1/jobs", {"content": content, "headers": headers})


def _follow(habits: Habits, job: Job, deadline: float | None) -> Operation[Job]:
    try:
        with Bar(habits.shows_progress) as bar:
            while not job.ended:
                seconds = _poll_seconds(habits)
                if deadline is not None and (seconds := min(seconds, deadline - time.monotonic())) <= 0:
                    raise EstimandError("timeout", f"The job {job.id} is still {job.status}.")
                bar.show(job.status, job.progress)
                job = yield from _job(habits, _waiting(Call("GET", path_of("jobs", job)), seconds))
        if job.estimates or not (tables := list(job.outcome()["tables"])):
            return job
        name = "assumptions" if "assumptions" in tables else tables[0]
        first_rows = yield from read_table(habits, path_of("jobs", job, "tables", name), _PREVIEW_ROWS)
        return replace(job, preview={"name": name} | first_rows)
    except EstimandError as error:
        error.job = job.id
        raise


def _job(habits: Habits, call: Call) -> Operation[Job]:
    return Job.read((yield from fetch(habits, call)))


def _waiting(call: Call, seconds: float) -> Call:
    headers = call.options.get("headers", {}) | {"Prefer": f"wait={seconds:.3f}"}
    return replace(call, options=call.options | {"headers": headers})


def _poll_seconds(habits: Habits) -> float:
    return _REDRAW_SECONDS if habits.shows_progress else _LONG_POLL_SECONDS
