"""The fields that requests share, and what a request can look up to check itself before it is queued."""

from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar, Protocol, Self

import pyarrow as pa
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from estimation.contract.host import Catalog
from estimation.design.frame import ColumnName, Frame, Index, Scaling
from estimation.design.needs import Needs
from estimation.errors import Problem, no_such, shortened

Expression = Annotated[str, Field(json_schema_extra={"format": "expression"})]
FormulaText = Annotated[str, Field(json_schema_extra={"format": "formula"})]
DatasetId = Annotated[str, Field(json_schema_extra={"format": "dataset"})]
JobId = Annotated[str, Field(json_schema_extra={"format": "job"})]

Seed = Annotated[
    int | None,
    Field(
        ge=0, lt=2**63, description="Fixes the random numbers. Left out, one is drawn and shown in the job's request."
    ),
]
"""The type of a field `seed`. The engine fills it in, so a running method may take it to be a number."""

Weights = Annotated[ColumnName | None, Field(description="A numeric column, stored or derived, that weights the rows.")]


class Options(BaseModel):
    """A request or an object within one. A validator refuses with `ValueError`, which becomes `invalid_request`."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @classmethod
    def read(cls, body: Any) -> Self:
        try:
            return cls.model_validate(body)
        except ValidationError as refusal:
            raise Problem("invalid_request", " ".join(cls._explain(error) for error in refusal.errors()[:3])) from None

    def refuse(self, *fields: str, because: str) -> None:
        """For a validator: none of these fields may be given. `because` reads like `is only for "ridge"`."""
        for name in fields:
            if name in self.model_fields_set and getattr(self, name) is not None:
                raise ValueError(f'"{type(self).model_fields[name].alias or name}" {because}')

    @classmethod
    def _explain(cls, error: Any) -> str:
        path = [shortened(str(step), 60) for step in error["loc"] if "[" not in str(step)]
        if error["type"] == "extra_forbidden":
            known = [info.alias or name for name, info in cls.model_fields.items()] if len(path) == 1 else []
            return no_such("field" if len(path) == 1 else f"field of {'.'.join(path[:-1])} is", path[-1], known)
        if error["type"] == "missing":
            return f'The field "{".".join(path)}" is required.'
        if error["type"] == "union_tag_not_found":
            tag = error["ctx"]["discriminator"].strip("'")
            return f'The field "{".".join([*path, tag])}" is required.'
        message = shortened(error["msg"].removeprefix("Value error, "), 400).rstrip(".")
        return f'In "{".".join(path)}": {message}.' if path else f"{message[:1].upper()}{message[1:]}."


class Request(Options):
    """A subclass narrows `method` to its own name."""

    handles_groups: ClassVar[bool] = False
    """True for a method that takes all groups of a grouped fit at once, and so does not run once for each."""
    estimates_are: ClassVar[str | None] = None
    """What the estimates are if they are no coefficients, such as "Mean". A report then gives them no stars."""
    answers_with_statistics: ClassVar[bool] = False
    """Whether the statistics, and no table, are the answer of a method that has no estimates."""
    method: str
    level: float = Field(0.95, gt=0, lt=1, description="The confidence level.")

    def check(self, preview: "Preview") -> None:
        """Refuse what can be seen to be wrong without reading a row.

        Every dataset and job that the request uses must be looked up here: that is how the service learns of them.
        """

    @property
    def is_random(self) -> bool:
        """Whether a seed is drawn when none is given. Override it where only some options use the field `seed`."""
        return "seed" in type(self).model_fields

    def earlier_jobs(self) -> list[str]:
        """The jobs in `fit` or `fits`. If they ran with `by`, this request runs once for each of their groups."""
        named = [self.fit] if isinstance(self, FitRequest) else getattr(self, "fits", None)
        return list(named) if isinstance(named, list) else []

    def check_capability(self, capability: str) -> None:
        """Refuse a later method that this method declares, but that these options rule out."""


class DataRequest(Request):
    """A request on the rows of a dataset."""

    dataset: DatasetId = Field(description="The id of a dataset.")
    columns: dict[str, Expression] = Field(default_factory=dict, description="Derived columns, computed in order.")
    where: Expression | None = Field(None, description="Keeps the rows where it is true.")
    index: Index = Field(default_factory=Index, description="Orders the rows for lags, HAC, panels and time series.")
    by: list[ColumnName] | None = Field(None, min_length=1, description="Runs the request for each group of rows.")

    @property
    def index_effects(self) -> tuple[str, ...]:
        """The sides of the index, "entity" and "time", that get fixed effects without being named in a formula."""
        return ()

    def needs(self, frame: Frame) -> Needs:
        """What the method reads from each row."""
        raise NotImplementedError

    def frame(self, table: pa.Table, scaling: Scaling | None = None) -> Frame:
        frame = Frame(table, self.index, tuple(self.by or ()), scaling)
        frame.derive(self.columns)
        frame.keep(self.where)
        return frame

    def check(self, preview: "Preview") -> None:
        frame = preview.frame(self)
        self.needs(frame).check(frame)


class FitRequest(Request):
    """A request on a fitted model."""

    inherits_all_warnings: ClassVar[bool] = True
    """False where the method calls `repeat_warnings` itself, because only some of the fit's warnings still apply."""
    fit: JobId = Field(description="The id of a succeeded job.")


class RequestReader(Protocol):
    """The registry, as far as checking a request needs it."""

    def read(self, body: Any) -> Request: ...

    def request_kind(self, method: str) -> type[Request] | None:
        """The class of the method's request, if there is such a method."""

    def kind(self, method: str) -> type:
        """The class of what the method returns."""

    def kind_of(self, request: Request) -> type:
        """The same for one request, to which a variant of the method may apply."""

    def gives(self, method: str, kind: type) -> bool:
        """Whether the method returns this kind of fit."""

    def supported_by(self, capability: str) -> list[str]:
        """The methods that declare this capability."""


@dataclass
class Preview:
    """What is known when a request arrives: the datasets' columns and the earlier jobs' requests, but no rows."""

    catalog: Catalog
    methods: RequestReader
    datasets: list[str] = field(default_factory=list)
    jobs: list[str] = field(default_factory=list)

    def table(self, dataset: str) -> pa.Table:
        """The dataset without its rows."""
        schema = self.catalog.schema(dataset)
        self.datasets.append(dataset)
        return schema.empty_table()

    def frame(self, request: DataRequest) -> Frame:
        return request.frame(self.table(request.dataset))

    def request(self, job: str) -> Request:
        """The request of a succeeded job."""
        request = self.methods.read(self.catalog.request(job))
        self.jobs.append(job)
        return request

    def supporting(self, job: str, capability: str) -> Request:
        """The request of a job whose method declares this capability."""
        request, supported = self.request(job), self.methods.supported_by(capability)
        if request.method not in supported:
            raise Problem(
                "invalid_request",
                f'"{capability}" does not support a job of "{request.method}". It supports {", ".join(supported)}.',
            )
        request.check_capability(capability)
        return request

    def fit(self, job: str, capability: str) -> DataRequest:
        """The request of a model, fitted to a dataset, that declares this capability."""
        request = self.supporting(job, capability)
        assert isinstance(request, DataRequest)
        return request
