"""Operations on what the service keeps: datasets, jobs, and their tables, plots and reports."""

import io
import os
from pathlib import Path
from typing import Any, Literal
from urllib.parse import quote

from estimand.frames import as_file, as_frame
from estimand.replies import Dataset, Job, Status, id_of, is_dataset
from estimand.steps import Call, Habits, Json, Operation, exchange, fetch

_ROWS_AT_ONCE = 50_000
_ITEMS_AT_ONCE = 200


def path_of(kind: Literal["datasets", "jobs"], thing: Dataset | Job | str, *further: str) -> str:
    steps = (quote(step, safe="").replace(".", "%2E") for step in (id_of(thing), *further))
    return "/".join(["/v1", kind, *steps])


def upload(habits: Habits, source: Any, **options: Any) -> Operation[Dataset]:
    """Store a table: a path, bytes, a binary file, a data frame, a dict of columns or a list of records.

    The options are those of the route: `name`, `sheet`, `decimal`, `dayfirst`, `missing`, `text` and so on.
    """
    if isinstance(source, str | os.PathLike):
        with Path(source).expanduser().open("rb") as file:
            return (yield from _send(habits, file, {"name": Path(source).name[:200]} | options))
    content = source.read() if hasattr(source, "read") and not hasattr(source, "columns") else source
    if not isinstance(content, str | bytes | bytearray | memoryview):
        content = as_file(content)
    return (yield from _send(habits, io.BytesIO(content.encode() if isinstance(content, str) else content), options))


def _send(habits: Habits, file: io.BufferedIOBase, options: Json) -> Operation[Dataset]:
    """As a form, since httpx streams a form's file from both clients and rewinds it for a retry."""
    parts = {"params": _given(options), "files": {"file": ("table", file)}}
    return Dataset.read((yield from fetch(habits, Call("POST", "/v1/datasets", parts, repeatable=False))))


def dataset(habits: Habits, dataset: Dataset | str) -> Operation[Dataset]:
    """The dataset with this id."""
    return Dataset.read((yield from fetch(habits, Call("GET", path_of("datasets", dataset)))))


def job(habits: Habits, job: Job | str) -> Operation[Job]:
    """The job as it stands now."""
    return Job.read((yield from fetch(habits, Call("GET", path_of("jobs", job)))))


def datasets(habits: Habits, most: int | None = None) -> Operation[list[Dataset]]:
    """Your datasets, newest first."""
    return [Dataset.read(item) for item in (yield from _items(habits, "/v1/datasets", most))]


def jobs(habits: Habits, most: int | None = None, status: Status | None = None) -> Operation[list[Job]]:
    """Your jobs, newest first."""
    return [Job.read(item) for item in (yield from _items(habits, "/v1/jobs", most, status=status))]


def delete(habits: Habits, thing: Dataset | Job | str) -> Operation[None]:
    """Delete a dataset, or a job that has ended."""
    path = path_of("datasets" if is_dataset(thing) else "jobs", thing)
    yield from exchange(habits, Call("DELETE", path, repeatable=False))


def rows(habits: Habits, dataset: Dataset | str, most: int | None = None) -> Operation[Any]:
    """A dataset's rows: a data frame where pandas is installed, else a dict of columns."""
    return as_frame((yield from read_table(habits, path_of("datasets", dataset, "rows"), most))["data"])


def table(habits: Habits, job: Job | str, name: str, most: int | None = None) -> Operation[Any]:
    """One of a result's tables: a data frame where pandas is installed, else a dict of columns."""
    return as_frame((yield from read_table(habits, path_of("jobs", job, "tables", name), most))["data"])


def plot(habits: Habits, job: Job | str, name: str) -> Operation[Json]:
    """One of a result's plots, as Vega-Lite."""
    return (yield from fetch(habits, Call("GET", path_of("jobs", job, "plots", name))))


def image(habits: Habits, job: Job | str, name: str, format: Literal["png", "svg"] = "png") -> Operation[bytes]:
    """One of a result's plots, drawn."""
    call = Call("GET", path_of("jobs", job, "plots", name), {"params": {"format": format}})
    return (yield from exchange(habits, call)).content


def report(habits: Habits, job: Job | str, format: Literal["html", "latex", "markdown"] = "html") -> Operation[str]:
    """The whole result as one HTML page, or its table alone in LaTeX or Markdown."""
    return (
        yield from exchange(habits, Call("GET", path_of("jobs", job, "report"), {"params": {"format": format}}))
    ).text


def read_table(habits: Habits, path: str, most: int | None) -> Operation[Json]:
    """`{total, data}`, page after page."""
    columns: dict[str, list[Any]] = {}
    offset = 0
    while True:
        limit = _ROWS_AT_ONCE if most is None else min(_ROWS_AT_ONCE, most - offset)
        page = yield from fetch(habits, Call("GET", path, {"params": {"limit": limit, "offset": offset}}))
        for name, values in page["data"].items():
            columns.setdefault(name, []).extend(values)
        offset += limit
        if offset >= page["total"] or offset == most:
            return {"total": page["total"], "data": columns}


def _items(habits: Habits, path: str, most: int | None, **filters: Any) -> Operation[list[Json]]:
    items: list[Json] = []
    cursor = None
    while most is None or len(items) < most:
        limit = _ITEMS_AT_ONCE if most is None else min(_ITEMS_AT_ONCE, most - len(items))
        page = yield from fetch(
            habits, Call("GET", path, {"params": _given(filters | {"limit": limit, "cursor": cursor})})
        )
        items += page["items"]
        if (cursor := page["next_cursor"]) is None:
            break
    return items


def _given(options: Json) -> Json:
    return {name: value for name, value in options.items() if value is not None}
