"""`logit`, `probit`, `cloglog` and `poisson`: generalized linear models (Nelder and Wedderburn, 1972).

    E[y | x] = g⁻¹(x′b + fixed effects + offset)

They differ only in their family, which gives the link g and the likelihood. `poisson` needs only the mean to be right,
so it is also the PPML estimator of Santos Silva and Tenreyro (2006). With `fractional`, `logit` and `probit` are the
quasi-likelihood estimators of Papke and Wooldridge (1996).

R: `glm`, `fixest::feglm`. Stata: `logit`, `probit`, `cloglog`, `fracreg`, `poisson`, `ppmlhdfe`.
"""

from typing import ClassVar, Literal

from estimation.contract.context import Context
from estimation.contract.method import Example, method
from estimation.models.glm.fit import GenerativeGlmFit
from estimation.models.glm.request import BinaryOrFractionalRequest, GlmRequest

PARTICIPATION = {"dataset": "$data", "formula": "participation ~ income + age + I(age^2) + youngkids + foreign"}


class LogitRequest(BinaryOrFractionalRequest):
    method: Literal["logit"]


class ProbitRequest(BinaryOrFractionalRequest):
    method: Literal["probit"]


class CloglogRequest(GlmRequest):
    method: Literal["cloglog"]


class PoissonRequest(GlmRequest):
    absorbs_slopes: ClassVar[bool] = True

    method: Literal["poisson"]


@method(
    summary="Logistic regression of a binary or fractional outcome, with weights, an offset and fixed effects.",
    example=Example({"method": "logit", **PARTICIPATION}, data="AER/SwissLabor"),
    capabilities=("roc",),
)
def logit(request: LogitRequest, context: Context) -> GenerativeGlmFit:
    return GenerativeGlmFit.of(request, context)


@method(
    summary="Probit regression of a binary or fractional outcome, with weights, an offset and fixed effects.",
    example=Example({"method": "probit", **PARTICIPATION}, data="AER/SwissLabor"),
    capabilities=("roc",),
)
def probit(request: ProbitRequest, context: Context) -> GenerativeGlmFit:
    return GenerativeGlmFit.of(request, context)


@method(
    summary="Complementary log-log regression of a binary outcome: proportional hazards in discrete time.",
    example=Example(
        {"method": "cloglog", "dataset": "$data", "formula": "low ~ lwt + smoke + C(race)"}, data="MASS/birthwt"
    ),
    capabilities=("roc",),
)
def cloglog(request: CloglogRequest, context: Context) -> GenerativeGlmFit:
    return GenerativeGlmFit.of(request, context)


@method(
    summary="Poisson regression of a count or any outcome that is not negative, with absorbed fixed effects.",
    example=Example(
        {
            "method": "poisson",
            "dataset": "$data",
            "formula": "fatal ~ beertax + unemp | state + year",
            "offset": "log(pop)",
            "vcov": {"type": "cluster", "by": ["state"]},
        },
        data="AER/Fatalities",
    ),
)
def poisson(request: PoissonRequest, context: Context) -> GenerativeGlmFit:
    return GenerativeGlmFit.of(request, context)
