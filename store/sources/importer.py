"""Runs an import: streams a source's rows through `where` and `select` into the segments of a new dataset."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import pyarrow as pa

from estimation.errors import Problem, no_such, quoted
from estimation.importing import ImportRequest
from estimation.notices import warn
from estimation.table_queries import select_rows
from store import datasets, garbage, ingest, references, segments
from store.backend import Store
from store.column_types import Shape, cast_to, require_exact_widening
from store.datasets import Contents, StagedDataset
from store.segments import Segment
from store.sources import files, postgresql, registry
from store.sources.locations import path_parts
from store.sources.registry import Source

SEGMENT_BYTES = 2**25
"""Rows are held until they come to this size, and then written."""

StoreCall = Callable[..., Any]
"""Calls `function(store, *arguments)`, and retries that while the service's own storage is down."""


class StagedImport(NamedTuple):
    dataset: StagedDataset
    files: int | None


def check(store: Store, owner: str, request: ImportRequest) -> None:
    """Refuse an unknown source, and fields that do not suit its kind, without contacting it."""
    source = registry.get(store, owner, request.source)
    if (source.kind == "postgresql") != (request.table is not None):
        holds, field = ("is a database", "table") if source.kind == "postgresql" else ("holds files", "path")
        raise Problem("invalid_request", f'The source {quoted([source.name])} {holds}, so give "{field}".')
    if request.path is not None:
        path_parts(request.path)
        files.read_options(request)


class Import:
    def __init__(self, store: Store, owner: str, request: ImportRequest, call: StoreCall) -> None:
        self._store, self._request, self._call = store, request, call
        self._source: Source = call(registry.get, owner, request.source)
        self._parent: Contents | None = None
        if request.append_to is not None:
            self._parent = call(datasets.contents, owner, call(references.dataset_id, owner, request.append_to))
        self._reader: files.FileReader | None = None
        self._shape: Shape | None = None
        self._held: list[pa.Table] = []
        self._segments: list[Segment] = []

    def run(self, progress: Callable[[int], None]) -> StagedImport:
        """Write the rows to the storage. If that fails, whatever was written is deleted."""
        try:
            with self._naming_the_file():
                for piece in self._pieces():
                    progress(self._add(self._filtered(piece)))
            return StagedImport(self._finish(), len(self._reader.files) if self._reader else None)
        except Exception:
            garbage.abandon(self._store, [segment.blob for segment in self._segments])
            raise

    def _pieces(self) -> Iterator[pa.Table]:
        if self._source.kind == "postgresql":
            return postgresql.read(self._source, self._request)
        self._reader = files.FileReader(self._store.settings, self._source, self._request, self._parent)
        return self._reader.pieces()

    def _filtered(self, piece: pa.Table) -> pa.Table:
        request = self._request
        for name in request.select or ():
            if name not in piece.column_names:
                raise Problem("unknown_column", f'In "select": {no_such("column", name, piece.column_names)}')
        selected = piece.select(request.select) if request.select else piece
        if request.where is None:
            return selected
        rows = select_rows(piece, request.where, ())
        return selected if len(rows) == piece.num_rows else selected.take(rows)

    def _add(self, piece: pa.Table) -> int:
        """Take in some rows, and return how many there are so far."""
        if self._shape is None:
            ingest.read_limits(self._store.settings).require_columns(piece.num_columns)
        self._shape = self._shape.followed_by(Shape.of(piece)) if self._shape else Shape.of(piece)
        if self._parent:
            self._parent.shape.followed_by(self._shape)
        if piece.num_rows:
            self._held.append(piece)
        if sum(each.nbytes for each in self._held) >= SEGMENT_BYTES:
            self._write_held(self._shape.schema)
        return self._shape.rows

    def _write_held(self, schema: pa.Schema) -> None:
        if self._held:
            for piece in self._held:
                require_exact_widening(piece, schema)
            table = pa.concat_tables(cast_to(piece, schema) for piece in self._held)
            self._held = []
            self._segments.append(self._call(segments.write, table))

    def _finish(self) -> StagedDataset:
        request, shape = self._request, self._shape
        if shape is None or not shape.rows:
            cause = 'no row that passes "where"' if request.where else "no rows"
            if self._parent is None:
                raise Problem("empty_sample", f"{quoted([request.table or request.path])} has {cause}.")
            warn("no_rows", f"{quoted([request.table or request.path])} has {cause}, so nothing was appended.")
            shape = Shape.of(self._parent.shape.schema.empty_table())
        self._write_held(shape.schema)
        self._call(segments.require_fit, self._segments, shape.schema)
        read_as = self._reader.read_as if self._reader else {"format": "postgresql"}
        name = None if self._parent else (request.table or request.path or "")[:200]
        staged = StagedDataset(name, shape, self._segments, read_as | {"source": request.source}, [])
        if self._parent is None or request.append_to is None:
            return staged
        return self._call(ingest.prepare_append, staged, self._parent, request.append_to)

    @contextmanager
    def _naming_the_file(self) -> Iterator[None]:
        try:
            yield
        except Problem as problem:
            if self._reader is None or problem.code in ("source_failed", "unavailable", "storage_full"):
                raise
            raise Problem(problem.code, f"In {quoted([self._reader.current.path])}: {problem.detail}") from None
