"""The interpreter: an expression and the columns it names in, a column out."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from estimation.errors import Problem, no_such, quoted
from estimation.language import dates, text
from estimation.language.bases import basis_column, fit_basis
from estimation.language.column import Column, any_missing, label_text, shared_dictionary
from estimation.language.functions import (
    ARITHMETIC,
    BASES,
    CATEGORIES,
    COMPARISONS,
    ELEMENTWISE,
    EXACT_LOGS,
    SHIFTS,
    SUMMARIES,
    basis_size,
    bound_arguments,
    exact_log,
    grouping_of,
    misplaced_subscript,
)
from estimation.language.summaries import (
    NUMERIC_SUMMARIES,
    SUMMARIES_OF_ANY_TYPE,
    GroupedValues,
    group_by,
    recalled_statistics,
    stored_statistics,
)
from estimation.language.tree import (
    Brackets,
    Call,
    Chain,
    Constant,
    ListArgument,
    LiteralList,
    Membership,
    Name,
    Node,
    Prefix,
    Subscript,
    spell,
    whole_number,
    written_out,
)
from estimation.limits import require_memory, require_within
from estimation.numerics.arrays import Indices, Vector
from estimation.numerics.groups import Groups

Learner = Callable[[Indices | None], Any]
"""Computes a function's state, as plain JSON, from these rows of the scope. None stands for all rows."""


class Scope(Protocol):
    """Where names, lags and the state that functions learn in training come from."""

    @property
    def rows(self) -> int: ...

    def column(self, name: Name) -> Column: ...

    def lagged(self, column: Column, periods: int) -> Column: ...

    def learned(self, call: Call, learn: Learner) -> Any:
        """The state that is stored for this call. If there is none yet, it is learned from the training rows."""


def evaluate(node: Node, scope: Scope) -> Column:
    return Interpreter(scope).run(node)


