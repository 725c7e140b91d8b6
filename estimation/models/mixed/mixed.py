"""`mixed`: the linear mixed model, with random intercepts and slopes (Laird and Ware, 1982).

    y = Xβ + Zb + e,  β = (X′V⁻¹X)⁻¹X′V⁻¹y,  Var β = σ²(X′V⁻¹X)⁻¹

The variances maximize the restricted likelihood (Patterson and Thompson, 1971) or the full one; see `likelihood.py`.
R: `lme4::lmer`. Stata: `mixed, reml covariance(unstructured)`.
"""

from collections.abc import Callable
from functools import cached_property, reduce
from itertools import combinations
from typing import Literal, Self

import numpy as np
import pyarrow as pa
from pydantic import Field, model_validator
from scipy import special
from scipy.linalg import solve_triangular

from estimation.contract.context import Context
from estimation.contract.equation import Equation, LevelEffects
from estimation.contract.fit import PredictingFit, RowsFit
from estimation.contract.inference import estimates_result
from estimation.contract.method import Example, method
from estimation.contract.request import ColumnName, DataRequest, Expression, FormulaText, Options
from estimation.contract.result import Result, table
from estimation.covariance.matrix import Covariance
from estimation.design.frame import Frame
from estimation.design.labels import joined_texts, label_texts
from estimation.design.matrix import INTERCEPT, Design
from estimation.design.needs import Needs
from estimation.design.sample import Draw, Sample
from estimation.errors import Problem, quoted
from estimation.language.formula import Formula, Term, read_formula
from estimation.language.parse import parse_expression
from estimation.language.tree import Name, Node, spell
from estimation.models.mixed.likelihood import OneGrouping, ProfiledLikelihood, RandomEffects, SeveralGroupings
from estimation.notices import THIS_JOB, warn
from estimation.numerics.arrays import Matrix, Vector, side_by_side
from estimation.numerics.groups import Groups
from estimation.numerics.linalg.least_squares import least_squares
from estimation.numerics.optimize.newton import minimize
from estimation.numerics.tolerances import SINGULAR
from estimation.plots.coefficients import coefficient_plot
from estimation.regression.checks.size import MOST_VARIANCE_RATIO
from estimation.regression.least_squares import regress
from estimation.regression.within import Within

_BOUNDARY = 1e-4
"""A diagonal entry of Λ below this counts as 0, as in `lme4::isSingular`."""
_CONVERGED, _STATIONARY = 1e-11, 1e-5
"""The squared distances to the maximum, in standard errors, that the search aims for and that it accepts."""
_FEW_GROUPS = 10
"""With fewer groups, a normal test of a term that varies between them rejects about twice as often as it should."""
_CHECK_LEVEL = 0.01


class RandomTerm(Options):
    group: ColumnName = Field(description="The column whose levels have random effects, or `a^b` for a combination.")
    slopes: list[Expression] = Field(
        default_factory=list,
        max_length=8,
        description="Variables whose slopes vary too, correlated with the intercept.",
    )

    def grouping(self, frame: Frame) -> Term:
        names = [self.group] if self.group in frame else [part.strip().strip("`") for part in self.group.split("^")]
        return tuple(map(Name.of, names))

    @property
    def slope_nodes(self) -> tuple[Node, ...]:
        return tuple(map(parse_expression, self.slopes))

    @property
    def names(self) -> list[str]:
        return [INTERCEPT, *map(spell, self.slope_nodes)]


