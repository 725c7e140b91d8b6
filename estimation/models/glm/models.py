"""`logit`, `probit`, `cloglog` and `poisson`, which differ only in their family."""

from typing import Literal

from estimation.contract.context import Context
from estimation.contract.method import Example, method
from estimation.models.glm.fit import GlmFit
from estimation.models.glm.request import GlmRequest

PARTICIPATION = {"dataset": "$data", "formula": "participation ~ income + age + I(age^2) + youngkids + foreign"}


class LogitRequest(GlmRequest):
    method: Literal["logit"]


class ProbitRequest(GlmRequest):
    method: Literal["probit"]


class CloglogRequest(GlmRequest):
    method: Literal["cloglog"]


class PoissonRequest(GlmRequest):
    method: Literal["poisson"]


def _fit(request: GlmRequest, context: Context) -> GlmFit:
    start = None if context.earlier is None else {row["term"]: row["estimate"] for row in context.earlier.estimates}
    sample = context.sample(request)
    return GlmFit(request, sample, None, start, lambda iteration: context.progress(iteration, None, "iterations"))


@method(
    summary="Logistic regression of a binary outcome, with weights, an offset and absorbed fixed effects.",
    example=Example({"method": "logit", **PARTICIPATION}, data="AER/SwissLabor"),
    capabilities=("roc",),
)
def logit(request: LogitRequest, context: Context) -> GlmFit:
    return _fit(request, context)


@method(
    summary="Probit regression of a binary outcome, with weights, an offset and absorbed fixed effects.",
    example=Example({"method": "probit", **PARTICIPATION}, data="AER/SwissLabor"),
    capabilities=("roc",),
)
def probit(request: ProbitRequest, context: Context) -> GlmFit:
    return _fit(request, context)


@method(
    summary="Complementary log-log regression of a binary outcome: proportional hazards in discrete time.",
    example=Example(
        {"method": "cloglog", "dataset": "$data", "formula": "low ~ lwt + smoke + C(race)"}, data="MASS/birthwt"
    ),
    capabilities=("roc",),
)
def cloglog(request: CloglogRequest, context: Context) -> GlmFit:
    return _fit(request, context)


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
def poisson(request: PoissonRequest, context: Context) -> GlmFit:
    return _fit(request, context)
