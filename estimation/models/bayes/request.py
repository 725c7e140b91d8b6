"""The request of `bayes`, and the model that it describes."""

from collections.abc import Sequence
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from estimation.contract.parameters import Definitions, Parameters
from estimation.contract.request import DataRequest, Expression, FormulaText, Seed
from estimation.design.expressions import Expressions
from estimation.design.frame import Frame
from estimation.design.needs import Needs
from estimation.design.sample import Sample
from estimation.errors import Problem, quoted
from estimation.limits import require_within
from estimation.models.bayes.custom_likelihood import custom_model, custom_terms
from estimation.models.bayes.model import BayesianModel, by_term
from estimation.models.bayes.priors import AnyPrior, Positive
from estimation.models.bayes.regression import regression_model, regression_needs
from estimation.numerics.arrays import Vector


class BayesRequest(DataRequest):
    method: Literal["bayes"]
    formula: FormulaText | None = Field(None, description="`y ~ regressors`, with no fixed effects or instruments.")
    family: Literal["gaussian", "logit", "probit", "poisson"] = Field(
        "gaussian", description="With `formula`: how the outcome is distributed. `gaussian` adds the term `sigma`."
    )
    log_likelihood: Expression | None = Field(None, description="In place of `formula`: one row's log-likelihood.")
    parameters: Parameters | None = Field(None, description="With `log_likelihood`: as for `mle`.")
    definitions: Definitions = Field(default_factory=dict)
    priors: dict[str, AnyPrior] = Field(
        default_factory=dict,
        max_length=10_000,
        description="Term to prior. `*` stands for the terms without an entry, but not for a formula's `sigma`.",
    )
    sampler: Literal["nuts", "metropolis"] = Field("nuts", description="The no-U-turn sampler, or a random walk.")
    chains: int = Field(4, ge=1, le=16, description="Independent chains, which workers can share.")
    warmup: int = Field(1000, ge=0, description="Iterations of each chain that tune the sampler and are discarded.")
    draws: int = Field(1000, ge=100, description="Iterations of each chain that are kept.")
    target_acceptance: float = Field(0.8, gt=0, lt=1, description="With `nuts`: higher takes shorter, safer steps.")
    proposal_scale: Positive | dict[str, Positive] | None = Field(
        None, description="With `metropolis`: the steps' standard deviation, or each term's. Left out, it is learned."
    )
    seed: Seed = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.formula is None) == (self.log_likelihood is None):
            raise ValueError('give either a "formula", or a "log_likelihood" with its "parameters"')
        if self.formula is not None:
            self.refuse("parameters", "definitions", because='goes with "log_likelihood", not with "formula"')
        elif self.parameters is None:
            raise ValueError('"log_likelihood" needs its "parameters"')
        else:
            self.refuse("family", because='goes with "formula", not with "log_likelihood"')
        if self.sampler == "nuts":
            self.refuse("proposal_scale", because='is only for the sampler "metropolis"')
        else:
            self.refuse("target_acceptance", because='is only for the sampler "nuts"')
        return self

    def needs(self, frame: Frame) -> Needs:
        require_within("max_mcmc_iterations", self.chains * (self.warmup + self.draws), "iterations over all chains")
        if self.formula is not None:
            scaled = self.proposal_scale if isinstance(self.proposal_scale, dict) else {}
            return regression_needs(self.formula, self.family, self.priors, scaled, frame)
        needs = self._expressions(frame).needs()
        self.proposal_scales([term.name for term in custom_terms(self.parameters or {}, self.priors)])
        return needs

    def model(self, sample: Sample) -> BayesianModel:
        if self.formula is not None:
            return regression_model(self.formula, self.family, self.priors, sample)
        return custom_model(self._expressions(sample.frame), self.parameters or {}, self.priors, sample)

    def proposal_scales(self, names: Sequence[str]) -> Vector | None:
        if not isinstance(self.proposal_scale, dict):
            return None if self.proposal_scale is None else np.full(len(names), self.proposal_scale)
        scales = by_term(self.proposal_scale, names, "proposal_scale")
        if lacking := [name for name in names if name not in scales]:
            raise Problem("invalid_request", f'"proposal_scale" takes one for every term, and lacks {quoted(lacking)}.')
        return np.array([scales[name] for name in names])

    def _expressions(self, frame: Frame) -> Expressions:
        return Expressions([self.log_likelihood or ""], list(self.parameters or {}), self.definitions, frame)