class MixedRequest(DataRequest):
    method: Literal["mixed"]
    formula: FormulaText = Field(description="`y ~ regressors`: the fixed part of the model.")
    random: list[RandomTerm] = Field(
        min_length=1, max_length=10, description='A random intercept for each entry, as in `[{"group": "school"}]`.'
    )
    estimator: Literal["reml", "ml"] = Field(
        "reml", description="The restricted or the full likelihood. Only `ml` can compare different formulas."
    )

    @model_validator(mode="after")
    def _slopes_need_one_grouping(self) -> Self:
        if len(self.random) > 1 and any(each.slopes for each in self.random):
            raise ValueError('"slopes" needs "random" to have a single entry')
        return self

    def model(self, frame: Frame) -> Formula:
        grouping = {spell(node) for each in self.random for node in each.grouping(frame)}
        formula = read_formula(self.formula, [name for name in frame.names if spell(Name.of(name)) not in grouping])
        if formula.effects or formula.instruments is not None:
            raise Problem("invalid_formula", 'The formula of "mixed" has no "|" part. Name the groups in "random".')
        return formula

    def needs(self, frame: Frame) -> Needs:
        random = (Needs(numbers=each.slope_nodes, labels=each.grouping(frame)) for each in self.random)
        return sum(random, Needs.of(self.model(frame)))


