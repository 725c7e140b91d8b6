"""What to show of a dataset or a job: a list of headings, lines and grids, for any medium."""

import json
from dataclasses import dataclass
from typing import Any

from estimand.steps import Json

_MAX_ROWS = 60
_MAX_COLUMNS = 18
_TITLE_FIELDS = ("formula", "variable", "outcome", "log_likelihood", "null")
_REQUEST_CELL = "(a request)"


@dataclass(frozen=True)
class TextBlock:
    text: str
    strong: bool = False


@dataclass(frozen=True)
class TableBlock:
    header: list[str]
    rows: list[list[str]]
    numeric: list[bool]
    """For each column: whether it is aligned to the right."""


Block = TextBlock | TableBlock


def by_column(records: list[Json]) -> dict[str, list[Any]]:
    names = dict.fromkeys(name for record in records for name in record)
    return {name: [record.get(name) for record in records] for name in names}


def of_dataset(name: str, rows: int, columns: list[Json], warnings: list[Json]) -> list[Block]:
    return [
        TextBlock(f"{name}: {rows:,} rows", strong=True),
        *_grid(by_column(columns), len(columns)),
        *_warnings(warnings),
    ]


def of_unfinished(request: Json, status: str, error: Json | None) -> list[Block]:
    return [_title(request), TextBlock(f"{status}, {error['code']}: {error['detail']}" if error else status)]


def of_result(request: Json, result: Json, preview: Json | None) -> list[Block]:
    blocks: list[Block] = [_title(request)]
    if sample := result["sample"]:
        dropped = {reason: count for reason, count in sample["dropped"].items() if count}
        note = f"; dropped: {_pairs(dropped)}" if dropped else ""
        blocks.append(TextBlock(f"{sample['used']:,} of {sample['rows']:,} rows used{note}"))
    if vcov := result["vcov"]:
        options = {name: value for name, value in vcov.items() if name not in ("type", "by") and value is not True}
        blocks.append(TextBlock(f"Standard errors: {vcov.get('type')}{f' ({_pairs(options)})' if options else ''}"))
    blocks += _grid(by_column(result["estimates"]), len(result["estimates"]))
    if preview:
        blocks += (_side_by_side if preview["name"] == "comparison" else _grid)(preview["data"], preview["total"])
    if result["statistics"]:
        blocks.append(TextBlock(_pairs(result["statistics"])))
    blocks += _grid(by_column(result["tests"]), len(result["tests"]))
    blocks += [TextBlock(f"{kind}: {', '.join(result[kind])}") for kind in ("tables", "plots") if result[kind]]
    if result.get("truncated"):
        blocks.append(TextBlock("Only the first groups are listed here. The tables hold them all."))
    return blocks + _warnings(result["warnings"])


def _title(request: Json) -> TextBlock:
    model = next((f": {_cell(request[field])}" for field in _TITLE_FIELDS if request.get(field) is not None), "")
    return TextBlock(request["method"] + model, strong=True)


def _warnings(warnings: list[Json]) -> list[Block]:
    return [TextBlock(f"Warning ({warning['code']}): {warning['message']}", strong=True) for warning in warnings]


def _grid(columns: dict[str, list[Any]], total: int) -> list[Block]:
    """Columns that hold nothing are left out, and so is what would not fit on a screen, with a line that says so."""
    filled = {name: values for name, values in columns.items() if any(value is not None for value in values)}
    names = sorted(filled, key=lambda name: name != "group")[:_MAX_COLUMNS]
    if not names:
        return []
    cells = [[_cell(value, name.startswith("p_value")) for value in filled[name][:_MAX_ROWS]] for name in names]
    numeric = [all(isinstance(value, int | float | None) for value in filled[name]) for name in names]
    left_out = {"rows": total - len(cells[0]), "columns": len(filled) - len(names)}
    notes = [TextBlock(f"and {count:,} more {what}") for what, count in left_out.items() if count]
    return [TableBlock(names, [list(row) for row in zip(*cells, strict=True)], numeric), *notes]


def _side_by_side(columns: dict[str, list[Any]], total: int) -> list[Block]:
    """A column for each model, with standard errors in brackets."""
    models: dict[str, list[Any]] = {"": columns["term"]}
    for label in (name.removeprefix("estimate") for name in columns if name.startswith("estimate[")):
        pairs = zip(columns[f"estimate{label}"], columns[f"std_error{label}"], strict=True)
        models[label[1:-1]] = [_cell(value) + ("" if error is None else f" ({_cell(error)})") for value, error in pairs]
    return _grid(models, total)


def _pairs(values: Json) -> str:
    return ", ".join(f"{name} {_cell(value)}" for name, value in values.items() if value is not None)


def _cell(value: Any, is_probability: bool = False) -> str:
    if isinstance(value, float):
        if is_probability:
            return "<0.0001" if value < 1e-4 else f"{value:.4f}"
        if abs(value) < 1e12 and (value.is_integer() or abs(value) >= 1e4):
            return f"{value:.0f}"
        return f"{value:#.5g}"
    if isinstance(value, dict):
        return _REQUEST_CELL if "method" in value else _pairs(value)
    if isinstance(value, list):
        return " and ".join(map(_cell, value))
    return "" if value is None else value if isinstance(value, str) else json.dumps(value)
