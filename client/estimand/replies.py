"""Datasets and jobs as the service described them. They hold no connection, so they can be kept and pickled."""

from dataclasses import dataclass, fields
from typing import Any, Literal, Self

from estimand import display, layout
from estimand.errors import EstimandError
from estimand.frames import as_frame
from estimand.steps import Json

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]


@dataclass(frozen=True, repr=False)
class _Reply:
    id: str

    @classmethod
    def read(cls, body: Json) -> Self:
        """Fields that a later release of the service adds are passed over."""
        values: Json = {field.name: body.get(field.name) for field in fields(cls)}
        return cls(**values)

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

    @property
    def ended(self) -> bool:
        return self.status not in ("queued", "running")

    @property
    def estimates(self) -> list[Json]:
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
        raise EstimandError("conflict", f"The job {self.id} is {self.status}. Wait for it first.", job=self.id)

    def to_frame(self) -> Any:
        """The estimates as a table, like those of `Client.table`."""
        return as_frame(layout.by_column(self.estimates))

    def __getitem__(self, term: str) -> Json:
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


def id_of(thing: Dataset | Job | str) -> str:
    return thing if isinstance(thing, str) else thing.id


def is_dataset(thing: Dataset | Job | str) -> bool:
    return id_of(thing).startswith("ds_")