class MixedFit(PredictingFit, RowsFit):
    """The likelihood sees orthonormal regressors, slopes of unit variance and the OLS residual in place of y.

    That changes no estimate, and frees the search from the variables' units.
    """

    has_random_effects = True

    def __init__(self, request: MixedRequest, sample: Sample, progress: Callable[[int], None] = lambda _: None) -> None:
        self.request, self.sample, self.resampling_column = request, sample, request.random[0].group
        formula, within = request.model(sample.frame), Within(sample)
        design, self.outcome_name = Design.of(formula.regressors, sample), spell(formula.outcome)
        y, x = within.prepare(
            ([self.outcome_name], sample.numbers(formula.outcome)), (design.names, design.matrix(sample))
        )
        ols = regress(within, y, x).require_estimable()
        self.design, self.terms, rotation = design.keep(ols.solution.kept), ols.x.names, ols.solution.r_inverse
        self.groupings = self._groupings()
        scale = np.sqrt(ols.rss / sample.n) or 1.0
        self.columns = side_by_side((rotation.T @ ols.x.values.T).T, ols.residuals / scale)
        self.z, to_original = self._standardized_effects()
        effects: RandomEffects = (
            OneGrouping(self.groupings[0], self.z, self.columns)
            if len(self.groupings) == 1
            else SeveralGroupings(self.groupings, self.columns)
        )
        if effects.within[-1, -1] <= SINGULAR * sample.n:
            raise Problem(
                "not_identified",
                f"{quoted([self.outcome_name])} has no noise left within the groups, so the residual variance is 0. "
                'For an outcome that is the same within each group, keep one row of each and use "ols".',
            )
        is_restricted = request.estimator == "reml"
        likelihood = ProfiledLikelihood(effects, sample.n - is_restricted * len(self.terms), is_restricted)
        theta = _maximize(likelihood, progress)
        value, root = likelihood.factor(theta)
        self._inverse_root = solve_triangular(root[:-1, :-1], np.eye(len(self.terms)))
        self._combination = np.append(-self._inverse_root @ root[:-1, -1], 1)
        self._sigma, self._modes = root[-1, -1] / np.sqrt(likelihood.df), effects.modes(theta, self._combination)
        """Like all of this fit's private attributes, in the standardized units."""

        self.estimates = ols.coefficients - scale * rotation @ self._combination[:-1]
        self.sigma, self.bread = scale * self._sigma, scale * self._sigma * rotation @ self._inverse_root
        self.modes = [scale * each @ to_original.T for each in self._modes]
        self.factors = [self.sigma * to_original @ each for each in effects.factors(theta)]
        of_regressors = np.log(np.abs(np.diag(rotation))).sum()
        self.log_likelihood = is_restricted * of_regressors - value - likelihood.df * np.log(scale)
        self.parameters, self.is_singular = len(self.terms) + len(theta) + 1, not theta[effects.diagonal].all()

    def _groupings(self) -> list[Groups]:
        random, n = self.request.random, self.sample.n
        groupings = [self.sample.groups(*each.grouping(self.sample.frame)) for each in random]
        for each, groups in zip(random, groupings, strict=True):
            if groups.count < 2 or n <= groups.count * len(each.names):
                raise Problem(
                    "not_identified",
                    f"{quoted([each.group])} has {groups.count:,} levels in {n:,} rows. A random effect needs two "
                    "levels or more, and more rows than effects.",
                )
        for (first, one), (second, other) in combinations(zip(random, groupings, strict=True), 2):
            if one.count == other.count and one.nested_in(other):
                raise Problem(
                    "not_identified",
                    f"{quoted([first.group, second.group])} form the same groups, so their variances cannot be told "
                    "apart. Leave one out.",
                )
        return groupings

    def _standardized_effects(self) -> tuple[Matrix, Matrix]:
        """The constant and the slopes' variables as uncorrelated columns, and the matrix that restores their units."""
        entry, n = self.request.random[0], self.sample.n
        values = side_by_side(np.ones(n), *map(self.sample.numbers, entry.slope_nodes))
        (z,) = Within(self.sample).prepare((entry.names, values))
        solution = least_squares(z.values, self.columns[:, -1], z.floors)
        if lost := [name for j, name in enumerate(entry.names) if j not in solution.kept]:
            raise Problem(
                "not_identified", f"{quoted(lost)} is constant or follows from the other slopes. Leave it out."
            )
        to_original = solution.r_inverse * np.sqrt(n) * np.sign(np.diag(solution.r))
        return (to_original.T @ z.values.T).T, to_original

    @cached_property
    def covariance(self) -> Covariance:
        return Covariance(self.bread, np.eye(len(self.terms)), None, {"type": "iid"})

    def refit(self, draw: Draw) -> "MixedFit":
        return MixedFit(self.request, self.sample.resample(draw))

    def parts_not_in(self, other: "MixedFit") -> list[str]:
        """The terms and random effects that the other fit lacks. With none, this fit is nested in it."""

        def parts(fit: MixedFit) -> list[str]:
            return fit.terms + [f"{name} by {each.group}" for each in fit.request.random for name in each.names]

        return [part for part in parts(self) if part not in parts(other)]

    def equations(self) -> dict[str, Equation]:
        effects = [
            LevelEffects(each.grouping(self.sample.frame), groups, values, slope)
            for each, groups, modes in zip(self.request.random, self.groupings, self.modes, strict=True)
            for slope, values in zip((None, *each.slope_nodes), modes.T.copy(), strict=True)
        ]
        return {"": Equation(self.design, self.estimates, effects=effects, unseen_is_zero=True)}

    def report(self, level: float) -> Result:
        result, n, deviance = (
            estimates_result(self.terms, self.estimates, self.covariance, level),
            self.sample.n,
            -2 * self.log_likelihood,
        )
        result.sample = self.sample.summary()
        result.statistics = {
            "nobs": n,
            "log_likelihood": self.log_likelihood,
            "aic": deviance + 2 * self.parameters,
            "bic": deviance + np.log(n) * self.parameters,
            "sigma": self.sigma,
        }
        result.tables.update(self._variance_tables() | {"random_effects": self._modes_table()})
        result.plots["coefficients"] = coefficient_plot(result.estimates, level, f"Mixed model of {self.outcome_name}")
        if self.is_singular:
            warn(
                "boundary",
                "The covariance of the random effects is singular: a variance is 0, or a correlation is ±1. The data "
                'do not support so many random effects. Look at the table "variance_components".',
            )
        self._check_inference()
        return result

    def _variance_tables(self) -> dict[str, pa.Table]:
        random, std_devs = self.request.random, [np.linalg.norm(factor, axis=1) for factor in self.factors]
        components = {
            "grouping": [each.group for each in random for _ in each.names],
            "term": [name for each in random for name in each.names],
            "std_dev": np.concatenate(std_devs),
        }
        names, unit = pa.array(random[0].names), self.factors[0] / std_devs[0][:, None]
        first, second = np.triu_indices(len(names), 1)
        correlations = (unit @ unit.T)[first, second].clip(-1, 1)
        pairs = {"term": names.take(first), "term2": names.take(second), "correlation": correlations}
        return {"variance_components": table(components), "correlations": table(pairs)}

    def _modes_table(self) -> pa.Table:
        tables = []
        for each, groups, modes in zip(self.request.random, self.groupings, self.modes, strict=True):
            columns = [self.sample.column(node).take(groups.first_rows) for node in each.grouping(self.sample.frame)]
            order = reduce(Groups.cross, (Groups.of(column.sort_keys()) for column in columns)).first_rows
            levels = joined_texts([label_texts(column.take(order)) for column in columns], "^").cast(pa.string())
            for name, values in zip(each.names, modes[order].T, strict=True):
                keys = {"grouping": pa.repeat(each.group, groups.count), "term": pa.repeat(name, groups.count)}
                tables.append(table(keys | {"level": levels, "estimate": values + 0.0}))
        return pa.concat_tables(tables)

    def _check_inference(self) -> None:
        """Compare each variance with the cluster-robust one, which an omitted random slope makes much larger."""
        entry, coarsest = min(zip(self.request.random, self.groupings, strict=True), key=lambda pair: pair[1].count)
        if coarsest.count < _FEW_GROUPS:
            warn(
                "few_clusters",
                f"{quoted([entry.group])} has only {coarsest.count} levels, so its variance is imprecise, and "
                "the tests of terms that vary between them reject too often.",
            )
        elif all(groups.nested_in(coarsest) for groups in self.groupings):
            residuals = self.columns @ self._combination
            for groups, modes in zip(self.groupings, self._modes, strict=True):
                residuals -= np.vecdot(self.z, modes[groups.codes])
            loadings = self.bread / self.covariance.std_errors[:, None] @ self._inverse_root.T / self._sigma
            ratios = np.sum((coarsest.sum(self.columns[:, :-1], residuals) @ loadings.T) ** 2, axis=0)
            df = (coarsest.count - 1) / 2  # Halved, because the groups seldom contribute equally.
            flagged = (ratios > MOST_VARIANCE_RATIO) & (special.chdtrc(df, df * ratios) < _CHECK_LEVEL / len(ratios))
            if terms := [term for term, is_flagged in zip(self.terms, flagged, strict=True) if is_flagged]:
                warn(
                    "clustered_errors",
                    f"The effect of {quoted(terms)} varies between the levels of {quoted([entry.group])} more than the "
                    'model allows, so its standard error is too small. Add a random slope, or run "bootstrap".',
                    terms,
                    {"method": "bootstrap", "fit": THIS_JOB, "scheme": "cluster", "cluster": entry.group},
                )


def _maximize(likelihood: ProfiledLikelihood, progress: Callable[[int], None]) -> Vector:
    """θ, with exact zeros where the maximum lies on the boundary."""
    found = minimize(likelihood, likelihood.effects.start, max_iterations=200, progress=progress, tolerance=_CONVERGED)
    if found.status == "diverged" or not found.decrement < _STATIONARY:
        raise Problem(
            "not_converged",
            "The maximum of the likelihood was not found. Use fewer random slopes, or check that the outcome has noise "
            "beyond the random effects.",
        )
    return np.where(np.abs(found.point) < _BOUNDARY, 0, found.point)


@method(
    summary="Linear mixed models with random intercepts and slopes, for nested or crossed groups.",
    example=Example(
        {
            "method": "mixed",
            "dataset": "$data",
            "formula": "angle ~ temp + recipe",
            "random": [{"group": "replicate"}, {"group": "recipe^replicate"}],
        },
        data="lme4/cake",
    ),
)
def mixed(request: MixedRequest, context: Context) -> MixedFit:
    sample = context.sample(request)
    return MixedFit(request, sample, lambda iteration: context.progress(iteration, None, "iterations"))