class Interpreter:
    """Evaluates a syntax tree in a scope. A subclass may add functions by extending `call`."""

    def __init__(self, scope: Scope) -> None:
        self.scope = scope

    def run(self, node: Node) -> Column:
        with np.errstate(all="ignore"):
            return self.value(node).broadcast(self.scope.rows)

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
            case Subscript():
                return self._basis(node)
        raise Problem("invalid_formula", f'The list {quoted([spell(node)])} belongs after "in", or in cut().')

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
        if function in SUMMARIES:
            return self._row_statistics(node)[0]
        if function in dates.DATE_PARTS:
            column = self._date(arguments[0])
            return Column("integer", np.asarray(dates.DATE_PARTS[function](column.values)), column.missing)
        if function in CATEGORIES or function in BASES:
            raise Problem(
                "invalid_formula", f"{function}() makes terms of a formula; it cannot be part of an expression."
            )
        return _FUNCTIONS[function](self, node, *arguments)

    def derivative(self, node: Call | Subscript) -> Any:
        """The derivative of a function in `LEARNED` by its first argument, with what it has learned held fixed."""
        if isinstance(node, Subscript):
            return self._basis(node, derivative=True).values
        if node.function == "scale":
            return 1 / self._moments(node)[1]
        if node.function == "winsorize":
            x, (low, high) = self.numeric(bound_arguments(node)[0]), self._row_statistics(node)
            return np.asarray((x.values > low.values) & (x.values < high.values), float)
        return 0.0

    def group_statistics(self, call: Call, groups: Groups, rows: Indices | None = None) -> list[Column]:
        """For each group of the `rows`: the value of a summary, or the quantiles that `winsorize` or `ntile` needs."""
        function, arguments = call.function, bound_arguments(call)
        if not arguments:
            return [Column("integer", groups.sizes)]
        column = self.value(arguments[0]).broadcast(self.scope.rows).take(rows)
        if function in SUMMARIES_OF_ANY_TYPE:
            return [SUMMARIES_OF_ANY_TYPE[function](GroupedValues.of(column, groups))]
        column.require_numeric(spell(arguments[0]))
        if function in NUMERIC_SUMMARIES:
            return [NUMERIC_SUMMARIES[function](GroupedValues.of(column, groups))]
        if function != "quantile":
            column = replace(column, missing=~np.isfinite(column.numbers(function)))
        probabilities = self._probabilities(call)
        require_memory(4 * groups.count * len(probabilities), "the quantiles")
        return GroupedValues.of(column, groups).quantiles(probabilities)

    def statistics(self, call: Call, keys: Sequence[Column]) -> tuple[list[Column], Groups]:
        """The statistics that training gave for each group of the keys, and those groups."""
        groups = group_by(keys, self.scope.rows)

        def learn(rows: Indices | None) -> Any:
            own_keys = [key.take(rows) for key in keys]
            own = groups if rows is None else group_by(own_keys, len(rows))
            return stored_statistics(self.group_statistics(call, own, rows), own_keys, own)

        return recalled_statistics(
            self.scope.learned(call, learn), [key.take(groups.first_rows) for key in keys]
        ), groups

    def _row_statistics(self, call: Call) -> list[Column]:
        """Each statistic repeated down the rows of its group. A row that lacks a key is in no group."""
        keys = [self.value(key).broadcast(self.scope.rows) for key in grouping_of(call)]
        statistics, groups = self.statistics(call, keys)
        require_memory(len(groups.codes) * len(statistics), "the quantiles")
        keyless = any_missing(*keys)
        codes = groups.codes if keyless is None else np.where(keyless, -1, groups.codes)
        return [statistic.take_or_missing(codes) for statistic in statistics]

    def _probabilities(self, call: Call) -> list[float]:
        _, *arguments = bound_arguments(call)
        if call.function == "ntile":
            bins = _whole_argument(call, arguments[0], least=2)
            require_within("max_design_columns", bins, "bins in ntile()")
            return [k / bins for k in range(1, bins)]
        probabilities = [self._constant(call, argument) for argument in arguments]
        if not all(a <= b for a, b in pairwise([0, *probabilities, 1])):
            raise Problem(
                "invalid_formula", f"{quoted([spell(call)])} takes probabilities from 0 to 1, the lower one first."
            )
        return probabilities

    def _constant(self, call: Call, argument: Node) -> float:
        column = self.numeric(argument)
        if column.values.ndim:
            raise Problem(
                "invalid_formula", f"In {quoted([spell(call)])}, {quoted([spell(argument)])} must be a constant."
            )
        return float(column.values)

    def _training_values(self, node: Node, rows: Indices | None) -> Vector:
        """The node's finite values in the training rows."""
        values = self.value(node).broadcast(self.scope.rows).take(rows).numbers(spell(node))
        return values[np.isfinite(values)]

    def _moments(self, call: Call) -> Vector:
        """The mean and the standard deviation that a call of `scale` uses."""

        def learn(rows: Indices | None) -> list[float | None]:
            values = self._training_values(bound_arguments(call)[0], rows)
            moments = [values.mean(), values.std(ddof=1)] if len(values) > 1 else [np.nan] * 2
            return [float(moment) if np.isfinite(moment) else None for moment in moments]

        return np.array(self.scope.learned(call, learn), float)

    def _scale(self, call: Call, x: Node) -> Column:
        column, (mean, deviation) = self.numeric(x), self._moments(call)
        return _number((column.values - mean) / deviation, column)

    def _winsorize(self, call: Call, x: Node, *probabilities: Node) -> Column:
        column, (low, high) = self.numeric(x), self._row_statistics(call)
        return _number(np.clip(column.values, low.values, high.values), column, low)

    def _ntile(self, call: Call, x: Node, bins: Node) -> Column:
        """Equal values share a bin, and a value on a quantile is in the lower one, as with pandas' `qcut`."""
        column, quantiles = self.numeric(x), self._row_statistics(call)
        tiles = 1 + sum(np.asarray(column.values > quantile.values, np.int64) for quantile in quantiles)
        missing = _missing(column) | np.isnan(column.values) | _missing(quantiles[0])
        return Column("integer", np.asarray(tiles), missing if missing.any() else None)

    def _basis(self, node: Subscript, derivative: bool = False) -> Column:
        call, size = node.operand, basis_size(node.operand)
        if size is None or not isinstance(call, Call):
            raise misplaced_subscript(node)
        x, number = bound_arguments(call)[0], _whole_argument(call, node.indices[0], least=1)
        state = self.scope.learned(
            call, lambda rows: fit_basis(call.function, size, self._training_values(x, rows), spell(call))
        )
        column = self.numeric(x)
        return _number(basis_column(call.function, state, number, column.values, derivative), column)

    def _cut(self, call: Call, x: Node, listed: Node) -> Column:
        """Intervals are closed on the right, as in R and pandas. A value outside all of them is missing."""
        items = written_out(listed.items) if isinstance(listed, ListArgument) else ()
        edges = [_INFINITE_EDGES.get(spell(item).lower()) or self._constant(call, item) for item in items]
        if len(edges) < 2 or not all(a < b for a, b in pairwise(edges)):
            raise Problem(
                "invalid_formula",
                f"{quoted([spell(call)])} needs two or more rising edges, as in cut(x, [0, 10, inf]).",
            )
        column = self.numeric(x)
        bins = np.searchsorted(edges, column.values) - 1
        missing = np.asarray(_missing(column) | (bins < 0) | (bins >= len(edges) - 1))
        labels = pa.array([f"({label_text(low)},{label_text(high)}]" for low, high in pairwise(edges)])
        return Column("text", np.where(missing, 0, bins).astype(np.int32), missing, labels, ordered=True)

    def _date(self, node: Node) -> Column:
        column = dates.as_date(self.value(node))
        if column.kind != "date":
            holds = "text" if column.kind == "text" else "numbers"
            raise Problem(
                "wrong_type", f"{quoted([spell(node)])} holds {holds}, and a date is needed here.{column.remedy}"
            )
        return column

    def _floor_date(self, call: Call, x: Node, unit: Node) -> Column:
        name = str(unit.value) if isinstance(unit, Constant) else None
        if name not in dates.PERIOD_STARTS:
            unknown = no_such("unit", name or spell(unit), dates.PERIOD_STARTS)
            raise Problem("invalid_formula", f"floor_date() takes a unit in quotes, such as 'week'. {unknown}")
        column = self._date(x)
        return replace(column, values=np.asarray(dates.PERIOD_STARTS[name](column.values), "datetime64[us]"))

    def _concat(self, call: Call, *parts: Node) -> Column:
        return text.concatenated([self.value(part).broadcast(self.scope.rows) for part in parts])

    def _lower(self, call: Call, x: Node) -> Column:
        return text.mapped(self.value(x).broadcast(self.scope.rows), pc.utf8_lower)

    def _substr(self, call: Call, x: Node, start: Node, stop: Node) -> Column:
        """Characters count from 1, and both ends are included, as in R."""
        first = _whole_argument(call, start, least=1)
        last = _whole_argument(call, stop, least=first)
        column = self.value(x).broadcast(self.scope.rows)
        return text.mapped(column, lambda texts: pc.utf8_slice_codeunits(texts, first - 1, last))

    def _contains(self, call: Call, x: Node, part: Node) -> Column:
        if not (isinstance(part, Constant) and isinstance(part.value, str)):
            raise Problem("invalid_formula", f"In {quoted([spell(call)])}, the text to look for must be in quotes.")
        return text.containing(self.value(x).broadcast(self.scope.rows), part.value)

    def _is_missing(self, call: Call, x: Node) -> Column:
        return Column("boolean", np.asarray(_missing(self.value(x)), float))

    def _coalesce(self, call: Call, first: Node, *others: Node) -> Column:
        column = self.value(first)
        for other in others:
            column, fallback = _of_one_type(column, first, self.value(other), other)
            absent = _missing(column)
            missing = np.asarray(absent & _missing(fallback))
            values = np.where(absent, fallback.values, column.values)
            column = Column(column.kind, values, missing if missing.any() else None, column.dictionary)
        return column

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
        total = self.value(first)
        for operator, operand in node.steps():
            column = self.value(operand)
            if operator in ("+", "-") and "date" in (total.kind, column.kind):
                total = _date_arithmetic(operator, total, column, node)
            else:
                total, column = _as_number(total, first), _as_number(column, operand)
                total = _number(ARITHMETIC[operator](total.values, column.values), total, column)
        return total

    def _membership(self, node: Membership) -> Column:
        operand = self.value(node.operand)
        if isinstance(node.choices[0], LiteralList):
            return _is_among(operand, node.choices[0].values, node)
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
        column = (self.numeric(operand) if node.function == "diff" else self.value(operand)).broadcast(self.scope.rows)
        earlier = self.scope.lagged(column, -periods if node.function == "lead" else periods)
        return _number(column.values - earlier.values, column, earlier) if node.function == "diff" else earlier

    def _ifelse(self, call: Call, test: Node, if_true: Node, if_false: Node) -> Column:
        truth = self._truth(test)
        yes, no = _of_one_type(self.value(if_true), if_true, self.value(if_false), if_false)
        chosen, undecided = truth.values == 1, np.isnan(truth.values)
        missing = np.where(chosen, _missing(yes), _missing(no)) & ~undecided | _missing(truth)
        column = replace(yes, values=np.where(chosen, yes.values, no.values), stray_text=(), ambiguous_dates=False)
        if (undecided & ~missing).any():
            if column.is_numeric:
                kind = column.kind if column.kind == "boolean" else "number"
                column = Column(kind, np.where(undecided, np.nan, column.values))
            else:
                missing = missing | undecided
        return replace(column, missing=missing if missing.any() else None)


