"""Operations on what the service keeps: datasets, aliases, sources, and jobs with their tables, plots and reports."""

import io
import json
import os
import uuid
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal
from urllib.parse import quote

from estimand.frames import as_file, as_frame, as_records, plain
from estimand.replies import (
    Alias,
    Dataset,
    DatasetLike,
    Image,
    Job,
    JobLike,
    Plot,
    Predictions,
    Status,
    id_of,
    is_dataset,
)
from estimand.steps import Config, HttpCall, Json, Operation, exchange, fetch

Labels = Mapping[str, str] | None
Names = Sequence[str] | str | None

_ROWS_PER_PAGE = 50_000
_ITEMS_PER_PAGE = 200


def path_of(
    kind: Literal["datasets", "jobs", "aliases", "sources", "webhooks"], thing: DatasetLike, *further: str
) -> str:
    steps = (quote(step, safe="").replace(".", "%2E") for step in (id_of(thing), *further))
    return "/".join(["/v1", kind, *steps])


def query(**options: Any) -> Json:
    """The parameters of a route, without those that are None, and with labels written as `KEY:VALUE`."""
    if isinstance(labels := options.get("label"), Mapping):
        options["label"] = [f"{key}:{value}" for key, value in labels.items()]
    return {name: value for name, value in options.items() if value is not None}


def json_body(value: Any, **headers: str) -> Json:
    """The arguments of an HTTP call that sends this value. A dataset, a job or an alias in it stands for its id."""
    text = json.dumps(value, default=lambda item: item.id if isinstance(item, Dataset | Job | Alias) else plain(item))
    return {"content": text, "headers": {"Content-Type": "application/json"} | headers}


def new_idempotency_key() -> dict[str, str]:
    return {"Idempotency-Key": uuid.uuid4().hex}


def upload(config: Config, source: Any, **options: Any) -> Operation[Dataset]:
    """Store a table: a path, bytes, a binary file, a data frame, a dict of columns or a list of records.

    The options are those of the route: `name`, `alias`, `label`, `sheet`, `decimal`, `missing`, `text` and so on.
    """
    named = {"name": Path(source).name[:200]} if isinstance(source, str | os.PathLike) else {}
    return (yield from _send_table(config, "/v1/datasets", source, named | options))


def append(config: Config, dataset: DatasetLike, source: Any, **options: Any) -> Operation[Dataset]:
    """A new dataset of the old rows followed by those of `source`, as for `upload`. An `@alias` moves to it."""
    return (yield from _send_table(config, path_of("datasets", dataset, "rows"), source, options))


def _send_table(config: Config, path: str, source: Any, options: Json) -> Operation[Dataset]:
    """Send it as a form, since httpx streams a form's file from both clients and rewinds it for a retry."""
    with _opened(source) as file:
        parts = {"params": query(**options), "files": {"file": ("table", file)}, "headers": new_idempotency_key()}
        return Dataset.read((yield from fetch(config, HttpCall("POST", path, parts))))


def _opened(source: Any) -> io.BufferedIOBase:
    if isinstance(source, str | os.PathLike):
        return Path(source).expanduser().open("rb")
    content = source.read() if hasattr(source, "read") and not hasattr(source, "columns") else source
    if not isinstance(content, str | bytes | bytearray | memoryview):
        content = as_file(content)
    return io.BytesIO(content.encode() if isinstance(content, str) else content)


def dataset(config: Config, dataset: DatasetLike) -> Operation[Dataset]:
    """The dataset with this id or alias, or the one that this job saved."""
    return Dataset.read((yield from fetch(config, HttpCall("GET", path_of("datasets", dataset)))))


def job(config: Config, job: JobLike) -> Operation[Job]:
    """The job in its current state."""
    return Job.read((yield from fetch(config, HttpCall("GET", path_of("jobs", job)))))


def datasets(
    config: Config, most: int | None = None, *, name: str | None = None, label: Labels = None
) -> Operation[list[Dataset]]:
    """Your datasets, newest first."""
    return [Dataset.read(item) for item in (yield from _items(config, "/v1/datasets", most, name=name, label=label))]


def jobs(
    config: Config,
    most: int | None = None,
    status: Status | None = None,
    *,
    method: str | None = None,
    dataset: DatasetLike | None = None,
    label: Labels = None,
    view: Literal["full", "summary"] | None = None,
) -> Operation[list[Job]]:
    """Your jobs, newest first. `view="summary"` leaves their results out."""
    filters = {"status": status, "method": method, "label": label, "view": view}
    items = yield from _items(config, "/v1/jobs", most, dataset=None if dataset is None else id_of(dataset), **filters)
    return [Job.read(item) for item in items]


def delete(config: Config, thing: Dataset | Job | str) -> Operation[None]:
    """Delete a dataset, or a job that has ended."""
    path = path_of("datasets" if is_dataset(thing) else "jobs", thing)
    yield from exchange(config, HttpCall("DELETE", path, repeatable=False))


