"""Stored things as the API shows them. `app.schemas` describes the same shapes for OpenAPI."""

from collections.abc import Mapping
from datetime import UTC, datetime
from urllib.parse import quote

import orjson
from fastapi import Response

from estimation.contract.result import Json
from store import results
from store.aliases import Alias
from store.datasets import Dataset
from store.jobs import Job, JobState


def json_reply(body: object, status: int = 200, headers: Mapping[str, str] | None = None) -> Response:
    return Response(orjson.dumps(body), status, headers, "application/json")


def show_dataset(dataset: Dataset) -> Json:
    further = {"parent": dataset.description.get("parent"), "labels": dataset.labels}
    return {"id": dataset.id} | dataset.description | further | {"created_at": iso_time(dataset.created_at)}


def show_job(job: Job, root_path: str) -> Json:
    """`root_path` is the prefix under which a proxy serves the API, and goes before the links."""
    return {
        "id": job.id,
        "status": job.status,
        "request": orjson.Fragment(job.request),
        "progress": show_progress(job),
        "result": job.result and _result(f"{root_path}/v1/jobs/{job.id}", job.result),
        "error": job.error and orjson.Fragment(job.error),
        "labels": job.labels or {},
        "created_at": iso_time(job.created_at),
        "started_at": iso_time(job.started_at),
        "finished_at": iso_time(job.finished_at),
    }


def show_progress(job: Job | JobState) -> Json:
    return {"done": job.done, "total": job.total, "stage": job.stage}


def show_alias(alias: Alias) -> Json:
    return alias._asdict() | {"updated_at": iso_time(alias.updated_at)}


def _result(job_url: str, stored: str) -> orjson.Fragment:
    """The stored result, with a link for the name of each table and plot."""
    envelope, contents = results.split(stored)
    for kind in ("tables", "plots"):
        contents[kind] = {name: f"{job_url}/{kind}/{quote(name, safe='')}" for name in contents[kind]}
    return orjson.Fragment(b"%b,%b" % (envelope.encode(), orjson.dumps(contents)[1:]))


def iso_time(seconds: float | None) -> str | None:
    return None if seconds is None else f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%S.%fZ}"
