"""Fill in each method's fields and example in docs/methods/, from the registry: `python -m docs.generate`."""

import json
import re
from pathlib import Path
from typing import Any

from estimation.contract.request import DataRequest
from estimation.registry import METHODS

PAGES = sorted(Path(__file__).with_name("methods").glob("*.md"))

_BLOCK = re.compile(r"<!-- fields: (\w+) -->\n.*?<!-- end -->", re.DOTALL)
_KINDS = {"string": "text", "integer": "whole number", "array": "list"}


def refreshed(page: str) -> str:
    return _BLOCK.sub(lambda found: f"<!-- fields: {found[1]} -->\n{_reference(found[1])}\n<!-- end -->", page)


def documented() -> list[str]:
    return [name for page in PAGES for name in _BLOCK.findall(page.read_text())]


def _reference(name: str) -> str:
    method = METHODS[name]
    schema = method.request.model_json_schema()
    shared = set(DataRequest.model_fields) if issubclass(method.request, DataRequest) else {"method", "level"}
    lines = ["| field | takes | default | meaning |", "| --- | --- | --- | --- |"]
    for field, rules in schema["properties"].items():
        if field not in shared:
            default = "required" if field in schema["required"] else _default(rules.get("default"))
            cells = [f"`{field}`", _takes(rules), default, rules["description"].replace("|", "\\|")]
            lines.append(f"| {' | '.join(cells)} |")
    if issubclass(method.request, DataRequest):
        lines += ["", "It takes the [shared fields](../api.md#requests) too."]
    example = method.example
    lines += ["", f"On the R data set `{example.data}`:" if example.data else "For example:", "", "```json"]
    return "\n".join([*lines, *(_wrapped(request) for request in (*example.fits, example.request)), "```"])


def _takes(rules: dict[str, Any]) -> str:
    if choices := rules.get("anyOf") or rules.get("oneOf"):
        return ", ".join(dict.fromkeys(_takes(choice) for choice in choices if choice.get("type") != "null"))
    if "enum" in rules or "const" in rules:
        return ", ".join(f"`{value}`" for value in rules.get("enum") or [rules["const"]])
    kind = rules.get("format") or rules.get("type", "object")
    return _KINDS.get(kind, kind)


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
        path.write_text(refreshed(path.read_text()))
