"""`penalized`: lasso, ridge and elastic net regression, and the choice of the penalty λ.

`regression/penalized.py` states the objective and its sources. λ is chosen by k-fold cross-validation, or by
n log(RSS/n) plus 2 df (AIC) or df log n (BIC). R: `glmnet::cv.glmnet`. Stata: `lasso linear`, `elasticnet linear`.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from estimation.contract.context import Context
from estimation.contract.fit import IndexFit
from estimation.contract.inference import estimate_rows
from estimation.contract.method import Example, method
from estimation.contract.request import ColumnName, DataRequest, FormulaText, Seed
from estimation.contract.result import Result, keyed_table, table
from estimation.covariance.matrix import Covariance
from estimation.design.frame import Frame
from estimation.design.matrix import Design, Piece, Regressor
from estimation.design.needs import Needs
from estimation.design.sample import Draw, Sample
from estimation.errors import Problem, quoted
from estimation.language.formula import Formula, read_formula
from estimation.language.tree import Name, spell
from estimation.limits import require_memory
from estimation.models.penalized.plots import criterion_plot, cv_plot, path_plot, slopes_plot
from estimation.notices import warn
from estimation.numerics.arrays import Vector
from estimation.numerics.groups import Groups
from estimation.regression.penalized import PenalizedProblem, random_folds

Lambda = Annotated[float, Field(ge=0)]


class PenalizedRequest(DataRequest):
    method: Literal["penalized"]
    formula: FormulaText = Field(description="`y ~ regressors`, with a constant.")
    penalty: Literal["lasso", "ridge", "elastic_net"] = Field("lasso", description="The kind of penalty.")
    l1_ratio: float = Field(0.5, ge=0, le=1, description="For elastic_net: the lasso's share of the penalty.")
    lambdas: Lambda | Annotated[list[Lambda], Field(min_length=1, max_length=10_000)] | None = Field(
        None, alias="lambda", description="The penalty's weight, or several to choose from; by default a path of 100."
    )
    select: Literal["cv", "cv_1se", "aic", "bic"] = Field("cv", description="How one of several lambdas is chosen.")
    folds: Annotated[int, Field(ge=2, strict=True)] | ColumnName = Field(
        10, description="For cv and cv_1se: a number of random folds, or a column whose values are folds."
    )
    standardize: bool = Field(True, description="Whether the penalty applies to standardized columns.")
    seed: Seed = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.penalty != "elastic_net":
            self.refuse("l1_ratio", because='is only for the penalty "elastic_net"')
        if self.given_lambdas is not None and len(self.given_lambdas) == 1:
            self.refuse("select", "folds", because='chooses among several values of "lambda", and one is given')
        if self.select in ("aic", "bic"):
            self.refuse("folds", because="is only for cross-validation")
        return self

    @property
    def given_lambdas(self) -> Vector | None:
        return None if self.lambdas is None else np.unique(self.lambdas)[::-1]

    @property
    def alpha(self) -> float:
        return {"lasso": 1.0, "ridge": 0.0, "elastic_net": self.l1_ratio}[self.penalty]

    def model(self, frame: Frame) -> Formula:
        formula = read_formula(self.formula, [name for name in frame.names if name != self.folds])
        if formula.effects or formula.instruments or not (formula.regressors.intercept and formula.regressors.terms):
            raise Problem("invalid_request", '"penalized" takes a constant and at least one term, and no "|" part.')
        return formula

    def needs(self, frame: Frame) -> Needs:
        return Needs.of(self.model(frame)) + Needs(labels=(Name.of(self.folds),) if isinstance(self.folds, str) else ())


class PenalizedFit(IndexFit):
    capabilities = tuple(name for name in IndexFit.capabilities if name not in ("hypothesis", "delta", "adjust"))
    """Those two need a covariance matrix, which a penalized fit lacks."""

    def __init__(self, request: PenalizedRequest, sample: Sample, progress: Callable[[int, int, str], None]) -> None:
        self.request, self.sample, self.formula = request, sample, request.model(sample.frame)
        self.design = Design.of(self.formula.regressors, sample, lone_levels=False)
        self.outcome, self.terms = sample.numbers(self.formula.outcome), self.design.names
        if len(self.terms) == 1:
            raise Problem("invalid_values", "Each category has one level in the rows used, so no term has a column.")
        if self.outcome.min() == self.outcome.max():
            raise Problem("invalid_values", f"{quoted([spell(self.formula.outcome)])} is the same in every row used.")
        columns = Design((*self.design.regressors[1:], Regressor((Piece(self.formula.outcome),))), self.design.levels)
        self.problem = PenalizedProblem(columns.matrix(sample), request.alpha, request.standardize)
        self.lambdas = self.problem.default_lambdas() if request.given_lambdas is None else request.given_lambdas
        require_memory(8 * len(self.lambdas) * len(self.terms), "the path of estimates")
        self.path = self.problem.slopes(self.lambdas, self.problem.moments)

        self.cv: dict[str, Vector] = {}
        self.choices: dict[str, int] = {}
        if len(self.lambdas) > 1 and request.select in ("cv", "cv_1se"):
            self._cross_validate(progress)
        elif len(self.lambdas) > 1:
            self.choices[request.select] = int(np.argmin(self.path_statistics[request.select]))
        self.chosen = self.choices.get(request.select, 0)
        self.estimates = self.problem.in_original_units(self.path)[self.chosen]
        self.parameters = 1 + int(np.count_nonzero(self.estimates[1:]))

    def _cross_validate(self, progress: Callable[[int, int, str], None]) -> None:
        folds = _folds(self.request, self.sample)
        mse, std_error = self.problem.cross_validate(
            self.lambdas, folds, lambda done: progress(done, folds.count, "folds")
        )
        best = int(np.argmin(mse))
        self.cv = {"mse": mse, "std_error": std_error}
        self.choices = {"cv": best, "cv_1se": int(np.argmax(mse <= mse[best] + std_error[best]))}

    @cached_property
    def path_statistics(self) -> dict[str, np.ndarray]:
        """The size and the fit of the model at each λ: the columns of the table `path`."""
        problem, n = self.problem, self.sample.n
        rss = problem.squared_errors(problem.table, self.path, problem.moments.means)
        df, deviance = problem.degrees_of_freedom(self.lambdas, self.path), n * np.log(rss / n)
        return {
            "lambda": self.lambdas,
            "nonzero": np.count_nonzero(self.path, axis=1),
            "df": df,
            "r2": np.where(self.path.any(axis=1), 1 - rss / (n * problem.std_devs[-1] ** 2), 0),
            "aic": deviance + 2 * df,
            "bic": deviance + np.log(n) * df,
        }

    @property
    def covariance(self) -> Covariance:
        raise Problem("invalid_request", 'A "penalized" fit has no covariance, and this request needs one.')

    @cached_property
    def linear_predictor(self) -> Vector:
        return self.design.matrix(self.sample) @ self.estimates

    def refit(self, draw: Draw) -> "PenalizedFit":
        return PenalizedFit(self.request, self.sample.resample(draw), lambda done, total, stage: None)

    def report(self, level: float) -> Result:
        warn(
            "no_inference",
            "Penalized estimates are biased toward 0 by design, so they have no standard errors or tests.",
        )
        at_choice = {name: self.path_statistics[name][self.chosen] for name in ("lambda", "nonzero", "df", "r2")}
        result = Result(
            estimates=estimate_rows(self.terms, self.estimates, np.full(len(self.terms), np.nan), None, level),
            statistics={"nobs": self.sample.n} | at_choice,
            sample=self.sample.summary(),
        )
        outcome, scaled = spell(self.formula.outcome), self.path * self.problem.std_devs[-1]
        result.plots["coefficients"] = slopes_plot(outcome, self.terms[1:], scaled[self.chosen], at_choice["lambda"])
        if len(self.lambdas) > 1:
            self._report_choice(result)
            result.plots["path"] = path_plot(outcome, self.terms[1:], self.lambdas, scaled, at_choice["lambda"])
        return result

    def _report_choice(self, result: Result) -> None:
        if self.chosen == len(self.lambdas) - 1:
            warn(
                "lambda_at_boundary", 'The smallest "lambda" on offer was chosen, so a smaller one may do better still.'
            )
        result.tables["path"] = table(self.path_statistics)
        result.tables["coefficients"] = keyed_table(
            {"lambda": self.lambdas}, self.terms, self.problem.in_original_units(self.path)
        )
        if self.cv:
            marks = {"lambda_min": self.lambdas[self.choices["cv"]], "lambda_1se": self.lambdas[self.choices["cv_1se"]]}
            result.statistics |= marks
            result.tables["cv"] = table({"lambda": self.lambdas} | self.cv)
            result.plots["cv"] = cv_plot(self.lambdas, self.cv["mse"], self.cv["std_error"], marks)
        else:
            name = self.request.select
            result.plots["criterion"] = criterion_plot(
                name, self.lambdas, self.path_statistics[name], self.lambdas[self.chosen]
            )


def _folds(request: PenalizedRequest, sample: Sample) -> Groups:
    if isinstance(request.folds, str):
        folds = sample.levels(Name.of(request.folds))[0]
        if folds.count < 2:
            raise Problem("too_few_observations", f"{quoted([request.folds])} has one value, and makes only one fold.")
        return folds
    return random_folds(sample.n, request.folds, request.seed or 0)


@method(
    summary="Lasso, ridge and elastic net along a path of penalties, chosen by cross-validation or a criterion.",
    example=Example(
        {"method": "penalized", "dataset": "$data", "formula": "log(Salary) ~ .", "select": "bic"}, "ISLR/Hitters"
    ),
)
def penalized(request: PenalizedRequest, context: Context) -> PenalizedFit:
    return PenalizedFit(request, context.sample(request), context.progress)
