"""`import`: a dataset from a PostgreSQL table or from files, in a source that the operator has named.

This module holds the request. The host does the reading, since the estimation knows no database or file.
"""

from typing import Any, Literal, NamedTuple, Protocol, Self, cast

from pydantic import Field, model_validator

from estimation.contract.context import Context
from estimation.contract.method import Example, method
from estimation.contract.request import Expression, Preview, Request
from estimation.contract.result import Result
from estimation.errors import Problem, quoted
from estimation.language import functions
from estimation.language.parse import parse_expression
from estimation.language.tree import Call, Node, names_in, walk
from estimation.notices import Notice

_NEED_OTHER_ROWS = (*functions.SHIFTS, *functions.LEARNED)


class ImportRequest(Request):
    method: Literal["import"]
    source: str = Field(description="The name of a source, as `GET /v1/sources` lists them.")
    table: str | None = Field(None, description="In a database: a table or view, such as `public.sales`.")
    path: str | None = Field(
        None, description="In a bucket or folder: a file, a folder, or a pattern such as `events/*/*.parquet`."
    )
    select: list[str] | None = Field(None, min_length=1, description="The columns to import. By default, all of them.")
    where: Expression | None = Field(None, description="Keeps the rows where it is true.")
    read_options: dict[str, Any] = Field(
        default_factory=dict, alias="read", description="For files: the options of an upload."
    )
    append_to: str | None = Field(
        None,
        description="A dataset whose rows go before the imported ones. If it is an `@alias`, the alias moves too.",
        json_schema_extra={"format": "dataset", "x-moves-alias": True},
    )

    @model_validator(mode="after")
    def _table_or_path(self) -> Self:
        if (self.table is None) == (self.path is None):
            raise ValueError('give "table" for a database, or "path" for a bucket or a folder')
        if self.table is not None and self.read_options:
            raise ValueError('"read" is only for files')
        if self.select and len(set(self.select)) < len(self.select):
            raise ValueError('"select" names a column twice')
        self.refuse("level", because="means nothing for an import")
        return self

    @property
    def condition(self) -> Node | None:
        return None if self.where is None else parse_expression(self.where)

    def columns_used(self, available: list[str]) -> set[str]:
        """The names that are selected from those available, and the names in `where`."""
        return {*(self.select or available), *(names_in(self.condition) if self.condition else ())}

    def check(self, preview: Preview) -> None:
        for node in walk(self.condition) if self.condition else ():
            if isinstance(node, Call) and node.function in _NEED_OTHER_ROWS:
                raise Problem(
                    "invalid_request",
                    f'An import reads rows as they come, so its "where" cannot use {quoted([node.function])}, which '
                    'needs other rows. Import first, and filter with "transform".',
                )
        _importer(preview.catalog).check_import(self)
        if self.append_to is not None:
            preview.table(self.append_to)


class Imported(NamedTuple):
    dataset: str
    rows: int
    files: int | None
    warnings: list[Notice]


class Importer(Protocol):
    """What a server adds to its catalog, and a worker to its host."""

    def check_import(self, request: ImportRequest) -> None:
        """Refuse an unknown source, and fields that do not suit its kind, without contacting it."""

    def import_rows(self, request: ImportRequest) -> Imported: ...


def _importer(host: object) -> Importer:
    if not hasattr(host, "check_import") and not hasattr(host, "import_rows"):
        raise Problem("invalid_request", "Only a server has sources to import from. Load the table and pass it in.")
    return cast(Importer, host)


@method(
    summary="Loads a PostgreSQL table, or files from a bucket or a folder, as a dataset.",
    example=Example({"method": "import", "source": "warehouse", "table": "public.sales", "where": "units > 0"}),
)
def import_rows(request: ImportRequest, context: Context) -> Result:
    imported = _importer(context.host).import_rows(request)
    statistics = {"dataset": imported.dataset, "rows": imported.rows}
    files = {} if imported.files is None else {"files": imported.files}
    return Result(statistics=statistics | files, warnings=imported.warnings)


METHODS = (import_rows,)
