"""From the terms of a formula to named columns of numbers."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import prod

import numpy as np

from estimation.design.frame import Frame, depends_on_sample
from estimation.design.sample import Sample
from estimation.errors import Problem, no_such, quoted
from estimation.language.column import label_text
from estimation.language.formula import Term, Terms, category_of, is_category
from estimation.language.levels import level_names
from estimation.language.tree import Node, spell
from estimation.limits import require_memory, require_within
from estimation.notices import warn
from estimation.numerics.arrays import Codes, Matrix, empty_columns
from estimation.numerics.groups import Groups
from estimation.numerics.threads import parallel_map

INTERCEPT = "Intercept"

_NEARLY_UNIQUE = 0.75
"""With more levels than this share of the rows, text is likelier to be ids or misread numbers than a category."""
_FEWEST_SUSPECT_LEVELS = 5


@dataclass(frozen=True)
class Piece:
    """A numeric variable, or with `level` the dummy for one level of a category."""

    variable: Node
    level: str | None = None

    @property
    def name(self) -> str:
        return spell(self.variable) + ("" if self.level is None else f"[{self.level}]")


@dataclass(frozen=True)
class Regressor:
    """The product of its pieces. With none it is the constant."""

    pieces: tuple[Piece, ...] = ()

    @property
    def name(self) -> str:
        return ":".join(piece.name for piece in self.pieces) or INTERCEPT


@dataclass(frozen=True, eq=False)
class Design:
    """A recipe for a matrix. It holds no rows, so it applies to new rows as well as to the fit's."""

    regressors: tuple[Regressor, ...]
    levels: dict[Node, list[str]]
    """The levels that each category has in the fit's sample: the base, then the others in sorted order."""

    @classmethod
    def of(
        cls, terms: Terms, sample: Sample, absorbed: bool = False, after: Terms | None = None, lone_levels: bool = True
    ) -> "Design":
        """`absorbed` says that fixed effects stand for the constant.

        With `after`, only the columns that `terms` add to those regressors, as for endogenous terms and instruments.
        With `lone_levels`, a category of one level keeps that column, so that it is reported as collinear.
        """
        earlier = () if after is None else after.terms
        intercept = (terms if after is None else after).intercept
        variables = dict.fromkeys(node for term in (*earlier, *terms.terms) for node in term)
        levels = {node: _levels(node, sample) for node in variables if is_categorical(node, sample.frame)}
        codings = list(_codings([*earlier, *terms.terms], levels, intercept or absorbed, lone_levels))[len(earlier) :]
        regressors = [Regressor()] if intercept and not absorbed and after is None else []
        width = len(regressors) + sum(prod(map(len, coding)) for coding in codings)
        require_within("max_design_columns", width, 'columns in the design (categories with many levels go after "|")')
        require_memory(2 * (sample.n + 4 * width) * width, "the design matrix")
        for coding in codings:
            regressors += [Regressor(pieces[::-1]) for pieces in product(*coding[::-1])]
        own = {node for term in terms.terms for node in term}
        return cls(tuple(regressors), {category_of(node)[0]: names for node, names in levels.items() if node in own})

    @property
    def names(self) -> list[str]:
        return [regressor.name for regressor in self.regressors]

    @property
    def has_intercept(self) -> bool:
        return Regressor() in self.regressors

    def keep(self, columns: Iterable[int]) -> "Design":
        return Design(tuple(self.regressors[j] for j in columns), self.levels)

    def __add__(self, other: "Design") -> "Design":
        return Design(self.regressors + other.regressors, self.levels | other.levels)

    def level_codes(self, variable: Node, sample: Sample) -> Codes:
        """Each row's position among the category's `levels`: −1 if it is missing or the fit has not seen it."""
        column, positions = sample.column(variable), self._positions[variable]
        groups = Groups.of(column.values)
        names = level_names(column.take(groups.first_rows))
        codes = np.array([positions.get(name, -1) for name in names], np.int32)[groups.codes]
        return codes if column.missing is None else np.where(column.missing, np.int32(-1), codes)

    @cached_property
    def _positions(self) -> dict[Node, dict[str, int]]:
        return {variable: {name: j for j, name in enumerate(names)} for variable, names in self.levels.items()}

    def matrix(self, sample: Sample) -> Matrix:
        """A new matrix, NaN where a number is missing."""
        pieces = {piece for regressor in self.regressors for piece in regressor.pieces}
        codes = {variable: self.level_codes(variable, sample) for variable in self.levels}
        for piece in pieces:  # before the threads start, so that they only read the frame and the sample
            (sample.column if depends_on_sample(piece.variable) else sample.frame.evaluate)(piece.variable)
        x = empty_columns(sample.n, len(self.regressors))

        def values(piece: Piece) -> np.ndarray:
            if piece.level is None:
                return sample.numbers(piece.variable)
            return codes[piece.variable] == self._positions[piece.variable][piece.level]

        def fill(j: int) -> None:
            own = self.regressors[j].pieces
            x[:, j] = values(own[0]) if own else 1.0
            with np.errstate(over="ignore", invalid="ignore"):
                for piece in own[1:]:
                    x[:, j] *= values(piece)

        parallel_map(fill, range(x.shape[1]), numbers=x.size)
        return x


