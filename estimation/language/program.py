"""Expressions in parameters as a flat list of steps, with exact derivatives of any order.

Equal steps are stored once, so a likelihood, its gradient and its Hessian share their common parts. A step is known by
its number, its *slot*; the slots of its inputs are always smaller.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from estimation.errors import Problem, quoted
from estimation.language.functions import ARITHMETIC, COMPARISONS, ELEMENTWISE, bound_arguments, exact_log
from estimation.language.operations import DERIVATIVES, OPERATIONS, Step
from estimation.language.tree import (
    Brackets,
    Call,
    Chain,
    Constant,
    Membership,
    Name,
    Node,
    Prefix,
    children,
    spell,
    written_out,
)
from estimation.limits import require_memory

Values = Sequence[Any]
"""Numbers, or arrays that broadcast against each other."""

_NUMBERS_PER_STEP = 128
"""What the bookkeeping of one step costs in memory, in units of one float64."""


class Program:
    """`parameter_of` gives the position of the parameter that a node stands for, or None.

    The largest pieces of an expression that hold no parameter are listed in `data`: the caller evaluates those, once,
    and passes their values in that order.
    """

    ZERO, ONE = 0, 1

    def __init__(self, parameter_of: Callable[[Node], int | None]) -> None:
        self.parameter_of = parameter_of
        self.data: list[Node] = []
        self.steps: list[Step] = []
        self._slots: dict[Step, int] = {}
        self._parameters: list[frozenset[int]] = []
        self._linear: list[bool] = []
        self._definitions: dict[str, int] = {}
        self._derivatives: dict[tuple[int, int], int] = {}
        self.constant(0.0)
        self.constant(1.0)

    def add(self, node: Node) -> int:
        """The slot that holds the node's value."""
        varying: set[int] = set()
        self._mark_varying(node, varying)
        return self._compile(node, varying)

    def define(self, name: str, node: Node) -> None:
        """Let later expressions use `name` for this one."""
        self._definitions[name] = self.add(node)

    def parameters_in(self, slot: int) -> frozenset[int]:
        return self._parameters[slot]

    def data_in(self, slots: Sequence[int]) -> list[int]:
        """The positions in `data` of the pieces that these slots use."""
        return [int(step.payload) for of in self._needed(slots) if (step := self.steps[of]).operation == "data"]

    def is_linear(self, slot: int) -> bool:
        """Whether the parameters are only added up and scaled, by the expression's form."""
        return self._linear[slot]

    def indices_in(self, slot: int) -> list[int]:
        """The widest linear combinations, such as `a + b*x`, and the lone parameters, through which a slot varies."""

        def is_index(of: int) -> bool:
            varying = [each for each in self.steps[of].inputs if self._parameters[each]]
            return self._linear[of] and bool(self._parameters[of]) and len(varying) != 1

        reached = {slot, *(each for of in self._needed([slot], is_index) for each in self.steps[of].inputs)}
        return sorted(filter(is_index, reached))

    def in_terms_of(self, indices: Sequence[int], slot: int) -> "tuple[Program, int]":
        """The slot in a new program, whose parameters are these indices and whose data are this one's."""
        outer = Program(lambda node: None)
        moved = {of: outer.parameter(position) for position, of in enumerate(indices)}
        for of in self._needed([slot], stop=moved.__contains__):
            step = self.steps[of]
            moved[of] = outer._intern(step._replace(inputs=tuple(moved[each] for each in step.inputs)))
        return outer, moved[slot]

    def derivative(self, slot: int, parameter: int) -> int:
        """The slot of a derivative: `Program.ZERO` where the expression's form shows that it vanishes."""

        def known(of: int) -> int | None:
            return self._derivatives.get((of, parameter)) if parameter in self._parameters[of] else self.ZERO

        for current in self._needed([slot], stop=lambda of: known(of) is not None):
            operation, inputs, _ = self.steps[current]
            slopes = [known(of) or self.ZERO for of in inputs]
            self._derivatives[current, parameter] = DERIVATIVES[operation](self.apply, current, inputs, slopes)
        return known(slot) or self.ZERO

    def function(self, slots: Sequence[int]) -> Callable[[Values, Values], list[Any]]:
        """A function from the parameters' values and the data's to the values of these slots."""
        order = self._needed(slots)
        place = {slot: position for position, slot in enumerate(order)}
        last_use = {of: slot for slot in order for of in self.steps[slot].inputs} | dict.fromkeys(slots, -1)
        steps = [self.steps[slot] for slot in order]
        constants = [np.float64(step.payload) if step.operation == "constant" else None for step in steps]
        loads = [
            (position, step.operation == "data", int(step.payload))
            for position, step in enumerate(steps)
            if step.operation in ("parameter", "data")
        ]
        plan = [
            (
                place[slot],
                OPERATIONS[operation],
                [place[of] for of in inputs],
                [place[of] for of in inputs if last_use[of] == slot],
            )
            for slot, (operation, inputs, _) in zip(order, steps, strict=True)
            if inputs
        ]

        @np.errstate(all="ignore")
        def evaluate(parameters: Values, data: Values = ()) -> list[Any]:
            values: list[Any] = constants.copy()
            for position, is_data, source in loads:
                values[position] = data[source] if is_data else parameters[source]
            for position, operation, inputs, spent in plan:
                if len(inputs) == 2:
                    values[position] = operation(values[inputs[0]], values[inputs[1]])
                else:
                    values[position] = operation(*map(values.__getitem__, inputs))
                for of in spent:
                    values[of] = None
            return [values[place[slot]] for slot in slots]

        return evaluate

    def parameter(self, position: int) -> int:
        return self._intern(Step("parameter", (), position))

    def constant(self, value: float) -> int:
        return self._intern(Step("constant", (), float(value)))

    def apply(self, operation: str, *inputs: int | float) -> int:
        """The slot of an operation on slots; a `float` among them is a constant. Zeros and ones simplify."""
        slots = tuple(self.constant(of) if isinstance(of, float) else of for of in inputs)
        if all(self.steps[of].operation == "constant" for of in slots):
            with np.errstate(all="ignore"):
                return self.constant(OPERATIONS[operation](*(self.steps[of].payload for of in slots)))
        match operation, slots:
            case ("*", (self.ZERO, _) | (_, self.ZERO)) | ("/", (self.ZERO, _)):
                return self.ZERO
            case ("+", (self.ZERO, x)) | ("+" | "-", (x, self.ZERO)) | ("*", (self.ONE, x)):
                return x
            case "*" | "/" | "^", (x, self.ONE):
                return x
            case "^", (_, self.ZERO):
                return self.ONE
            case "ifelse", (_, self.ZERO, self.ZERO):
                return self.ZERO
        return self._intern(Step(operation, tuple(sorted(slots)) if operation in ("+", "*") else slots, 0.0))

    def _intern(self, step: Step) -> int:
        if step not in self._slots:
            require_memory(len(self.steps) * _NUMBERS_PER_STEP, "an expression and its derivatives")
            self._slots[step] = len(self.steps)
            self.steps.append(step)
            own = frozenset([int(step.payload)] if step.operation == "parameter" else [])
            inherited = sorted((self._parameters[of] for of in step.inputs), key=len) or [own]
            widest = inherited.pop()
            self._parameters.append(widest if all(part <= widest for part in inherited) else widest.union(*inherited))
            self._linear.append(all(self._linear[of] for of in step.inputs) and self._keeps_linear(step))
        return self._slots[step]

    def _keeps_linear(self, step: Step) -> bool:
        varies = [bool(self._parameters[of]) for of in step.inputs]
        if step.operation == "*":
            return not all(varies)
        return not varies[1] if step.operation == "/" else step.operation in ("+", "-") or not any(varies)

    def _needed(self, slots: Sequence[int], stop: Callable[[int], bool] = lambda slot: False) -> list[int]:
        found: set[int] = set()
        waiting = list(slots)
        while waiting:
            slot = waiting.pop()
            if slot not in found and not stop(slot):
                found.add(slot)
                waiting.extend(self.steps[slot].inputs)
        return sorted(found)

    def _mark_varying(self, node: Node, varying: set[int]) -> bool:
        """Collect the ids of the nodes that hold a parameter or a definition."""
        named = self.parameter_of(node) is not None or (isinstance(node, Name) and node.name in self._definitions)
        if named or sum([self._mark_varying(child, varying) for child in children(node)]):
            varying.add(id(node))
        return id(node) in varying

    def _compile(self, node: Node, varying: set[int]) -> int:
        def slot(part: Node) -> int:
            return self._compile(part, varying)

        if (position := self.parameter_of(node)) is not None:
            return self.parameter(position)
        match node:
            case Constant() if not isinstance(node.value, str):
                return self.constant(node.value)
            case Brackets():
                return slot(node.inside)
            case Prefix() if id(node) in varying or isinstance(node.operand, Constant):
                inner = slot(node.operand)
                return self.apply("not", inner) if node.operator == "not" else self.apply(node.operator, 0.0, inner)
            case _ if id(node) not in varying:
                if node not in self.data:
                    self.data.append(node)
                return self._intern(Step("data", (), self.data.index(node)))
            case Name():
                return self._definitions[node.name]
            case Chain() if node.operators[0] in (*ARITHMETIC, *COMPARISONS, "and", "or"):
                total = slot(node.operands[0])
                for operator, operand in node.steps():
                    total = self.apply(operator, total, slot(operand))
                return total
            case Membership():
                total = self.ZERO
                for choice in written_out(node.choices):
                    total = self.apply("or", total, self.apply("==", slot(node.operand), slot(choice)))
                return total
            case Call() if exact := exact_log(node):
                return self.apply(f"log_{exact[0]}", slot(exact[1]))
            case Call("min" | "max" | "I"):
                total, *others = map(slot, bound_arguments(node))
                for other in others:
                    total = self.apply(node.function, total, other)
                return total
            case Call() if node.function in (*ELEMENTWISE, "ifelse"):
                return self.apply(node.function, *map(slot, bound_arguments(node)))
        raise Problem(
            "invalid_formula",
            f"{quoted([spell(node)])} applies to data alone, so it cannot hold a parameter or a definition. "
            "Write lag(x) - mu, for instance, and not lag(x - mu).",
        )
