"""Reads a PostgreSQL table or view straight into Arrow, in one read-only snapshot.

No text of a caller becomes SQL. Names are looked up in the catalog, which quotes them, and values are bound.
"""

import math
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from typing import Any, NamedTuple
from urllib.parse import parse_qsl, quote, urlencode

import pyarrow as pa

from estimation.contract.result import Json
from estimation.errors import Problem, no_such
from estimation.importing import ImportRequest
from estimation.notices import warn
from store.column_types import as_dataset, kind_of
from store.sources.pushdown import Comparison, Value, comparisons
from store.sources.registry import Source

BATCH_BYTES = 2**23

_CONNECTION_DEFAULTS = {"connect_timeout": "10", "keepalives_idle": "30", "application_name": "estimand"}
_LARGEST_EXACT_INTEGER = 2**53
_INT64_DIGITS = 18

_TABLES = """
    SELECT n.nspname::text, c.relname::text, format('%I.%I', n.nspname, c.relname), c.oid::int8,
           pg_table_is_visible(c.oid), c.relkind IN ('v', 'm')
    FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace
    WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f') AND n.nspname !~ '^(pg_|information_schema$)'
      AND has_schema_privilege(n.oid, 'USAGE') AND has_any_column_privilege(c.oid, 'SELECT')
    ORDER BY 1, 2
"""
_COLUMNS = """
    WITH RECURSIVE typed AS (
        SELECT attnum, attname, atttypid AS type, atttypmod AS modifier FROM pg_catalog.pg_attribute
        WHERE attrelid = $1::int8::oid AND attnum > 0 AND NOT attisdropped
          AND has_column_privilege(attrelid, attnum, 'SELECT')
        UNION ALL
        SELECT attnum, attname, typbasetype, greatest(modifier, typtypmod)
        FROM typed JOIN pg_catalog.pg_type t ON t.oid = typed.type AND t.typtype = 'd'
    )
    SELECT attname::text, format('%I', attname), format_type(typed.type, NULLIF(modifier, -1))
    FROM typed JOIN pg_catalog.pg_type t ON t.oid = typed.type AND t.typtype <> 'd' ORDER BY attnum
"""


class _Relation(NamedTuple):
    schema: str
    name: str
    sql: str
    oid: int
    is_on_search_path: bool
    is_view: bool

    @property
    def full_name(self) -> str:
        return f"{self.schema}.{self.name}"


class _Column(NamedTuple):
    name: str
    sql: str
    """The expression that gives it in a type that a dataset can hold."""
    type: pa.DataType
    comparable: str | None
    """The expression to compare with pushed-down values, if PostgreSQL compares as the expression language does."""

    @classmethod
    def from_catalog(cls, name: str, quoted: str, declared: str) -> "_Column":
        base = re.sub(r"\(.*\)", "", declared)
        whole_digits = re.fullmatch(r"numeric\((\d+),0\)", declared)
        if base in ("smallint", "integer", "bigint") or (whole_digits and int(whole_digits[1]) <= _INT64_DIGITS):
            return cls(name, f"{quoted}::int8", pa.int64(), quoted)
        if base == "double precision":
            return cls(name, f"{quoted}::float8", pa.float64(), quoted)
        if base in ("real", "money") or (base == "numeric" and not whole_digits):
            # By way of text, a `real` 0.1 stays 0.1.
            sql = f"{quoted}::{'text' if base == 'real' else 'numeric'}::float8"
            return cls(name, sql, pa.float64(), sql)
        if base == "boolean":
            return cls(name, f"{quoted}::bool", pa.bool_(), quoted)
        if base == "date":
            return cls(name, f"CASE WHEN isfinite({quoted}) THEN {quoted}::date END", pa.date32(), quoted)
        if base in ("timestamp without time zone", "timestamp with time zone"):
            return cls(name, f"CASE WHEN isfinite({quoted}) THEN {quoted}::timestamp END", pa.timestamp("us"), quoted)
        if base == "interval":
            return cls(name, f"extract(epoch FROM {quoted})::float8", pa.float64(), None)
        return cls(name, f"NULLIF({quoted}::text, '')", pa.string(), f"{quoted}::text")


def list_tables(source: Source) -> list[Json]:
    with _snapshot(source) as cursor:
        relations = _relations(cursor)
    return [{"name": each.full_name, "kind": "view" if each.is_view else "table"} for each in relations]


