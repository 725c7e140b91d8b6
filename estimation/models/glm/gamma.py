"""`gamma`: regression of a positive outcome whose standard deviation is proportional to its mean.

    E[y | x] = μ = exp(x′b + fixed effects + offset),      Var[y | x] = φμ²

The estimates do not depend on the dispersion φ, which is Pearson's estimate (McCullagh and Nelder, 1989).
R: `glm(family = Gamma("log"))`. Stata: `glm, family(gamma) link(log)`.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any, Literal

from estimation.contract.context import Context
from estimation.contract.method import Example, method
from estimation.contract.result import Result
from estimation.covariance.likelihood import AncillaryGlmVcov, ObservedInformation, likelihood_covariance
from estimation.covariance.matrix import Covariance
from estimation.models.glm.checks import check_exact_fit
from estimation.models.glm.fit import GlmFit
from estimation.models.glm.goodness_of_fit import deviance, pearson_dispersion
from estimation.models.glm.request import GlmRequest
from estimation.numerics.glm.families import GAMMA, Family
from estimation.regression.likelihood.checks import check_events


class GammaRequest(GlmRequest):
    method: Literal["gamma"]
    vcov: AncillaryGlmVcov = ObservedInformation()  # type: ignore[assignment]

    @property
    def family(self) -> Family:
        return GAMMA


class GammaFit(GlmFit):
    @property
    def uses_expected_information(self) -> bool:
        return True

    @cached_property
    def dispersion(self) -> float:
        return 0.0 if self.is_exact else pearson_dispersion(self.model, self.linear_predictor, self.parameters)

    @cached_property
    def covariance(self) -> Covariance:
        covariance = likelihood_covariance(self.sandwich, self.request.vcov)
        is_scaled = self.request.vcov.type == "iid"
        return replace(covariance, meat=self.dispersion * covariance.meat) if is_scaled else covariance

    def check_inference(self, result: Result, **options: Any) -> None:
        super().check_inference(result, weights_are_precisions=True)

    def describe(self, result: Result) -> None:
        own = deviance(self.model, self.linear_predictor)
        result.statistics = {"nobs": self.sample.n, "deviance": own, "dispersion": self.dispersion}
        check_exact_fit(self.is_exact, self.request.vcov.type, is_scaled=True)
        check_events(self.sample.n, len(self.terms) + 1, "rows")


@method(
    summary="Gamma regression with a log link, for positive and skewed amounts such as costs or durations.",
    example=Example(
        {"method": "gamma", "dataset": "$data", "formula": "wage ~ education + experience + gender"}, data="AER/CPS1985"
    ),
)
def gamma(request: GammaRequest, context: Context) -> GammaFit:
    return GammaFit.of(request, context)