_FUNCTIONS: dict[str, Callable[..., Column]] = {
    "I": lambda interpreter, call, x: interpreter.value(x),
    "ifelse": Interpreter._ifelse,
    "is_missing": Interpreter._is_missing,
    "coalesce": Interpreter._coalesce,
    "scale": Interpreter._scale,
    "winsorize": Interpreter._winsorize,
    "ntile": Interpreter._ntile,
    "cut": Interpreter._cut,
    "floor_date": Interpreter._floor_date,
    "concat": Interpreter._concat,
    "lower": Interpreter._lower,
    "contains": Interpreter._contains,
    "substr": Interpreter._substr,
}

_INFINITE_EDGES = {"inf": np.inf, "+inf": np.inf, "-inf": -np.inf}


def _whole_argument(call: Call, argument: Node, least: int) -> int:
    number = whole_number(argument)
    if number is None or not least <= number < 2**31:
        raise Problem(
            "invalid_formula",
            f"In {quoted([spell(call)])}, {quoted([spell(argument)])} must be a whole number, {least} or more.",
        )
    return number


def _of_one_type(first: Column, first_node: Node, second: Column, second_node: Node) -> tuple[Column, Column]:
    """Two columns whose values can stand in one."""
    if "date" in (first.kind, second.kind):
        first, second = dates.as_date(first), dates.as_date(second)
    if first.kind != second.kind:
        return _as_number(first, first_node), _as_number(second, second_node)
    return shared_dictionary(first, second) if first.kind == "text" else (first, second)