def read(source: Source, request: ImportRequest) -> Iterator[pa.Table]:
    """The requested columns, in batches of bounded size. The first batch is empty, and gives the schema."""
    with _snapshot(source) as cursor:
        relation = _find(_relations(cursor), request.table or "")
        cursor.execute(_COLUMNS, (relation.oid,))
        described = cursor.fetchall()
        columns = {row[0]: _Column.from_catalog(*row) for row in described}
        wanted = request.columns_used(list(columns))
        used = [column for name, column in columns.items() if name in wanted]
        for name in request.select or ():
            if name not in columns:
                raise Problem("unknown_column", f'In "select": {no_such("column", name, columns)}')
        for name, _, declared in described:
            if name in wanted and declared.endswith("with time zone") and declared.startswith("timestamp"):
                warn("converted_to_utc", f'Column "{name}" has times with a zone, which are now in UTC.')
        yield as_dataset(pa.schema((column.name, column.type) for column in columns.values()).empty_table())

        conditions = [
            condition
            for number, comparison in enumerate(comparisons(request.condition))
            if comparison.column in columns
            and (condition := _pushed(cursor, columns[comparison.column], comparison, number))
        ]
        cursor.adbc_statement.set_options(**{"adbc.postgresql.batch_size_hint_bytes": str(BATCH_BYTES)})
        selected = ", ".join(column.sql for column in used)
        cursor.execute(f"SELECT {selected} FROM {relation.sql} WHERE {' AND '.join(conditions) or 'true'}")
        for batch in cursor.fetch_record_batch():
            yield as_dataset(pa.Table.from_arrays(batch.columns, [column.name for column in used]))


def _relations(cursor: Any) -> list[_Relation]:
    cursor.execute(_TABLES)
    return [_Relation(*row) for row in cursor.fetchall()]


def _find(relations: list[_Relation], name: str) -> _Relation:
    known = {each.name: each for each in relations if each.is_on_search_path}
    known |= {each.full_name: each for each in relations}
    if name not in known:
        raise Problem("not_found", no_such("table", name, [each.full_name for each in relations]))
    return known[name]


def _pushed(cursor: Any, column: _Column, comparison: Comparison, number: int) -> str | None:
    """The comparison as SQL, or None if PostgreSQL might reject a row that the expression language would keep.

    `COPY`, which streams the rows, takes no parameters. So the values are bound to a setting of this transaction,
    and the query reads that.
    """
    literals = [_literal(value, column) for value in comparison.values]
    is_ordering = comparison.operator not in ("==", "!=")
    if column.comparable is None or None in literals or (is_ordering and kind_of(column.type) == "text"):
        return None
    sql_type = {"integer": "int8", "number": "float8", "boolean": "bool", "date": "timestamp", "text": "text"}
    elements = ",".join('"' + re.sub(r'["\\]', r"\\\g<0>", str(literal)) + '"' for literal in literals)
    cursor.execute("SELECT set_config($1, $2, true)", (f"estimand.value_{number}", f"{{{elements}}}"))
    cursor.fetchall()
    array = f"{sql_type[kind_of(column.type)]}[]"
    operator = {"==": "=", "!=": "<>"}.get(comparison.operator, comparison.operator)
    values = f"(SELECT current_setting('estimand.value_{number}')::{array})::{array}"
    return f"{column.comparable} {operator} " + (f"ANY ({values})" if len(literals) > 1 else f"({values})[1]")


def _literal(value: Value, column: _Column) -> object:
    """The value as PostgreSQL is to read it for this column, or None if the two might be compared differently."""
    kind, is_number = kind_of(column.type), isinstance(value, int | float) and not isinstance(value, bool)
    if kind == "integer":
        return value if is_number and isinstance(value, int) and abs(value) <= _LARGEST_EXACT_INTEGER else None
    if kind == "number":
        return repr(float(value)) if is_number and math.isfinite(float(value)) else None
    if kind == "boolean":
        return value if isinstance(value, bool) else None
    if not isinstance(value, str) or "\0" in value:
        return None
    if kind == "text":
        return value
    try:
        is_plain = re.fullmatch(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d{1,6})?)?)?", value)
        return datetime.fromisoformat(value).isoformat() if is_plain else None
    except ValueError:
        return None


@contextmanager
def _snapshot(source: Source) -> Iterator[Any]:
    """A cursor in a read-only transaction, in which every statement sees the same state."""
    from adbc_driver_postgresql import dbapi

    what_happened = "cannot be reached, or refused the connection"
    try:
        with dbapi.connect(_uri(source), autocommit=True) as connection, connection.cursor() as cursor:
            what_happened = "failed while it was being read"
            cursor.execute("BEGIN ISOLATION LEVEL REPEATABLE READ, READ ONLY")
            cursor.execute("SET LOCAL TimeZone = 'UTC'")
            yield cursor
    except (dbapi.Error, OSError, pa.ArrowInvalid) as error:
        # libpq quotes a URI that it cannot parse, and the cause is logged.
        raise source.failed(what_happened) from OSError(re.sub(r"password=[^\s&]*", "password=…", str(error)))


def _uri(source: Source) -> str:
    address, _, query = source.url.partition("?")
    options = _CONNECTION_DEFAULTS | dict(parse_qsl(query)) | {"client_encoding": "UTF8"}
    if source.password_env:
        if source.password_env not in os.environ:
            raise source.failed("has no password on this machine") from LookupError(f"{source.password_env} is not set")
        options["password"] = os.environ[source.password_env]
    return f"{address}?{urlencode(options, quote_via=quote)}"