def set_alias(config: Config, name: Alias | str, target: DatasetLike) -> Operation[Alias]:
    """Make or move an alias. `"@name"` then stands for the target wherever an id is accepted."""
    call = HttpCall("PUT", path_of("aliases", name), json_body({"target": target}))
    return Alias.read((yield from fetch(config, call)))


def alias(config: Config, name: Alias | str) -> Operation[Alias]:
    """The alias with its current target and its history."""
    return Alias.read((yield from fetch(config, HttpCall("GET", path_of("aliases", name)))))


def aliases(config: Config, most: int | None = None) -> Operation[list[Alias]]:
    """Your aliases, by name."""
    return [Alias.read(item) for item in (yield from _items(config, "/v1/aliases", most))]


def delete_alias(config: Config, name: Alias | str) -> Operation[None]:
    """Delete the name. Its target stays."""
    yield from exchange(config, HttpCall("DELETE", path_of("aliases", name), repeatable=False))


def sources(config: Config) -> Operation[list[Json]]:
    """The `name` and `kind` of each source that you may import from."""
    return (yield from fetch(config, HttpCall("GET", "/v1/sources")))["items"]


def source(config: Config, name: str, most: int | None = None) -> Operation[list[Json]]:
    """The `name` and `kind` of each table, view or file of a source."""
    return (yield from _items(config, path_of("sources", name), most, _ROWS_PER_PAGE))


def score(config: Config, fit: JobLike, rows: Any, **options: Any) -> Operation[Predictions]:
    """Predictions for up to 10,000 rows, without a job. The options are `type`, `level` and `keep`.

    `rows` is one record, a list of records or a data frame.
    """
    call = HttpCall("POST", path_of("jobs", fit, "predict"), json_body({"rows": as_records(rows)} | options))
    reply = yield from fetch(config, call)
    return {"predictions": reply["predictions"], "warnings": reply["warnings"]}


def rows(
    config: Config,
    dataset: DatasetLike,
    most: int | None = None,
    *,
    where: str | None = None,
    columns: Names = None,
    sort: Names = None,
) -> Operation[Any]:
    """A dataset's rows: a data frame where pandas is installed, else a dict of columns."""
    path = path_of("datasets", dataset, "rows")
    return as_frame((yield from read_table(config, path, most, where=where, columns=columns, sort=sort))["data"])


def table(
    config: Config,
    job: JobLike,
    name: str,
    most: int | None = None,
    *,
    where: str | None = None,
    columns: Names = None,
    sort: Names = None,
) -> Operation[Any]:
    """One of a result's tables: a data frame where pandas is installed, else a dict of columns."""
    path = path_of("jobs", job, "tables", name)
    return as_frame((yield from read_table(config, path, most, where=where, columns=columns, sort=sort))["data"])


def plot(config: Config, job: JobLike, name: str, group: Json | None = None) -> Operation[Plot]:
    """One of a result's plots as Vega-Lite, or that of one `group` of a job with `by`."""
    return Plot((yield from fetch(config, _plot_call(job, name, "json", group))))


def image(
    config: Config, job: JobLike, name: str, format: Literal["png", "svg"] = "png", group: Json | None = None
) -> Operation[Image]:
    """One of a result's plots, drawn."""
    return Image((yield from exchange(config, _plot_call(job, name, format, group))).content)


def _plot_call(job: JobLike, name: str, form: str, group: Json | None) -> HttpCall:
    parameters = query(format=form, group=None if group is None else json.dumps(group, default=plain))
    return HttpCall("GET", path_of("jobs", job, "plots", name), {"params": parameters})


def report(config: Config, job: JobLike, format: Literal["html", "latex", "markdown"] = "html") -> Operation[str]:
    """The whole result as one HTML page, or its table alone in LaTeX or Markdown."""
    call = HttpCall("GET", path_of("jobs", job, "report"), {"params": {"format": format}})
    return (yield from exchange(config, call)).text


def read_table(config: Config, path: str, most: int | None, **filters: Any) -> Operation[Json]:
    """`{total, data}`, read page by page."""
    columns: dict[str, list[Any]] = {}
    offset = 0
    while True:
        limit = _ROWS_PER_PAGE if most is None else min(_ROWS_PER_PAGE, most - offset)
        page = yield from fetch(config, HttpCall("GET", path, {"params": query(limit=limit, offset=offset, **filters)}))
        for name, values in page["data"].items():
            columns.setdefault(name, []).extend(values)
        offset += limit
        if offset >= page["total"] or offset == most:
            return {"total": page["total"], "data": columns}


def _items(
    config: Config, path: str, most: int | None, per_page: int = _ITEMS_PER_PAGE, /, **filters: Any
) -> Operation[list[Json]]:
    items: list[Json] = []
    cursor = None
    while most is None or len(items) < most:
        limit = per_page if most is None else min(per_page, most - len(items))
        page = yield from fetch(config, HttpCall("GET", path, {"params": query(limit=limit, cursor=cursor, **filters)}))
        items += page["items"]
        if (cursor := page["next_cursor"]) is None:
            break
    return items
