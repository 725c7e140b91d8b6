"""The interpreter: an expression and the columns it names in, a column out."""

import re
from dataclasses import replace
from typing import Protocol

import numpy as np

from estimation.errors import Problem, quoted
from estimation.language.column import Column, any_missing, shared_words
from estimation.language.functions import (
    ARITHMETIC,
    CATEGORIES,
    COMPARISONS,
    ELEMENTWISE,
    EXACT_LOGS,
    SHIFTS,
    bound_arguments,
    exact_log,
)
from estimation.language.tree import (
    Brackets,
    Call,
    Chain,
    Constant,
    Membership,
    Name,
    Node,
    Prefix,
    spell,
    whole_number,
)
from estimation.numerics.arrays import Vector


class Scope(Protocol):
    """Where names, lags and the state of `scale()` come from."""

    @property
    def rows(self) -> int: ...

    def column(self, name: Name) -> Column: ...

    def lagged(self, column: Column, periods: int) -> Column: ...

    def scaling(self, call: Call, values: Vector) -> tuple[float, float]:
        """The mean and the standard deviation that this call of `scale` uses."""


def evaluate(node: Node, scope: Scope) -> Column:
    return Interpreter(scope).run(node)


class Interpreter:
    """A subclass may add functions by extending `call`."""

    def __init__(self, scope: Scope) -> None:
        self.scope = scope

    def run(self, node: Node) -> Column:
        with np.errstate(all="ignore"):
            return self.value(node).spread(self.scope.rows)

    def value(self, node: Node) -> Column:
        match node:
            case Constant():
                return Column.constant(node.value)
            case Name():
                return self.scope.column(node)
            case Brackets():
                return self.value(node.inside)
            case Prefix():
                return self._prefix(node)
            case Chain():
                return self._chain(node)
            case Membership():
                return self._membership(node)
            case Call():
                return self.call(node)

    def numeric(self, node: Node) -> Column:
        """The node's value in float64."""
        return _as_number(self.value(node), node)

    def call(self, node: Call) -> Column:
        function, arguments = node.function, bound_arguments(node)
        if exact := exact_log(node):
            z = self.numeric(exact[1])
            return _number(EXACT_LOGS[exact[0]](z.values), z)
        if function in ELEMENTWISE:
            columns = [self.numeric(argument) for argument in arguments]
            return _number(ELEMENTWISE[function](*(column.values for column in columns)), *columns)
        if function in SHIFTS:
            return self._shift(node)
        if function == "ifelse":
            return self._ifelse(*arguments)
        if function == "is_missing":
            missing = self.value(arguments[0]).missing
            return Column("boolean", np.asarray(0.0 if missing is None else missing, float))
        if function == "scale":
            column = self.numeric(arguments[0]).spread(self.scope.rows)
            mean, deviation = self.scope.scaling(node, column.numbers(function))
            return _number((column.values - mean) / deviation, column)
        if function in CATEGORIES:
            raise Problem(
                "invalid_formula", f"{function}() makes a term of a formula; it cannot be part of an expression."
            )
        return self.value(arguments[0])

    def _prefix(self, node: Prefix) -> Column:
        if node.operator == "not":
            truth = self._truth(node.operand)
            return replace(truth, values=np.asarray(1 - truth.values))
        if (whole := whole_number(node)) is not None and abs(whole) < 2**63:
            return Column.constant(whole)
        column = self.numeric(node.operand)
        return _number(-column.values, column) if node.operator == "-" else column

    def _chain(self, node: Chain) -> Column:
        first, operator = node.operands[0], node.operators[0]
        if operator == ":":
            raise Problem(
                "invalid_formula",
                f'{quoted([spell(node)])}: ":" joins the terms of a formula, or spans lags there. Multiply with "*".',
            )
        if operator in COMPARISONS:
            return _compare(operator, self.value(first), self.value(node.operands[1]), node)
        if operator in ("and", "or"):
            return _connect(operator, [self._truth(operand) for operand in node.operands])
        total = self.numeric(first)
        for operator, operand in node.steps():
            column = self.numeric(operand)
            total = _number(ARITHMETIC[operator](total.values, column.values), total, column)
        return total

    def _membership(self, node: Membership) -> Column:
        operand = self.value(node.operand)
        found = Column.constant(False)
        for choice in node.choices:
            found = _connect("or", [found, _compare("==", operand, self.value(choice), node)])
        return found

    def _truth(self, node: Node) -> Column:
        column = self.numeric(node)
        return Column("boolean", np.asarray(np.abs(np.sign(column.values))), column.missing)

    def _shift(self, node: Call) -> Column:
        operand, order = bound_arguments(node)
        periods = whole_number(order)
        if periods is None or abs(periods) >= 2**31:
            raise Problem(
                "invalid_formula",
                f"The order in {quoted([spell(node)])} must be a whole number. A range like 0:2 is for a whole term.",
            )
        column = (self.numeric(operand) if node.function == "diff" else self.value(operand)).spread(self.scope.rows)
        earlier = self.scope.lagged(column, -periods if node.function == "lead" else periods)
        return _number(column.values - earlier.values, column, earlier) if node.function == "diff" else earlier

    def _ifelse(self, test: Node, if_true: Node, if_false: Node) -> Column:
        truth, yes, no = self._truth(test), self.value(if_true), self.value(if_false)
        if yes.kind != no.kind:
            yes, no = _as_number(yes, if_true), _as_number(no, if_false)
        elif yes.kind == "text":
            yes, no = shared_words(yes, no)
        chosen, undecided = truth.values == 1, np.isnan(truth.values)
        missing = np.where(chosen, _missing(yes), _missing(no)) & ~undecided | _missing(truth)
        column = replace(yes, values=np.where(chosen, yes.values, no.values), stray_words=(), ambiguous_dates=False)
        if (undecided & ~missing).any():
            if column.is_numeric:
                kind = column.kind if column.kind == "boolean" else "number"
                column = Column(kind, np.where(undecided, np.nan, column.values))
            else:
                missing = missing | undecided
        return replace(column, missing=missing if missing.any() else None)


