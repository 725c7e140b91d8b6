"""Stored things as the API shows them. `app.schemas` describes the same shapes for OpenAPI."""

from collections.abc import Mapping
from datetime import UTC, datetime
from urllib.parse import quote

import orjson
from fastapi import Response

from estimation.contract.result import Json
from store.datasets import Dataset
from store.jobs import Job, Standing


def json_reply(body: object, status: int = 200, headers: Mapping[str, str] | None = None) -> Response:
    return Response(orjson.dumps(body), status, headers, "application/json")


def show_dataset(dataset: Dataset) -> Json:
    return {"id": dataset.id} | dataset.description | {"created_at": _time(dataset.created_at)}


def show_job(job: Job) -> Json:
    return {
        "id": job.id,
        "status": job.status,
        "request": orjson.Fragment(job.request),
        "progress": show_progress(job),
        "result": job.result and _result(job.id, orjson.loads(job.result)),
        "error": job.error and orjson.Fragment(job.error),
        "created_at": _time(job.created_at),
        "started_at": _time(job.started_at),
        "finished_at": _time(job.finished_at),
    }


def show_progress(job: Job | Standing) -> Json:
    return {"done": job.done, "total": job.total, "stage": job.stage}


def _result(job_id: str, stored: Json) -> Json:
    return stored | {
        kind: {name: f"/v1/jobs/{job_id}/{kind}/{quote(name, safe='')}" for name in stored[kind]}
        for kind in ("tables", "plots")
    }


def _time(seconds: float | None) -> str | None:
    return None if seconds is None else f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%S.%fZ}"