def _date_arithmetic(operator: str, left: Column, right: Column, node: Node) -> Column:
    """The days between two dates, or a date moved by a number of days."""
    left, right = dates.as_date(left), dates.as_date(right)
    if left.kind == right.kind and operator == "-":
        return _number((left.values.astype(np.int64) - right.values.astype(np.int64)) / dates.DAY, left, right)
    if right.is_numeric:
        return dates.add_days(left, right.values * (1.0 if operator == "+" else -1.0), any_missing(left, right))
    if left.is_numeric and operator == "+":
        return dates.add_days(right, left.values * 1.0, any_missing(left, right))
    raise Problem(
        "wrong_type",
        f"{quoted([spell(node)])} cannot be computed. From a date you can subtract another date, or add or subtract "
        f"a number of days.{left.remedy or right.remedy}",
    )


def _is_among(column: Column, values: list[int | float | str], node: Node) -> Column:
    """Membership in a long list, by hashing or sorting and not by one comparison for each item."""
    for example in {type(value): value for value in values}.values():
        _compare("==", column, Column.constant(example), node)  # refuses the wrong type
    if column.dictionary is not None:
        listed = pc.is_in(column.dictionary, pa.array(values, column.dictionary.type))
        found = listed.to_numpy(zero_copy_only=False)[column.values]
    elif column.kind == "date":
        found = np.isin(column.values, np.array([dates.read_date(str(value)) for value in set(values)]))
    else:
        integers, others = ([value for value in values if type(value) is kind] for kind in (int, float))
        found = np.isin(column.values, np.array(integers, np.int64)) | np.isin(column.values, others)
        found = np.where(np.isnan(column.values), np.nan, found)
    return Column("boolean", np.asarray(found, float), column.missing)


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
        left, right = dates.as_date(left), dates.as_date(right)
    if left.kind == right.kind == "text":
        ordered = operator not in ("==", "!=")
        if ordered and (remedy := left.remedy or right.remedy):
            raise Problem("wrong_type", f"{quoted([spell(node)])} would compare text letter by letter.{remedy}")
        left, right = shared_dictionary(left, right)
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
