"""The Bayesian model of a log-likelihood that the caller writes as an expression."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from estimation.contract.parameters import Parameter
from estimation.design.expressions import Expressions, require_finite
from estimation.design.sample import Sample
from estimation.errors import Problem, quoted
from estimation.language.rowwise import RowFunction
from estimation.models.bayes.model import OTHERS, BayesianModel, PriorTerm, by_term
from estimation.models.bayes.priors import Flat, Prior
from estimation.numerics.arrays import Matrix, Vector
from estimation.numerics.linalg.least_squares import triangular_factor
from estimation.numerics.optimize.quadratic_model import ZERO_CURVATURE


@dataclass(frozen=True, eq=False)
class CustomLikelihood:
    rows: RowFunction

    def __call__(self, point: Vector) -> tuple[float, Vector]:
        return self.rows.total(point)

    def root(self, point: Vector) -> Matrix:
        """Where the Hessian is singular, as with abs(), the scores' outer products are added to it."""
        hessian = np.nan_to_num(self.rows.expansion(point)[2], posinf=0, neginf=0)
        lengths = np.sqrt(np.abs(np.diag(hessian)))
        values, vectors = np.linalg.eigh(np.nan_to_num(hessian / lengths / lengths[:, None], posinf=0, neginf=0))
        curved = np.abs(values) > ZERO_CURVATURE / 100
        root = (vectors * np.sqrt(np.abs(values))).T[curved] * lengths
        if curved.all():
            return root
        return np.vstack([root, triangular_factor(np.nan_to_num(self.rows.gradients(point)[1], posinf=0, neginf=0))])


def custom_terms(parameters: Mapping[str, Parameter], priors: Mapping[str, Prior]) -> list[PriorTerm]:
    own = by_term({key: prior for key, prior in priors.items() if key != OTHERS}, list(parameters), "priors")
    terms = [
        PriorTerm(name, own.get(name, priors.get(OTHERS, Flat())), each.bounds) for name, each in parameters.items()
    ]
    for term, parameter in zip(terms, parameters.values(), strict=True):
        if not term.range[0] < parameter.start < term.range[1]:
            raise Problem(
                "invalid_request",
                f"{quoted([term.name])} starts at {parameter.start:g}, but its bounds and its prior keep it strictly "
                f"between {term.range[0]:g} and {term.range[1]:g}. Choose a start in there.",
            )
    return terms


def custom_model(
    expressions: Expressions, parameters: Mapping[str, Parameter], priors: Mapping[str, Prior], sample: Sample
) -> BayesianModel:
    (rows,), start = expressions.on(sample), np.array([each.start for each in parameters.values()], float)
    require_finite(rows.values(start), sample, "the log-likelihood")
    return BayesianModel(custom_terms(parameters, priors), CustomLikelihood(rows), start, np.zeros(len(start)))
