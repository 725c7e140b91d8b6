"""Fill in the generated parts of docs/methods/ from the registry: `python -m docs.generate [METHOD ...]`.

Between `<!-- fields: NAME -->` and `<!-- end -->` goes the table of a method's fields. Between `<!-- example: NAME -->`
and `<!-- end -->` goes its example, which is run, with what it prints and its main plot.
"""

import json
import re
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import vl_convert

import estimation.session
from estimation.contract.request import DataRequest
from estimation.registry import METHODS
from tests.support.session import Session

FOLDER = Path(__file__).with_name("methods")
PAGES = sorted(FOLDER.glob("*.md"))

_FIELDS = re.compile(r"<!-- fields: (\w+) -->\n.*?<!-- end -->", re.DOTALL)
_EXAMPLE = re.compile(r"<!-- example: (\w+) -->\n.*?<!-- end -->", re.DOTALL)
_KINDS = {"string": "text", "integer": "whole number", "array": "list"}
_GENERIC_PLOTS = {"coefficients", "series"}
_SHOWN_ESTIMATES, _SHOWN_ROWS, _WIDTH = 12, 6, 120


def with_fields(page: str) -> str:
    return _FIELDS.sub(lambda found: f"<!-- fields: {found[1]} -->\n{_fields(found[1])}\n<!-- end -->", page)


def with_examples(page: str, names: list[str]) -> str:
    def filled(found: re.Match[str]) -> str:
        return f"<!-- example: {found[1]} -->\n{_example(found[1])}\n<!-- end -->" if found[1] in names else found[0]

    return _EXAMPLE.sub(filled, page)


def documented() -> list[str]:
    return [name for page in PAGES for name in _FIELDS.findall(page.read_text())]


def examples() -> dict[str, str]:
    """Each method's generated example, as the manual has it."""
    return {found[1]: found[0] for page in PAGES for found in _EXAMPLE.finditer(page.read_text())}


def run_example(name: str) -> tuple[list[dict[str, Any]], str, dict[str, Any]]:
    """The requests, what the last of them prints, and its plots. A random one gets the seed 1."""
    example, session = METHODS[name].example, Session()

    def seeded(request: dict[str, Any]) -> dict[str, Any]:
        return {**request, "seed": request.get("seed", 1)} if METHODS.read(request).is_random else request

    example = replace(example, request=seeded(example.request), fits=tuple(map(seeded, example.fits)))
    job = session.example(example)
    envelope = job.envelope | {"tables": list(job.result.tables), "plots": list(job.plots)}
    shown = estimation.session.Job(job.id, job.request, envelope, estimation.session.preview_of(job.result))
    return [*example.fits, example.request], shown.summary(_SHOWN_ESTIMATES, _SHOWN_ROWS, _WIDTH), job.plots


def _example(name: str) -> str:
    requests, printed, plots = run_example(name)
    data = METHODS[name].example.data
    lines = [f"On the R data set `{data}`:" if data else "For example:", "", "```json", *map(_wrapped, requests), "```"]
    lines += ["", "```text", printed, "```"]
    if plots:
        main = plots[min(plots, key=lambda key: key in _GENERIC_PLOTS)]
        (FOLDER / "plots").mkdir(exist_ok=True)
        (FOLDER / "plots" / f"{name}.png").write_bytes(
            vl_convert.vegalite_to_png(main, scale=1.25, allowed_base_urls=[])
        )
        lines += ["", f"![{re.sub(r'[][]', '', main['title']['text'])}](plots/{name}.png)"]
    return "\n".join(lines)


def _fields(name: str) -> str:
    method = METHODS[name]
    schema = method.request.model_json_schema()
    shared = set(DataRequest.model_fields) if issubclass(method.request, DataRequest) else {"method", "level"}
    lines = ["", "| field | takes | default | meaning |", "| --- | --- | --- | --- |"]
    for field, rules in schema["properties"].items():
        if field not in shared:
            default = "required" if field in schema["required"] else _default(rules.get("default"))
            takes = ", ".join(dict.fromkeys(_takes(rules)))
            cells = [f"`{field}`", takes, default, rules["description"].replace("|", "\\|")]
            lines.append(f"| {' | '.join(cells)} |")
    if issubclass(method.request, DataRequest):
        lines += ["", "It takes the [shared fields](../api.md#requests) too."]
    return "\n".join([*lines, ""])


def _takes(rules: dict[str, Any]) -> list[str]:
    """An object that is told apart by its `type` goes by that type's name."""
    if tagged := rules.get("discriminator"):
        return [f"`{name}`" for name in tagged["mapping"]]
    if choices := rules.get("anyOf") or rules.get("oneOf"):
        return [kind for choice in choices if choice.get("type") != "null" for kind in _takes(choice)]
    if "enum" in rules or "const" in rules:
        return [f"`{value}`" for value in rules.get("enum") or [rules["const"]]]
    kind = rules.get("format") or rules.get("type", "object")
    return [_KINDS.get(kind, kind)]


def _default(value: Any) -> str:
    if isinstance(value, dict):
        value = value.get("type")
    return "" if value is None else f"`{value if isinstance(value, str) else json.dumps(value)}`"


def _wrapped(request: dict[str, Any]) -> str:
    lines = ["{"]
    for field in (f"{json.dumps(key)}: {json.dumps(value, ensure_ascii=False)}" for key, value in request.items()):
        if lines[-1] == "{":
            lines[-1] += field
        elif len(lines[-1]) + len(field) < 110:
            lines[-1] += f", {field}"
        else:
            lines[-1:] = [f"{lines[-1]},", f" {field}"]
    return "\n".join(lines) + "}"


if __name__ == "__main__":
    for path in PAGES:
        path.write_text(with_examples(with_fields(path.read_text()), sys.argv[1:] or list(METHODS)))