def _as_number(column: Column, node: Node) -> Column:
    if not column.is_numeric:
        column.require_numeric(spell(node))
    return Column("number", column.values.astype(np.float64, copy=False), column.missing)


def _number(values: np.ndarray, *inputs: Column) -> Column:
    return Column("number", np.asarray(values), any_missing(*inputs))


def _missing(column: Column) -> np.ndarray:
    return np.asarray(False) if column.missing is None else column.missing


def _connect(operator: str, truths: list[Column]) -> Column:
    """As in R and SQL, one operand that settles the answer is enough: `true or missing` is true."""
    settling = 1.0 if operator == "or" else 0.0
    settled, undecided = np.asarray(False), np.asarray(False)
    for truth in truths:
        settled = settled | (truth.values == settling) & ~_missing(truth)
        undecided = undecided | np.isnan(truth.values)
    missing = any_missing(*truths)
    values = np.where(settled, settling, np.where(undecided, np.nan, 1 - settling))
    return Column("boolean", values, None if missing is None else missing & ~settled)


def _compare(operator: str, left: Column, right: Column, node: Node) -> Column:
    if "date" in (left.kind, right.kind):
        left, right = _as_date(left), _as_date(right)
    if left.kind == right.kind == "text":
        ordered = operator not in ("==", "!=")
        if ordered and (remedy := left.remedy or right.remedy):
            raise Problem("wrong_type", f"{quoted([spell(node)])} would compare text letter by letter.{remedy}")
        left, right = shared_words(left, right)
        a, b = (left.sort_keys(), right.sort_keys()) if ordered else (left.values, right.values)
    elif left.kind == right.kind or (left.is_numeric and right.is_numeric):
        a, b = left.values, right.values
    else:
        raise Problem(
            "wrong_type",
            f"{quoted([spell(node)])} compares {left.kind} with {right.kind}. Text and dates go in quotes, "
            f"as in '2020-01-31', and numbers do not.{left.remedy or right.remedy}",
        )
    values = np.asarray(COMPARISONS[operator](a, b), float)
    for side in (a, b):
        if side.dtype.kind == "f" and (undecided := np.isnan(side)).any():
            values = np.where(undecided, np.nan, values)
    return Column("boolean", values, any_missing(left, right))


def _as_date(column: Column) -> Column:
    """Quoted text that is compared with dates is a date itself."""
    if column.words is None or column.values.ndim:
        return column
    written = column.words[int(column.values)].as_py()
    iso = written
    if period := re.fullmatch(r"([0-9]{4}) ?(Q[1-4]|M[0-9]{1,2})", written):
        number = int(period[2][1:])
        iso = f"{period[1]}-{3 * number - 2 if period[2][0] == 'Q' else number:02}"
    try:
        if re.fullmatch(r"[0-9]{4}(-[0-9: T.-]+)?", iso):
            return Column("date", np.array(np.datetime64(iso, "us")))
    except ValueError:
        pass
    raise Problem("wrong_type", f"{quoted([written])} is compared with dates, but is none. Write it as '2020-01-31'.")
