"""Datasets, jobs and aliases as the service described them. They hold no connection, so they can be pickled."""

import warnings
from dataclasses import dataclass, field, fields
from typing import Any, Literal, NotRequired, Self, TypedDict

from estimand import display, layout
from estimand.errors import EstimandError
from estimand.frames import as_frame, with_group_columns
from estimand.steps import Json

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]


class Estimate(TypedDict):
    """One term's row. A value that does not exist is None, and a method may add further keys."""

    term: str
    estimate: float
    std_error: float | None
    statistic: float | None
    p_value: float | None
    conf_low: float | None
    conf_high: float | None
    group: NotRequired[Json]


class Predictions(TypedDict):
    predictions: list[Json]
    warnings: list[Json]


@dataclass(frozen=True, repr=False)
class _Reply:
    id: str

    @classmethod
    def read(cls, body: Json) -> Self:
        """Fields that a later release of the service adds are ignored."""
        values: Json = {each.name: body.get(each.name) for each in fields(cls)}
        return cls(**values | {"labels": body.get("labels", {})})

    def _blocks(self) -> list[layout.Block]:
        raise NotImplementedError

    def __str__(self) -> str:
        return display.as_text(self._blocks())

    def _repr_pretty_(self, printer: Any, _: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        return display.as_html(self._blocks())


@dataclass(frozen=True, repr=False)
class Dataset(_Reply):
    name: str | None
    rows: int
    columns: list[Json]
    read_as: Json
    warnings: list[Json]
    created_at: str
    parent: str | None = None
    """The dataset to which rows were appended to make this one."""
    labels: dict[str, str] = field(default_factory=dict)

    def _blocks(self) -> list[layout.Block]:
        return layout.of_dataset(self.name or self.id, self.rows, self.columns, self.warnings)

    def __repr__(self) -> str:
        return f"<Dataset {self.id}: {self.rows:,} rows, {len(self.columns):,} columns>"


@dataclass(frozen=True, repr=False)
class Job(_Reply):
    """`job["educ"]` is that term's row of the estimates."""

    status: Status
    request: Json
    progress: Json
    result: Json | None
    error: Json | None
    created_at: str
    started_at: str | None
    finished_at: str | None
    preview: Json | None
    """For a result without estimates: `{name, total, data}`, the first rows of its main table."""
    labels: dict[str, str] = field(default_factory=dict)

    @property
    def ended(self) -> bool:
        return self.status not in ("queued", "running")

    @property
    def estimates(self) -> list[Estimate]:
        return self.outcome()["estimates"]

    @property
    def statistics(self) -> Json:
        return self.outcome()["statistics"]

    @property
    def tests(self) -> list[Json]:
        return self.outcome()["tests"]

    @property
    def warnings(self) -> list[Json]:
        return self.outcome()["warnings"]

    def outcome(self) -> Json:
        """The result, or an `EstimandError` that says why there is none."""
        if self.result is not None:
            return self.result
        if self.status == "failed" and self.error:
            raise EstimandError(self.error["code"], self.error["detail"], job=self.id)
        if self.status == "cancelled":
            raise EstimandError("cancelled", f"The job {self.id} was cancelled.", job=self.id)
        remedy = "It was listed without its result. Fetch it with `job`." if self.ended else "Wait for it first."
        raise EstimandError("conflict", f"The status of the job {self.id} is {self.status}. {remedy}", job=self.id)

    def to_frame(self) -> Any:
        """The estimates as a table, like those of `Client.table`, with a column for each `by` column."""
        if self.outcome().get("truncated"):
            warnings.warn('These are only the first groups. `table(job, "estimates")` gives them all.', stacklevel=2)
        return as_frame(with_group_columns(layout.by_column(self.outcome()["estimates"])))

    def __getitem__(self, term: str) -> Estimate:
        found = [row for row in self.estimates if row["term"] == term]
        if len(found) != 1:
            raise KeyError(f"{term!r} has {len(found)} rows in the estimates")
        return found[0]

    __iter__ = None

    def _blocks(self) -> list[layout.Block]:
        if self.result is None:
            return layout.of_unfinished(self.request, self.status, self.error)
        return layout.of_result(self.request, self.result, self.preview)

    def __repr__(self) -> str:
        return f"<Job {self.id}: {self.request['method']}, {self.status}>"


@dataclass(frozen=True)
class Alias:
    """A name for a dataset or a job. It can be passed wherever its target can."""

    name: str
    target: str
    updated_at: str
    history: list[str]
    """Its latest targets, from the current one backwards."""

    @classmethod
    def read(cls, body: Json) -> Self:
        return cls(**{each.name: body[each.name] for each in fields(cls)})

    @property
    def id(self) -> str:
        return f"@{self.name}"


class Plot(dict[str, Any]):
    """A Vega-Lite specification, which JupyterLab and VS Code draw when it is a cell's value."""

    def _repr_mimebundle_(self, *_: object, **__: object) -> Json:
        title = self.get("title")
        text = title.get("text") if isinstance(title, dict) else title
        return {"application/vnd.vegalite.v5+json": dict(self), "text/plain": f"<Plot: {text}>"}


class Image(bytes):
    """The bytes of a PNG or SVG file, which any notebook shows."""

    def _repr_mimebundle_(self, *_: object, **__: object) -> Json:
        drawing = {"image/png": bytes(self)} if self.startswith(b"\x89PNG") else {"image/svg+xml": self.decode()}
        return drawing | {"text/plain": f"<Image: {len(self):,} bytes>"}


DatasetLike = Dataset | Job | Alias | str
"""A dataset, the job that saved it, an alias of either, or the id of any of these."""
JobLike = Job | Alias | str


def id_of(thing: DatasetLike) -> str:
    return thing if isinstance(thing, str) else thing.id


def is_dataset(thing: DatasetLike) -> bool:
    return id_of(thing).startswith("ds_")
