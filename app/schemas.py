"""The replies' shapes, for OpenAPI. Replies are not passed through them: that would cost more than a small job."""

from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from estimation.errors import Code
from store.lifecycle import Status


class _Open(BaseModel):
    """Methods and later releases may add fields."""

    model_config = ConfigDict(extra="allow")


class ProblemReply(_Open):
    """A refusal (RFC 9457)."""

    type: str
    title: str
    status: int
    code: Code
    detail: str = Field(description="The cause and the remedy.")


class JobError(_Open):
    code: Code
    detail: str


class Notice(_Open):
    code: str
    message: str


class DatasetColumn(_Open):
    name: str
    type: Literal["number", "integer", "text", "boolean", "date"]
    missing: int
    description: str | None = None


class Dataset(_Open):
    id: str
    name: str | None
    rows: int
    columns: list[DatasetColumn]
    read_as: dict[str, Any] = Field(description="Every choice made in reading the file.")
    warnings: list[Notice]
    created_at: datetime


class Estimate(_Open):
    term: str
    estimate: float | None
    std_error: float | None = None
    statistic: float | None = None
    p_value: float | None = None
    conf_low: float | None = None
    conf_high: float | None = None


class HypothesisTest(_Open):
    name: str
    statistic: float | None
    distribution: Literal["normal", "t", "chi2", "F", "other"] | None = None
    df: float | None = None
    df2: float | None = Field(None, description="An F test's denominator.")
    p_value: float | None = None


class SampleReport(_Open):
    rows: int
    used: int
    dropped: dict[str, int] = Field(description="Rows left out, each under its first reason.")


class JobResult(_Open):
    estimates: list[Estimate]
    statistics: dict[str, Any]
    tests: list[HypothesisTest]
    sample: SampleReport | None
    vcov: dict[str, Any] | None = Field(description="The covariance actually used.")
    warnings: list[Notice]
    tables: dict[str, str] = Field(description="Name to URL.")
    plots: dict[str, str] = Field(description="Name to URL.")
    versions: dict[str, str]


class JobProgress(_Open):
    done: int
    total: int | None
    stage: str | None


class Job(_Open):
    id: str
    status: Status
    request: dict[str, Any] = Field(description="As submitted, with a `seed` where one was drawn.")
    progress: JobProgress
    result: JobResult | None
    error: JobError | None
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None


class DatasetPage(_Open):
    items: list[Dataset]
    next_cursor: str | None


class JobPage(_Open):
    items: list[Job]
    next_cursor: str | None


class TablePage(_Open):
    total: int = Field(description="Rows in the whole table.")
    data: dict[str, list[Any]] = Field(description="Column to values.")


class MethodEntry(_Open):
    name: str
    family: str
    summary: str
    capabilities: list[str] = Field(description="The methods that take a job of this one as their fit.")
    request_schema: dict[str, Any] = Field(alias="schema")
    example: dict[str, Any] = Field(description='A request in which "$data", "$1" and "$2" stand for ids.')
    example_data: str | None = Field(description='The table of the Rdatasets collection that "$data" stands for.')
    example_fits: list[dict[str, Any]] = Field(description='The requests whose jobs "$1", "$2", … stand for.')


class MethodList(_Open):
    items: list[MethodEntry]


class Health(_Open):
    status: Literal["ok"]
    checks: dict[str, str] | None = None


class PageOptions(BaseModel):
    model_config = ConfigDict(extra="forbid")

    limit: int = Field(50, ge=1, le=1_000)
    cursor: str | None = Field(None, description="The `next_cursor` of the page before.")


def content(*media_types: str) -> dict[str, Any]:
    """Further forms of a reply, for a route's `responses`."""
    return {"content": {media_type: {"schema": {}} for media_type in media_types}}
