"""`ate`: the average effect of a treatment that is random, or as good as random given the covariates."""

from estimation.contract.context import Context
from estimation.contract.method import Example, method
from estimation.models.causal.ate.double_ml import DoubleMlFit
from estimation.models.causal.ate.entropy_balancing import EntropyBalancingFit
from estimation.models.causal.ate.fit import Arms, AteFit
from estimation.models.causal.ate.ipw import PropensityAteFit
from estimation.models.causal.ate.matching import MatchingFit
from estimation.models.causal.ate.regression import RegressionAteFit
from estimation.models.causal.ate.request import AteEstimator, AteRequest

_ESTIMATORS: dict[AteEstimator, type[AteFit]] = {
    "difference": RegressionAteFit,
    "regression": RegressionAteFit,
    "lin": RegressionAteFit,
    "ipw": PropensityAteFit,
    "aipw": PropensityAteFit,
    "entropy_balancing": EntropyBalancingFit,
    "matching": MatchingFit,
    "double_ml": DoubleMlFit,
}


@method(
    summary="The average treatment effect by regression, weighting, matching or double machine learning.",
    example=Example(
        {
            "method": "ate",
            "dataset": "$data",
            "outcome": "re78",
            "treatment": "treat",
            "covariates": "~ age + educ + black + hisp + marr + nodegree + re74 + re75",
        },
        data="causaldata/nsw_mixtape",
    ),
    capabilities=("wild_cluster_test", "randomization_test"),
)
def ate(request: AteRequest, context: Context) -> AteFit:
    sample = context.sample(request)
    if request.trim:
        sample = Arms(request, sample).trimmed(request.trim)
    return _ESTIMATORS[request.chosen_estimator](request, sample)
