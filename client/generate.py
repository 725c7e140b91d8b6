"""Write a typed call for each method, from its request's JSON Schema: `python -m client.generate`.

The client and `estimation.Session` share no code, so each gets a copy, with its own types for datasets and jobs.
"""

import json
import keyword
import subprocess
import sys
import textwrap
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic.json_schema import models_json_schema

from estimation.registry import METHODS

Json = dict[str, Any]

ROOT = Path(__file__).resolve().parent.parent

_SCALARS = {"string": "str", "integer": "int", "number": "float", "boolean": "bool", "null": "None"}
_SUBJECTS = ("fit", "fits", "dataset")
"""The first of these that a method has is its positional argument."""
_DOCSTRING_WIDTH = 118


@dataclass(frozen=True)
class Target:
    path: Path
    preamble: str
    """Defines `DatasetLike` and `JobLike`."""
    options: dict[str, str]
    """Keyword arguments of `run` that are not fields of a request, with their types."""


TARGETS = (
    Target(
        ROOT / "client/estimand/typed_calls.py",
        "from estimand.replies import DatasetLike, JobLike",
        {"alias": "str", "label": "Mapping[str, str]", "reuse": "bool"},
    ),
    Target(
        ROOT / "estimation/typed_calls.py",
        'DatasetLike = Any\n"""A table in memory, the id of a dataset, or a job that saved one."""\n'
        'JobLike = Any\n"""A job or its id."""',
        {},
    ),
)

_MODULE = '''"""A typed call for each method. `make generate` writes this file, so do not edit it."""

from collections.abc import Mapping, Sequence
from typing import Any, Generic, Literal, Required, TypedDict, TypeVar

{preamble}

Returned = TypeVar("Returned")

METHODS_ON_DATASETS = frozenset({on_datasets})
"""The methods whose positional argument is a dataset, and not a fit."""


class _Default:
    def __repr__(self) -> str:
        return "DEFAULT"


DEFAULT: Any = _Default()
"""Leaves a field out of the request."""

{objects}


class TypedCalls(Generic[Returned]):
    """`ols(data, formula=…)` is `run("ols", data, formula=…)`, and so on for every method."""

    def _call_method(self, method: str, arguments: dict[str, Any]) -> Returned:
        given = {{name: value for name, value in arguments.items() if name != "self" and value is not DEFAULT}}
        subject = next((given.pop(name) for name in {subjects} if name in given), None)
        return self.run(method, subject, **given)  # type: ignore[attr-defined, no-any-return, unused-ignore]

{calls}
'''


class _Types:
    """Translates schemas into annotations, and collects a `TypedDict` for each nested object."""

    def __init__(self, definitions: Json) -> None:
        self._definitions = definitions
        self.objects: dict[str, str] = {}

    def resolved(self, schema: Json) -> Json:
        return self._definitions[schema["$ref"].rpartition("/")[2]]

    def of(self, schema: Json | bool) -> str:
        if isinstance(schema, bool):
            return "Any"
        if "$ref" in schema:
            return self._named(schema)
        if options := schema.get("anyOf") or schema.get("oneOf"):
            return _union([self.of(option) for option in options])
        if "enum" in schema or "const" in schema:
            values = schema.get("enum", [schema.get("const")])
            return "float" if any(isinstance(value, float) for value in values) else f"Literal{values!r}"
        if schema.get("format") in ("dataset", "job"):
            return f"{schema['format'].title()}Like"
        if schema.get("type") == "array":
            item = _union([self.of(each) for each in schema.get("prefixItems") or [schema.get("items", True)]])
            # A string is a sequence of strings, and passing one in place of a list is the usual mistake.
            return "list[str] | tuple[str, ...]" if item == "str" else f"Sequence[{item}]"
        if schema.get("type") == "object":
            return f"Mapping[str, {self.of(schema.get('additionalProperties', True))}]"
        return _SCALARS.get(schema.get("type", ""), "Any")

    def _named(self, reference: Json) -> str:
        schema = self.resolved(reference)
        if "properties" not in schema:
            return self.of(schema)
        parts = reference["$ref"].rpartition("/")[2].replace("-", "_").split("_")
        name = "".join(part[:1].upper() + part[1:] for part in parts) + "Fields"
        if name not in self.objects:
            required = schema.get("required", ())
            fields = {
                field: f"Required[{self.of(rules)}]" if field in required else self.of(rules)
                for field, rules in schema["properties"].items()
            }
            if all(field.isidentifier() and not keyword.iskeyword(field) for field in fields):
                lines = [f"    {field}: {annotation}" for field, annotation in fields.items()] or ["    pass"]
                self.objects[name] = "\n".join([f"class {name}(TypedDict, total=False):", *lines])
            else:
                pairs = ", ".join(f'"{field}": {annotation}' for field, annotation in fields.items())
                self.objects[name] = f'{name} = TypedDict("{name}", {{{pairs}}}, total=False)'
        return name


