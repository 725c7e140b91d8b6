"""`negbin`: negative binomial regression of overdispersed counts, the NB2 model of Cameron and Trivedi (1986).

    E[y | x] = μ = exp(x′b + fixed effects + offset),      Var[y | x] = μ + αμ²

α = 0 is the Poisson model and lies on the boundary, so the likelihood-ratio test of it has half the p-value of χ²(1)
(Self and Liang, 1987). R: `MASS::glm.nb`, `fixest::fenegbin`. Stata: `nbreg`.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import ClassVar, Literal

import numpy as np
from scipy import special

from estimation.contract.context import Context
from estimation.contract.inference import hypothesis_test
from estimation.contract.method import Example, method
from estimation.contract.parameters import with_fixed_parameters
from estimation.contract.result import Result
from estimation.covariance.likelihood import (
    AncillaryGlmVcov,
    ObservedInformation,
    likelihood_covariance,
    likelihood_statistics,
)
from estimation.covariance.matrix import Covariance
from estimation.covariance.sandwich import Scores
from estimation.models.glm import checks
from estimation.models.glm.fit import GlmFit
from estimation.models.glm.request import GlmRequest
from estimation.notices import warn
from estimation.numerics.glm.families import POISSON, Family
from estimation.numerics.glm.negative_binomial import log_likelihood, maximize_negative_binomial
from estimation.regression.least_squares import require_degrees_of_freedom
from estimation.regression.likelihood.checks import check_frequency_weights, observations


class NegbinRequest(GlmRequest):
    ancillary_names: ClassVar[tuple[str, ...]] = ("alpha",)

    method: Literal["negbin"]
    vcov: AncillaryGlmVcov = ObservedInformation()  # type: ignore[assignment]

    @property
    def family(self) -> Family:
        """The fit starts as a Poisson model, which has the same outcomes and the same separated rows."""
        return POISSON


class NegbinFit(GlmFit):
    """`profile` is None where the maximum is at α = 0."""

    def estimate_ancillary(self, progress: Callable[[int], None]) -> None:
        require_degrees_of_freedom(self.sample.n, self.parameters + 1)
        self.poisson = self.model, self.maximum
        self.profile = maximize_negative_binomial(self.model, self.maximum, self.request.max_iterations, progress)
        if self.profile is not None:
            self.model, self.maximum, self.family = self.profile.model, self.profile.maximum, self.profile.model.family
        self.terms = [*self.terms, "alpha"]
        self.estimates = np.append(self.maximum.coefficients, self.family.ancillary.get("alpha", 0.0))

    @cached_property
    def covariance(self) -> Covariance:
        sandwich, option = self.sandwich, self.request.vcov
        if self.profile is None:
            return with_fixed_parameters(likelihood_covariance(sandwich, option), np.array(self.terms) == "alpha")
        root = self.profile.root
        if option.type == "iid":
            return likelihood_covariance(replace(sandwich, bread=root), option)
        scores = Scores(self.profile.scores, np.ones(self.sample.n), root)
        joint = replace(sandwich, bread=root, scores=scores, parameters=self.parameters + 1, names=self.terms)
        return likelihood_covariance(joint, option)

    def describe(self, result: Result) -> None:
        value, vcov = log_likelihood(self.model, self.maximum), self.request.vcov.type
        result.statistics = likelihood_statistics(value, self.sample.n, self.parameters + 1)
        if self.profile is None:
            result.statistics["theta"], ratio, p_value = np.nan, 0.0, 1.0
            warn(
                "boundary",
                'The likelihood is highest at "alpha" = 0: the counts are not overdispersed. These are the estimates '
                'and standard errors of "poisson", and "alpha" has no standard error.',
                ["alpha"],
            )
        else:
            result.statistics["theta"] = 1 / self.profile.alpha
            ratio = max(2 * (value - log_likelihood(*self.poisson)), 0.0)
            p_value = special.chdtrc(1, ratio) / 2
        result.tests.append(hypothesis_test("overdispersion", ratio, "chi2", p_value, 1))
        check_frequency_weights(self.model.weights, vcov)
        checks.check_exact_fit(self.is_exact, vcov)
        checks.check_positive_counts(observations(self.outcome > 0, self.model.weights), len(self.terms))
        self._check_incidental_parameters()

    def _check_incidental_parameters(self) -> None:
        """Fixed effects bias α towards 0, and with it the model-based errors (Allison and Waterman, 2002)."""
        if self.effects is None or (size := self.sample.n / self.effects.parameters) >= checks.SMALL_GROUPS:
            return
        request = self.request
        vcov = "hc1" if request.vcov.type == "iid" else request.vcov.model_dump(exclude_none=True)
        warn(
            "incidental_parameters",
            f'There are only {size:.1f} rows for each fixed effect, so "alpha" is too small, and so are the standard '
            'errors under the vcov "iid". "poisson" with a robust vcov estimates the same coefficients without bias.',
            remedy=checks.other_method(request, "poisson", weights=request.weights, offset=request.offset, vcov=vcov),
        )


@method(
    summary="Negative binomial regression of overdispersed counts, with weights, an offset and absorbed fixed effects.",
    example=Example(
        {"method": "negbin", "dataset": "$data", "formula": "visits ~ chronic + school + insurance"},
        data="AER/NMES1988",
    ),
)
def negbin(request: NegbinRequest, context: Context) -> NegbinFit:
    return NegbinFit.of(request, context)
