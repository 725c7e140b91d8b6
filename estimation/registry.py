"""Every method, registered once under the `family` that `GET /v1/methods` shows for it."""

from dataclasses import replace
from functools import reduce
from operator import or_
from typing import Annotated, Any

from pydantic import Field

from estimation import importing, transform
from estimation.contract.method import Method, Registry
from estimation.models import (
    bayes,
    causal,
    censored,
    choice,
    descriptive,
    experiments,
    glm,
    gmm,
    iv,
    linear,
    mixed,
    mixture,
    mle,
    panel,
    penalized,
    quantile,
    survival,
    systems,
    timeseries,
)
from estimation.postestimation import resampling
from estimation.postestimation.adjust import adjust
from estimation.postestimation.compare.method import compare
from estimation.postestimation.delta import delta
from estimation.postestimation.diagnostics.method import diagnostics
from estimation.postestimation.hypothesis import hypothesis
from estimation.postestimation.marginal_effects.method import marginal_effects
from estimation.postestimation.predict import predict
from estimation.postestimation.randomization.method import randomization_test
from estimation.postestimation.roc import roc
from estimation.postestimation.sensitivity import sensitivity
from estimation.postestimation.shrink import shrink

_FAMILIES: dict[str, tuple[Method, ...]] = {
    "linear": (*linear.METHODS, *quantile.METHODS, *systems.METHODS),
    "iv": iv.METHODS,
    "inference": (hypothesis, delta, compare, predict, diagnostics, shrink, adjust),
    "panel": (*panel.METHODS, *mixed.METHODS),
    "causal": (*causal.METHODS, randomization_test, sensitivity),
    "likelihood": (*glm.METHODS, *choice.METHODS, *censored.METHODS, marginal_effects, roc),
    "survival": survival.METHODS,
    "written": (*mle.METHODS, *mixture.METHODS, *gmm.METHODS),
    "timeseries": timeseries.METHODS,
    "penalized": penalized.METHODS,
    "basics": descriptive.METHODS,
    "experiments": experiments.METHODS,
    "resampling": resampling.METHODS,
    "bayes": bayes.METHODS,
    "data": (*transform.METHODS, *importing.METHODS),
}

METHODS = Registry(
    {method.name: replace(method, family=family) for family, methods in _FAMILIES.items() for method in methods}
)

AnyRequest: Any = Annotated[reduce(or_, (method.request for method in METHODS.values())), Field(discriminator="method")]