def _union(annotations: list[str]) -> str:
    return "Any" if "Any" in annotations else " | ".join(sorted(dict.fromkeys(annotations), key="None".__eq__))


def _python_name(name: str) -> str:
    return f"{name}_" if keyword.iskeyword(name) else name


def _subject(schema: Json) -> str | None:
    return next((name for name in _SUBJECTS if name in schema["properties"]), None)


def _call(name: str, schema: Json, types: _Types, options: dict[str, str]) -> str:
    fields = {field: rules for field, rules in schema["properties"].items() if field != "method"}
    if clashes := fields.keys() & options.keys():
        raise ValueError(f"The fields {clashes} of {name} have the names of the client's own options.")
    required, subject = schema.get("required", ()), _subject(schema)

    def parameter(field: str) -> str:
        return f"{_python_name(field)}: {types.of(fields[field])}" + ("" if field in required else " = DEFAULT")

    keywords = sorted((field for field in fields if field != subject), key=lambda field: field not in required)
    parameters = ["self", *([parameter(subject)] if subject else []), "*", *map(parameter, keywords)]
    parameters += [f"{option}: {annotation} = DEFAULT" for option, annotation in options.items()]
    lines = [*_wrapped(METHODS[name].summary, 8, 8, 3), "", "        Args:"]
    for field in filter(None, [subject, *keywords]):
        default = fields[field].get("default")
        by_default = "" if default in (None, [], {}) else f" Default: {json.dumps(default, ensure_ascii=False)}."
        lines += _wrapped(f"{_python_name(field)}: {fields[field].get('description', '')}{by_default}", 12, 16)
    docstring = "\n".join(lines).lstrip().replace("\\", "\\\\")
    return (
        f"    def {_python_name(name)}({', '.join(parameters)}) -> Returned:\n"
        f'        """{docstring}\n        """\n'
        f'        return self._call_method("{name}", locals())\n'
    )


def _wrapped(text: str, indent: int, further_indent: int, margin: int = 0) -> list[str]:
    indents = {"initial_indent": " " * indent, "subsequent_indent": " " * further_indent}
    return textwrap.wrap(text, _DOCSTRING_WIDTH - margin, **indents)  # type: ignore[arg-type]


def source(target: Target) -> str:
    """The formatted text of the target's module."""
    references, top = models_json_schema([(method.request, "validation") for method in METHODS.values()])
    types = _Types(top["$defs"])
    schemas = {name: types.resolved(references[method.request, "validation"]) for name, method in METHODS.items()}
    calls = [_call(name, schema, types, target.options) for name, schema in schemas.items()]
    text = _MODULE.format(
        preamble=target.preamble,
        on_datasets=[name for name, schema in schemas.items() if _subject(schema) == "dataset"],
        objects="\n\n\n".join(types.objects.values()),
        subjects=_SUBJECTS,
        calls="\n".join(calls),
    )
    command = [sys.executable, "-m", "ruff", "format", "--stdin-filename", str(target.path)]
    return subprocess.run(command, input=text, capture_output=True, text=True, check=True, cwd=ROOT).stdout


if __name__ == "__main__":
    for each in TARGETS:
        each.path.write_text(source(each))
