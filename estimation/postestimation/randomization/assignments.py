"""The assignments of a treatment that an experiment could have drawn.

The units are rows or whole clusters. Each stratum keeps its number of treated units, and every such choice is equally
likely.
"""

from functools import cached_property
from math import comb, prod

import numpy as np
from scipy import special

from estimation.design.sample import Sample
from estimation.errors import Problem, quoted
from estimation.language.tree import Name
from estimation.numerics.arrays import Indices, Mask
from estimation.numerics.groups import Groups

_LOG_OF_TOO_MANY = 40.0
"""More than e^40 assignments are never enumerated, so their exact number is not computed."""


class Assignments:
    """A set of assignments is a matrix with a row for each, and a column for each row of the sample."""

    def __init__(self, sample: Sample, treatment: str, treated: Mask, strata: str | None, cluster: str | None) -> None:
        self.units = Groups.of(np.arange(sample.n)) if cluster is None else _groups(sample, cluster)
        by_stratum = Groups.single(sample.n) if strata is None else _groups(sample, strata)
        if not self.units.nested_in(Groups.of(treated)):
            raise Problem(
                "invalid_values",
                f"{quoted([treatment])} varies within a {quoted([cluster])}, so it was not assigned to whole clusters. "
                'If it was assigned within them, name that column as "strata".',
            )
        if not self.units.nested_in(by_stratum):
            raise Problem(
                "invalid_values",
                f"One {quoted([cluster])} lies in several values of {quoted([strata])}. Each cluster must lie within "
                "one stratum.",
            )
        self.treated, self.strata = treated[self.units.first_rows], by_stratum.take(self.units.first_rows)
        self.treated_counts = np.bincount(self.strata.codes[self.treated], minlength=self.strata.count)
        self.mixed = np.flatnonzero((self.treated_counts > 0) & (self.treated_counts < self.strata.sizes))
        """The strata that hold both treated units and controls."""
        if not self.mixed.size:
            where = "in the rows used" if strata is None else f"within each {quoted([strata])}"
            raise Problem(
                "not_identified", f"{quoted([treatment])} is constant {where}, so no other assignment exists."
            )

    @cached_property
    def count(self) -> float:
        """The number of distinct assignments, or infinity if it is astronomical."""
        n, k = self.strata.sizes[self.mixed], self.treated_counts[self.mixed]
        if np.sum(special.gammaln(n + 1) - special.gammaln(k + 1) - special.gammaln(n - k + 1)) > _LOG_OF_TOO_MANY:
            return np.inf
        return prod(map(comb, n.tolist(), k.tolist()))

    def draw(self, count: int, random: np.random.Generator) -> Mask:
        """Random assignments. Strata of equal size are shuffled together, so that many pairs cost no more than one."""
        drawn = np.tile(self.treated, (count, 1))
        for size in np.unique(self.strata.sizes[self.mixed]):
            starts = self.strata.starts[self.mixed[self.strata.sizes[self.mixed] == size]]
            members = self.strata.order[starts[:, None] + np.arange(size)]
            drawn[:, members] = random.permuted(drawn[:, members], axis=2)
        return drawn[:, self.units.codes]

    def numbered(self, numbers: Indices) -> Mask:
        """The assignments with these numbers, from 0 to `count` − 1, in the combinatorial number system."""
        chosen, rows = np.tile(self.treated, (len(numbers), 1)), np.arange(len(numbers))
        for stratum in self.mixed:
            members = self.strata.order[self.strata.starts[stratum] : self.strata.starts[stratum + 1]]
            treated = int(self.treated_counts[stratum])
            minority = min(treated, len(members) - treated)
            numbers, ranks = np.divmod(numbers, comb(len(members), minority))
            chosen[:, members] = minority != treated
            for size in range(minority, 0, -1):
                smaller = np.rint(special.comb(np.arange(len(members)), size)).astype(np.int64)
                position = np.searchsorted(smaller, ranks, "right") - 1
                ranks -= smaller[position]
                chosen[rows, members[position]] = minority == treated
        return chosen[:, self.units.codes]


def _groups(sample: Sample, name: str) -> Groups:
    column = sample.column(Name.of(name))
    for blank in (column.missing, column.non_finite()):
        if blank is not None and blank.any():
            raise Problem(
                "invalid_values",
                f"{quoted([name])} is blank in row {sample.rows[blank.argmax()] + 1}, which the fit uses. Fit again "
                'with a "where" that leaves such rows out.',
            )
    return sample.levels(Name.of(name))[0]
