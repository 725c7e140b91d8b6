"""A Bayesian model: its terms with their priors and ranges, and its likelihood."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
import pyarrow as pa

from estimation.contract.result import table
from estimation.errors import Problem, no_such, quoted
from estimation.models.bayes.mcmc.posterior import LogLikelihood, Posterior
from estimation.models.bayes.priors import Prior
from estimation.numerics.arrays import Vector
from estimation.numerics.optimize.problem import Box

Value = TypeVar("Value")

OTHERS = "*"


@dataclass(frozen=True)
class PriorTerm:
    name: str
    prior: Prior
    bounds: tuple[float, float] = (-np.inf, np.inf)
    squared: bool = False
    """Whether the prior is for the term's square. The term is then positive."""

    @cached_property
    def range(self) -> tuple[float, float]:
        """The part of the prior's support that lies within the bounds."""
        lower, upper = max(self.bounds[0], self.prior.support[0]), min(self.bounds[1], self.prior.support[1])
        if lower >= upper:
            raise Problem(
                "invalid_request",
                f"The prior of {quoted([self.name])} gives no weight to its range, from {self.bounds[0]:g} to "
                f"{self.bounds[1]:g}. Choose another prior.",
            )
        return (lower**0.5, upper**0.5) if self.squared else (lower, upper)

    def prior_probabilities(self, edges: Vector) -> Vector:
        """The prior probability of each interval between `edges` within the range. NaN if the prior is improper."""
        shares = self.prior.cdf(np.concatenate([self.range, edges]) ** (1 + self.squared))
        return np.diff(shares[2:]) / (shares[1] - shares[0])


@dataclass(frozen=True, eq=False)
class BayesianModel:
    terms: list[PriorTerm]
    likelihood: LogLikelihood
    start: Vector
    centering: Vector
    """The first term's prior is for that term plus this combination of the others."""
    event: str | None = None
    """The word that counts as 1, where a binary outcome is text."""

    @property
    def names(self) -> list[str]:
        return [term.name for term in self.terms]

    @cached_property
    def posterior(self) -> Posterior:
        kernels = np.array([term.prior.kernel._replace(squared=term.squared) for term in self.terms], float)
        return Posterior(
            self.likelihood, kernels, self.centering, Box(*np.array([term.range for term in self.terms]).T)
        )

    def priors_table(self) -> pa.Table:
        priors = [term.prior.model_dump() for term in self.terms]
        fields = dict.fromkeys(field for prior in priors for field in prior)
        columns = {"term": self.names} | {field: [prior.get(field) for prior in priors] for field in fields}
        squared = [term.squared for term in self.terms]
        return table(columns | ({"for_square": squared} if any(squared) else {}))


def by_term(
    given: Mapping[str, Value], names: Sequence[str], field: str, dropped: Sequence[str] = ()
) -> dict[str, Value]:
    """The entries of a request's field under the terms' own names."""
    known = {normalized_key(name): name for name in names} | {name: name for name in names}
    found: dict[str, Value] = {}
    for key, value in given.items():
        if (name := known.get(key) or known.get(normalized_key(key))) is None:
            raise unknown_key(key, names, field, dropped)
        if name in found:
            raise Problem("invalid_request", f'"{field}" has two entries for {quoted([name])}. Keep one.')
        found[name] = value
    return found


def normalized_key(name: str) -> str:
    """A term's name without spaces and backticks, which make no difference in a request."""
    return name.replace(" ", "").replace("`", "")


def unknown_key(key: str, names: Sequence[str], field: str, dropped: Sequence[str] = ()) -> Problem:
    if normalized_key(key) in map(normalized_key, dropped):
        return Problem("unknown_term", f'{quoted([key])} was dropped as collinear. Take it out of "{field}".')
    return Problem("unknown_term", f'In "{field}": {no_such("term", key, names)}')
