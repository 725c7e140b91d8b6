"""Finds the fields of a request that name a dataset or a job, by the `format` in the method's JSON Schema.

The request need not be valid. Text in any other field is never touched, whatever it looks like.
"""

from collections.abc import Callable, Iterator
from functools import cache
from typing import Any, Literal, NamedTuple

from estimation.contract.result import Json
from estimation.registry import METHODS

MOVES_ALIAS = "x-moves-alias"
"""In the schema of a field whose alias the job will move, so that the alias has to stay in the request."""

_MAX_COLUMNS_COMPARED = 100


class Reference(NamedTuple):
    text: str
    kind: Literal["dataset", "job"]
    moves_alias: bool


def replace_references(body: Any, replacement: Callable[[Reference], str]) -> Any:
    """A copy of the request with each reference replaced by what the function returns for it."""

    def visit(value: Any, schemas: list[Json]) -> Any:
        for schema in schemas if isinstance(value, str) else ():
            if schema.get("format") in ("dataset", "job"):
                return replacement(Reference(value, schema["format"], schema.get(MOVES_ALIAS, False)))
        return value

    return _walk(body, visit)


def find_references(body: Any) -> list[Reference]:
    found: list[Reference] = []

    def note(reference: Reference) -> str:
        found.append(reference)
        return reference.text

    replace_references(body, note)
    return found


def canonical(body: Any) -> Any:
    """The request with its fields sorted at every depth, so that equal requests have equal JSON.

    The caller's own names keep their order, which may matter: one derived column can use another.
    """

    def visit(value: Any, schemas: list[Json]) -> Any:
        has_fields = isinstance(value, dict) and any(
            schema.get("properties", {}).keys() >= value.keys() for schema in schemas
        )
        return dict(sorted(value.items())) if has_fields else value

    request = _walk(body, visit)
    if isinstance(request, dict) and _are_independent(request.get("columns")):
        return request | {"columns": dict(sorted(request["columns"].items()))}
    return request


def _are_independent(columns: Any) -> bool:
    """Whether no derived column's expression so much as contains the name of another."""
    if not isinstance(columns, dict) or len(columns) > _MAX_COLUMNS_COMPARED:
        return False
    texts = {name: str(expression) for name, expression in columns.items() if "`" not in name}
    return len(texts) == len(columns) and not any(a != b and a in texts[b] for a in texts for b in texts)


@cache
def request_schema(method: str) -> Json:
    return METHODS[method].request.model_json_schema()


def schema_of(body: Any) -> Json:
    """The schema of the request's method, which is empty if there is no such method."""
    method = body.get("method") if isinstance(body, dict) else None
    return request_schema(method) if isinstance(method, str) and method in METHODS else {}


def _walk(body: Any, visit: Callable[[Any, list[Json]], Any]) -> Any:
    """Rebuild the request from the inside out, calling `visit` with each value and the schemas that it may have."""
    root = schema_of(body)

    def alternatives(schema: Any) -> Iterator[Json]:
        if isinstance(schema, dict):
            yield schema
            if "$ref" in schema:
                yield from alternatives(root["$defs"][schema["$ref"].rpartition("/")[2]])
            for option in (*schema.get("anyOf", ()), *schema.get("oneOf", ()), *schema.get("allOf", ())):
                yield from alternatives(option)

    def expanded(schemas: list[Any]) -> list[Json]:
        return [option for schema in schemas for option in alternatives(schema)]

    def walk(value: Any, schemas: list[Json]) -> Any:
        if not schemas:
            return value
        if isinstance(value, dict):
            value = {key: walk(item, expanded([_member(s, key) for s in schemas])) for key, item in value.items()}
        elif isinstance(value, list):
            of_items = expanded([schema.get("items") for schema in schemas])
            value = [walk(item, of_items) for item in value]
        return visit(value, schemas)

    return walk(body, [root])


def _member(schema: Json, key: str) -> Any:
    return schema.get("properties", {}).get(key, schema.get("additionalProperties"))
