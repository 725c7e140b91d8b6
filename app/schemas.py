"""The replies' shapes, for OpenAPI. Replies are not passed through them: that would cost more than a small job."""

from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from estimation.errors import Code
from store.lifecycle import Status
from store.sources.registry import SourceKind


class _Reply(BaseModel):
    """A reply, to which methods and later releases may add fields."""

    model_config = ConfigDict(extra="allow")


class ProblemReply(_Reply):
    """A refusal (RFC 9457)."""

    type: str
    title: str
    status: int
    code: Code
    detail: str = Field(description="The cause and the remedy.")


class JobError(_Reply):
    code: Code
    detail: str


class Notice(_Reply):
    code: str
    message: str
    terms: list[str] | None = Field(None, description="The terms concerned.")
    group: dict[str, Any] | None = Field(None, description="In a job with `by`: the group concerned.")
    remedy: dict[str, Any] | None = Field(None, description="A complete request to post instead.")


class DatasetColumn(_Reply):
    name: str
    type: Literal["number", "integer", "text", "boolean", "date"]
    missing: int
    description: str | None = None


class Dataset(_Reply):
    id: str
    name: str | None
    rows: int
    columns: list[DatasetColumn]
    read_as: dict[str, Any] = Field(description="Every choice made in reading the file.")
    warnings: list[Notice]
    parent: str | None = Field(description="The dataset to which rows were appended to make this one.")
    labels: dict[str, str]
    created_at: datetime


class Estimate(_Reply):
    term: str
    estimate: float | None
    std_error: float | None = None
    statistic: float | None = None
    p_value: float | None = None
    conf_low: float | None = None
    conf_high: float | None = None


class HypothesisTest(_Reply):
    name: str
    statistic: float | None
    distribution: Literal["normal", "t", "chi2", "F", "other"] | None = None
    df: float | None = None
    df2: float | None = Field(None, description="An F test's denominator.")
    p_value: float | None = None


class SampleReport(_Reply):
    rows: int
    used: int
    dropped: dict[str, int] = Field(description="Rows left out, each under its first reason.")


class JobResult(_Reply):
    estimates: list[Estimate]
    statistics: dict[str, Any]
    tests: list[HypothesisTest]
    sample: SampleReport | None
    vcov: dict[str, Any] | None = Field(description="The covariance actually used.")
    warnings: list[Notice]
    truncated: bool = Field(False, description="Whether the lists hold only the first groups. The tables hold all.")
    tables: dict[str, str] = Field(description="Name to URL.")
    plots: dict[str, str] = Field(description="Name to URL.")
    versions: dict[str, str]


class JobProgress(_Reply):
    done: int
    total: int | None
    stage: str | None


class Job(_Reply):
    id: str
    status: Status
    request: dict[str, Any] = Field(description="As submitted, with ids for aliases, and a `seed` if one was drawn.")
    progress: JobProgress
    result: JobResult | None
    error: JobError | None
    labels: dict[str, str]
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None


class DatasetPage(_Reply):
    items: list[Dataset]
    next_cursor: str | None


class JobPage(_Reply):
    items: list[Job]
    next_cursor: str | None


class TablePage(_Reply):
    total: int = Field(description="Rows in the whole table that pass `where`.")
    data: dict[str, list[Any]] = Field(description="Column to values.")


class MethodEntry(_Reply):
    name: str
    family: str
    summary: str
    capabilities: list[str] = Field(description="The methods that take a job of this one as their fit.")
    request_schema: dict[str, Any] = Field(alias="schema")
    example: dict[str, Any] = Field(description='A request in which "$data", "$1" and "$2" stand for ids.')
    example_data: str | None = Field(description='The table of the Rdatasets collection that "$data" stands for.')
    example_fits: list[dict[str, Any]] = Field(description='The requests whose jobs "$1", "$2", … stand for.')


class MethodList(_Reply):
    items: list[MethodEntry]


class Health(_Reply):
    status: Literal["ok"]
    checks: dict[str, str] | None = None


class Batch(_Reply):
    jobs: list[Job]


class Alias(_Reply):
    name: str
    target: str = Field(description="The id of a dataset or a job.")
    updated_at: datetime
    history: list[str] = Field(description="Its last 100 targets, from the current one backwards.")


class AliasPage(_Reply):
    items: list[Alias]
    next_cursor: str | None


class Source(_Reply):
    name: str
    kind: SourceKind


class SourceList(_Reply):
    items: list[Source]


class SourceItem(_Reply):
    name: str = Field(description="The value for an import's `table` or `path`.")
    kind: Literal["table", "view", "file"]
    bytes: int | None = None


class SourceContents(Source):
    items: list[SourceItem]
    next_cursor: str | None


class Predictions(_Reply):
    predictions: list[dict[str, Any]] = Field(description="For each row, the columns that a `predict` job gives.")
    warnings: list[Notice]


def content(*media_types: str) -> dict[str, Any]:
    """Further forms of a reply, for a route's `responses`."""
    return {"content": {media_type: {"schema": {}} for media_type in media_types}}
