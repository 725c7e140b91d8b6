"""The simple comparisons in a `where`, which a database can apply before it sends the rows.

Only conditions that every wanted row must meet are found. The whole `where` is still applied to what arrives, so the
result never depends on how much was pushed down.
"""

from collections.abc import Iterator
from typing import NamedTuple

from estimation.language.tree import Chain, Constant, Membership, Name, Node, Prefix, unbracketed, written_out

Value = bool | int | float | str

_MIRRORED = {"==": "==", "!=": "!=", "<": ">", "<=": ">=", ">": "<", ">=": "<="}


class Comparison(NamedTuple):
    """The column stands in this relation to one of the values. Only `==` has more than one."""

    column: str
    operator: str
    values: list[Value]


def comparisons(condition: Node | None) -> Iterator[Comparison]:
    """The comparisons of a column with constants that the condition joins by `and`."""
    node = None if condition is None else unbracketed(condition)
    if isinstance(node, Chain) and set(node.operators) == {"and"}:
        for operand in node.operands:
            yield from comparisons(operand)
    elif isinstance(node, Chain) and len(node.operands) == 2 and (operator := node.operators[0]) in _MIRRORED:
        left, right = node.operands
        yield from _compared(left, operator, (right,))
        yield from _compared(right, _MIRRORED[operator], (left,))
    elif isinstance(node, Membership):
        yield from _compared(node.operand, "==", written_out(node.choices))


def _compared(subject: Node, operator: str, others: tuple[Node, ...]) -> Iterator[Comparison]:
    values = [value for other in others if (value := _constant(other)) is not None]
    if isinstance(subject := unbracketed(subject), Name) and len(values) == len(others):
        yield Comparison(subject.name, operator, values)


def _constant(node: Node) -> Value | None:
    node = unbracketed(node)
    if isinstance(node, Prefix) and node.operator == "-":
        value = _constant(node.operand)
        return None if value is None or isinstance(value, str | bool) else -value
    return node.value if isinstance(node, Constant) else None
