"""The request of `ate`."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from estimation.contract.request import ColumnName, DataRequest, Seed
from estimation.covariance.options import HcLeverage, LinearVcov
from estimation.design.frame import Frame
from estimation.design.needs import Needs
from estimation.errors import Problem
from estimation.language.formula import Terms
from estimation.language.parse import parse_expression
from estimation.language.tree import Name
from estimation.models.causal.inputs import Covariates, OutcomeExpression, covariate_terms, indicator_needs

AteEstimator = Literal["difference", "regression", "lin", "ipw", "aipw", "entropy_balancing", "matching", "double_ml"]

_REGRESSIONS = ("difference", "regression", "lin")
_WITHOUT_TARGET = ("difference", "regression", "double_ml")


class AteRequest(DataRequest):
    method: Literal["ate"]
    outcome: OutcomeExpression
    treatment: ColumnName = Field(description="A column that is 1 for the treated and 0 for the controls.")
    covariates: Covariates = None
    estimator: AteEstimator | None = Field(
        None, description="How the covariates enter. By default `lin` where there are any, and otherwise `difference`."
    )
    target: Literal["ate", "att"] = Field("ate", description="The mean effect on all rows, or on the treated.")
    trim: float | None = Field(
        None, ge=0, lt=0.5, description="Drops the rows whose propensity score is closer than this to 0 or 1."
    )
    vcov: LinearVcov = HcLeverage(type="hc2")
    neighbors: int = Field(1, ge=1, lt=2**31, description="For `matching`: the number of matches for each row.")
    distance: Literal["mahalanobis", "euclidean"] = Field(
        "mahalanobis", description="For `matching`. The Euclidean distance uses standardized columns."
    )
    bias_correction: bool = Field(
        False, description="For `matching`: adjusts by regression for the differences that remain within matches."
    )
    folds: Annotated[int, Field(ge=3, strict=True)] | ColumnName = Field(
        5, description="For `double_ml`: a number of random folds, or a column whose values are folds."
    )
    penalty: float | None = Field(
        None, ge=0, alias="lambda", description="For `double_ml`: a fixed lasso penalty, in place of cross-validation."
    )
    seed: Seed = None

    @model_validator(mode="after")
    def _options_agree(self) -> Self:
        estimator = self.chosen_estimator
        if self.covariates is None:
            if estimator != "difference":
                raise ValueError(f'the estimator "{estimator}" needs "covariates"; without any, use "difference"')
            self.refuse("trim", because='needs "covariates"')
        if estimator not in _REGRESSIONS:
            advice = 'use "lin"' if estimator == "matching" else 'run "bootstrap" on the fit'
            self.refuse("vcov", because=f'is not for "{estimator}". For clusters, {advice}')
        if estimator in _WITHOUT_TARGET:
            self.refuse("target", because=f'is not for "{estimator}". For the effect on the treated, use "lin"')
        if estimator != "matching":
            self.refuse("neighbors", "distance", "bias_correction", because='is only for "matching"')
        if estimator != "double_ml":
            self.refuse("folds", "penalty", "seed", because='is only for "double_ml"')
        return self

    @property
    def chosen_estimator(self) -> AteEstimator:
        return self.estimator or ("difference" if self.covariates is None else "lin")

    @property
    def is_random(self) -> bool:
        return self.estimator == "double_ml" and self.fold_column is None

    @property
    def fold_column(self) -> str | None:
        return self.folds if isinstance(self.folds, str) else None

    def covariate_terms(self, frame: Frame) -> Terms:
        taken = [self.treatment, self.fold_column]
        return covariate_terms(self.covariates, frame, parse_expression(self.outcome), taken)

    def needs(self, frame: Frame) -> Needs:
        folds = () if self.fold_column is None else (Name.of(self.fold_column),)
        read = Needs(numbers=(parse_expression(self.outcome),), labels=folds, terms=(self.covariate_terms(frame),))
        return read + indicator_needs(frame, self.treatment) + self.vcov.needs(self.index)

    def check_capability(self, capability: str) -> None:
        if capability == "bootstrap" and self.estimator == "matching":
            raise Problem(
                "invalid_request",
                'The bootstrap is not valid for "matching" (Abadie and Imbens, 2008). Use the fit\'s own standard '
                'error, or bootstrap the estimator "aipw".',
            )
        if capability == "wild_cluster_test" and self.chosen_estimator not in _REGRESSIONS:
            raise Problem(
                "invalid_request",
                f'"wild_cluster_test" works on the residuals of one regression, and "{self.estimator}" has none. Run '
                'it on a fit of "lin", "regression" or "difference".',
            )
