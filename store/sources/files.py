"""Reads the files of a bucket or a folder as one table, a piece at a time."""

from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.parquet
from pydantic import ValidationError

from estimation.contract.result import Json
from estimation.errors import Problem, no_such, quoted
from estimation.importing import ImportRequest
from estimation.notices import warn
from store.column_types import Shape
from store.datasets import Contents
from store.ingest import read_limits
from store.readers import Parent, Reading, ReadOptions, read_table
from store.readers.columnar import raw_columns, reporting_damage
from store.readers.columns import typed_table
from store.readers.upload import RawColumn, Upload
from store.scratch import Scratch
from store.settings import Settings
from store.sources.locations import SourceFile, matching_files, open_location
from store.sources.registry import Source

PARQUET_CELLS_AT_ONCE = 2**22

_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"


def read_options(request: ImportRequest) -> ReadOptions:
    try:
        return ReadOptions(**request.read_options)
    except ValidationError as refusal:
        error = refusal.errors()[0]
        option = str(error["loc"][0]) if error["loc"] else ""
        unknown = error["type"] == "extra_forbidden"
        detail = no_such("option", option, ReadOptions.model_fields) if unknown else f"{option}: {error['msg']}."
        raise Problem("invalid_request", f'In "read": {detail}') from None


def list_files(source: Source) -> list[Json]:
    return [
        {"name": file.path, "kind": "file", "bytes": file.size} for file in matching_files(open_location(source), "")
    ]


class FileReader:
    """The files that an import names. Each is read with the types of those before it, and of the `parent` dataset."""

    def __init__(self, settings: Settings, source: Source, request: ImportRequest, parent: Contents | None) -> None:
        self._settings, self._request = settings, request
        self._options, self._limits = read_options(request), read_limits(settings)
        self._location = open_location(source)
        self.files = matching_files(self._location, request.path or "")
        if not self.files:
            raise Problem(
                "not_found",
                f"No file of the source {quoted([source.name])} matches {quoted([request.path])}. "
                f"GET /v1/sources/{source.name} lists them.",
            )
        self.current: SourceFile = self.files[0]
        self.read_as: Json = {}
        self._parents_choices = parent.read_as if parent else {}
        self._fields = {field.name: field for field in parent.shape.settled_fields()} if parent else {}

    def pieces(self) -> Iterator[pa.Table]:
        """Each file's rows, with a column for each `name=value` among its folders."""
        partitions = self._partition_columns()
        with closing(Scratch(self._settings)) as scratch:
            copy = scratch.folder / "file"
            for number, file in enumerate(self.files):
                self.current = file
                copy.unlink(missing_ok=True)
                self._location.fetch(file.path, copy)
                for reading in self._read(copy, partitions.column_names):
                    self.read_as = reading.read_as | self.read_as
                    for notice in reading.warnings:
                        warn(notice.code, notice.message)
                    used = self._request.columns_used(reading.table.column_names)
                    settled = Shape.of(reading.table).settled_fields()
                    self._fields = {field.name: field for field in settled if field.name in used} | self._fields
                    yield _with_partitions(reading.table, partitions.slice(number, 1))

    def _types_so_far(self) -> Parent:
        return Parent.of(pa.schema(self._fields.values()), self.read_as | self._parents_choices, exact=False)

    def _read(self, path: Path, partition_names: list[str]) -> Iterator[Reading]:
        text = [name for name in self._options.text if name not in partition_names]
        options = self._options.model_copy(update={"text": text})
        if _is_plain_parquet(path) and options.model_dump(exclude_defaults=True).keys() <= {"text", "missing"}:
            yield from self._read_parquet(path, options, partition_names)
        else:
            yield read_table(path, options, self._limits, self._types_so_far())

    def _read_parquet(self, path: Path, options: ReadOptions, partition_names: list[str]) -> Iterator[Reading]:
        """Only the columns that are used, and a batch at a time, so that the file may be of any size."""
        with (
            reporting_damage("Parquet"),
            pyarrow.parquet.ParquetFile(path, pre_buffer=False, coerce_int96_timestamp_unit="us") as file,
        ):
            names = file.schema_arrow.names
            used = {*self._request.columns_used(names), *options.text}.difference(partition_names)
            if used and used <= set(names):  # Otherwise all are read, so that a refusal can suggest the right name.
                names = [name for name in names if name in used or name in partition_names]
            for batch in file.iter_batches(max(1_000, PARQUET_CELLS_AT_ONCE // len(names)), columns=names):
                upload = Upload(options, self._limits, self._types_so_far())
                upload.is_format("parquet")
                table = typed_table(raw_columns(pa.Table.from_batches([batch]), upload), upload)
                yield Reading(table, upload.read_as, upload.warnings())

    def _partition_columns(self) -> pa.Table:
        """A row for each file, typed as the cells of a file would be."""
        folders = [file.path.split("/")[:-1] for file in self.files]
        pairs = [
            {unquote(key): unquote(value) for key, value in (name.split("=", 1) for name in names if "=" in name[1:])}
            for names in folders
        ]
        columns = [
            RawColumn(
                name,
                pa.array([None if each.get(name) == _HIVE_NULL else each.get(name) for each in pairs], pa.string()),
            )
            for name in dict.fromkeys(name for each in pairs for name in each)
        ]
        if not columns:
            return pa.table({})
        text = [column.name for column in columns if column.name in self._options.text]
        return typed_table(columns, Upload(ReadOptions(text=text), self._limits, parent=self._types_so_far()))


def _is_plain_parquet(path: Path) -> bool:
    """Whether it is Parquet that can be read in batches. pandas stores a named range as one rule for the whole file."""
    with path.open("rb") as file:
        if file.read(4) != b"PAR1":
            return False
    with reporting_damage("Parquet"):
        indexes = (pyarrow.parquet.read_schema(path).pandas_metadata or {}).get("index_columns", [])
        return not any(isinstance(index, dict) and index.get("name") is not None for index in indexes)


def _with_partitions(table: pa.Table, values: pa.Table) -> pa.Table:
    """A column that the file holds itself takes precedence over a folder of that name."""
    for name in values.column_names:
        if name not in table.column_names:
            table = table.append_column(name, values[name].take(pa.repeat(0, table.num_rows)))
    return table