def is_categorical(node: Node, frame: Frame) -> bool:
    return is_category(node) or frame.evaluate(node).kind == "text"


def _levels(node: Node, sample: Sample) -> list[str]:
    variable, reference = category_of(node)
    groups, values = sample.levels(variable)
    what = f'columns for the levels of {quoted([spell(variable)])} (absorb it as a fixed effect, after "|")'
    require_within("max_design_columns", groups.count - 1, what)
    names = level_names(values)
    if (
        values.kind == "text"
        and groups.count >= max(_FEWEST_SUSPECT_LEVELS, _NEARLY_UNIQUE * sample.n)
        and not sample.drawn
    ):
        warn(
            "many_levels",
            f"{quoted([spell(variable)])} is text with {groups.count:,} different values in {sample.n:,} rows, such as "
            f"{quoted(names[:3])}, and each gets a dummy that fits little more than its own row. If it should hold "
            "numbers, correct the file and upload it again; if it is an id, leave it out.",
        )
    if reference is None:
        return names
    base = label_text(sample.column(reference).take(np.zeros(1, np.int64)).labels()[0])
    if base not in names:
        raise Problem(
            "invalid_values", no_such(f"level of {quoted([spell(variable)])} in the rows used is", base, names)
        )
    return [base, *(name for name in names if name != base)]


def _codings(
    terms: Sequence[Term], levels: dict[Node, list[str]], has_constant: bool, lone_levels: bool
) -> Iterable[list[list[Piece]]]:
    """For each term, the pieces that each of its variables brings.

    A category leaves out its base level where the term without it is spanned already. With no constant, the first
    category of all keeps it regardless, as in R.
    """
    spanned: set[frozenset[Node]] = {frozenset()} if has_constant else set()
    with_categories: list[frozenset[Node]] = []
    stands_for_constant = not has_constant
    for term in terms:
        coding = []
        for node in term:
            variable = category_of(node)[0]
            if node not in levels:
                coding.append([Piece(variable)])
                continue
            rest = frozenset(other for other in term if other != node)
            is_spanned = rest in spanned or any(
                rest <= earlier and all(extra in levels for extra in earlier - rest) for earlier in with_categories
            )
            keeps_base = stands_for_constant or not is_spanned or (lone_levels and len(levels[node]) == 1)
            names, stands_for_constant = levels[node] if keeps_base else levels[node][1:], False
            coding.append([Piece(variable, name) for name in names])
        spanned.add(frozenset(term))
        if any(node in levels for node in term):
            with_categories.append(frozenset(term))
        yield coding
