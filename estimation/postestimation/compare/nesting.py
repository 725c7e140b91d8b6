"""Whether one model is nested in another, judged by the span of their columns and not by their names."""

import numpy as np

from estimation.contract.fit import Fit, IndexFit
from estimation.errors import Problem, quoted
from estimation.models.linear.ols import OlsFit
from estimation.models.mixed.mixed import MixedFit
from estimation.numerics.arrays import Matrix, Vector, side_by_side
from estimation.numerics.fixed_effects.projection import FixedEffects
from estimation.numerics.fixed_effects.varying_slopes import VaryingSlopes
from estimation.numerics.groups import Groups
from estimation.numerics.linalg.least_squares import independent_columns
from estimation.postestimation.compare.same_sample import SAME_VALUE
from estimation.regression.likelihood.fit import LikelihoodFit
from estimation.regression.within import Within

_Regression = IndexFit | LikelihoodFit


def require_nested(smaller: Fit, larger: Fit, q: int) -> None:
    """Refuse fits that are not nested. The larger has q more parameters."""
    if q == 0:
        raise Problem(
            "not_comparable",
            'The fits have equally many parameters, so neither is nested in the other. Leave out "test" and compare '
            '"aic" or "bic".',
        )
    outside: list[str] = []
    if isinstance(smaller, _Regression) and isinstance(larger, _Regression):
        outside = _outside_span(smaller, larger)
    elif isinstance(smaller, MixedFit) and isinstance(larger, MixedFit):
        outside = smaller.parts_not_in(larger)
    if outside:
        raise Problem(
            "not_comparable",
            f"The fits are not nested: the larger cannot reproduce the smaller's {quoted(outside)}. Add what it lacks, "
            'or leave out "test" and compare "aic" or "bic".',
        )


def _outside_span(smaller: _Regression, larger: _Regression) -> list[str]:
    """The parts of the smaller model that the larger model's columns and fixed effects do not span.

    One random combination of a set's dummies stands for them all: it lies in the span only if each does.
    """
    (x, fixed), (own_x, own_fixed) = _free_and_fixed(smaller), _free_and_fixed(larger)
    random, absorbed = np.random.default_rng(0), _effects(smaller)
    sets: list[tuple[Groups, Vector | float]] = [
        (groups, 1.0) for groups in (absorbed.intercept_sets if absorbed else ())
    ]
    sets += absorbed.slopes if isinstance(absorbed, VaryingSlopes) else []
    effects = [random.normal(size=groups.count)[groups.codes] * variable for groups, variable in sets]
    names = smaller.design.names if x.shape[1] == len(smaller.design.names) else ["free coefficients"] * x.shape[1]
    names = [*names, *["fixed effects"] * len(sets), "offset or restrictions"]
    shift = np.where(np.isclose(fixed, own_fixed, rtol=SAME_VALUE, atol=0), 0, fixed - own_fixed)
    within = Within(larger.sample, larger.sample.weights, _effects(larger))
    own = own_x.shape[1]
    (columns,) = within.prepare((["larger fit"] * own + names, side_by_side(own_x, x, *effects, shift)))
    kept = independent_columns(columns.values, columns.floors)
    return list(dict.fromkeys(names[j - own] for j in kept if j >= own))


def _effects(fit: _Regression) -> FixedEffects | None:
    """A likelihood model without an intercept, such as Cox's or an ordered one, has a constant in another form."""
    if isinstance(fit, IndexFit):
        return fit.effects
    return None if fit.design.has_intercept else FixedEffects([Groups.single(fit.sample.n)])


def _free_and_fixed(fit: _Regression) -> tuple[Matrix, Vector]:
    """The columns with free coefficients, and the part of η that offsets or restrictions fix."""
    x = fit.design.matrix(fit.sample)
    if isinstance(fit, OlsFit) and fit.restrictions is not None:
        return x @ fit.restrictions.basis, x @ fit.restrictions.origin
    return x, np.zeros(fit.sample.n) if fit.offset is None else fit.sample.numbers(fit.offset)
