"""The warning that a derived column stays fixed while the variable that it is made of moves."""

from collections.abc import Iterable, Mapping

from estimation.contract.request import DataRequest
from estimation.design.expressions import substitute
from estimation.design.frame import Frame
from estimation.errors import Problem, quoted
from estimation.language.parse import parse_expression, parse_formula
from estimation.language.tree import Brackets, Call, Name, Node, names_in, spell, unbracketed
from estimation.limits import require_within
from estimation.notices import warn
from estimation.postestimation.marginal_effects.variables import Variables


def warn_of_derived_columns(request: DataRequest, variables: Variables, moved: Iterable[Node]) -> None:
    """With `e2` derived as `exper^2`, the effect of `exper` leaves out what runs through `e2`."""
    definitions, moved = _definitions(request.columns, variables.frame), list(moved)
    held = {
        node.name: sources
        for node in variables.nodes
        if isinstance(node, Name) and node.name in definitions
        if (
            sources := [each for each in moved if each != node and _depends_on(node.name, each, definitions, variables)]
        )
    }
    if not held:
        return
    names = list(dict.fromkeys(spell(each) for own in held.values() for each in own))
    formula = _written_out(request.model_dump()["formula"], held, definitions)
    refit = request.model_dump(mode="json", exclude_unset=True)
    warn(
        "derived_column_fixed",
        f'{quoted(held)} is derived from {quoted(names)} in "columns", but counts as a variable of its own, so these '
        f"effects hold it fixed while {quoted(names)} moves. To have it follow, "
        + (f"fit the formula {quoted([formula])}." if formula else "write it out in the formula with I()."),
        names,
        remedy=None if formula is None else refit | {"formula": formula},
    )


def _definitions(columns: Mapping[str, str], frame: Frame) -> dict[str, Node]:
    """A column that replaces a stored one is left out: the fit has no other variable of that name to be made of."""
    return {name: parse_expression(text) for name, text in columns.items() if name not in frame.table.column_names}


def _depends_on(name: str, variable: Node, definitions: Mapping[str, Node], variables: Variables) -> bool:
    """Whether the variable enters the column's definition, directly or through earlier derived columns."""
    needed = {name}
    for other, node in reversed(list(definitions.items())):
        if other in needed:
            if variables.enters(variable, node):
                return True
            needed.update(each for each in names_in(node) if variables.enters(Name(each), node))
    return False


def _written_out(formula: str, held: Iterable[str], definitions: Mapping[str, Node]) -> str | None:
    """The formula with the held columns replaced by their definitions, or None where that cannot be written."""
    syntax, expanded = parse_formula(formula), dict[str, Node]()
    used = set(names_in(syntax.parts[0]))
    if not used.issuperset(held):  # they come from "."
        return None
    try:
        for name, node in definitions.items():
            inner = {each: Brackets(meaning) for each, meaning in expanded.items() if each in held or each not in used}
            expanded[name] = substitute(node, inner)
            require_within("max_expression_length", len(spell(expanded[name])), "characters")
    except Problem:
        return None
    meanings = {name: _as_term(unbracketed(expanded[name])) for name in held}
    parts = [substitute(syntax.parts[0], meanings), *syntax.parts[1:]]
    return f"{spell(syntax.outcome)} ~ {' | '.join(map(spell, parts))}"


def _as_term(node: Node) -> Node:
    return node if isinstance(node, Call | Name) else Call("I", (node,))
