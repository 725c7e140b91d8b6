"""`did`: difference in differences, for two groups or for a panel."""

from estimation.contract.context import Context
from estimation.contract.fit import RowsFit
from estimation.contract.method import Example, method
from estimation.design.sample import Sample
from estimation.models.causal.adoption import Adoption
from estimation.models.causal.did.callaway_santanna import CallawaySantAnnaFit
from estimation.models.causal.did.imputation import ImputationFit
from estimation.models.causal.did.panel_fit import PanelDidFit
from estimation.models.causal.did.request import DidRequest
from estimation.models.causal.did.sun_abraham import SunAbrahamFit
from estimation.models.causal.did.twfe import EventStudyFit, TwoWayFit
from estimation.models.causal.did.two_groups import TwoGroupsFit

_ESTIMATORS: dict[str, type[PanelDidFit]] = {
    "twfe": TwoWayFit,
    "event_study": EventStudyFit,
    "callaway_santanna": CallawaySantAnnaFit,
    "sun_abraham": SunAbrahamFit,
    "imputation": ImputationFit,
}


@method(
    summary="Difference in differences: two groups, two-way fixed effects, and event studies for staggered adoption.",
    example=Example(
        {
            "method": "did",
            "dataset": "$data",
            "outcome": "l_homicide",
            "treatment": "post",
            "index": {"entity": "sid", "time": "year"},
            "estimator": "sun_abraham",
        },
        data="causaldata/castle",
    ),
    capabilities=("wild_cluster_test", "diagnostics"),
)
def did(request: DidRequest, context: Context) -> RowsFit:
    sample = context.sample(request)
    if not request.is_panel:
        return TwoGroupsFit(request, sample)
    return _ESTIMATORS[request.estimator](request, _usable_panel(request, sample))


def _usable_panel(request: DidRequest, sample: Sample) -> Adoption:
    """Drop the entities that the estimator cannot use, and refuse a design that it does not suit."""
    if request.cohort is not None:
        adoption = Adoption.from_cohort(sample, request.cohort, request.anticipation)
    else:
        adoption = Adoption.from_treatment(sample, str(request.treatment), request.anticipation)
    adoption = adoption.without_always_treated()
    if request.estimator == "callaway_santanna":
        adoption.require_consecutive_periods(request.estimator)
        if request.unbalanced == "drop":
            adoption = adoption.balanced(request.estimator, ', or set "unbalanced" to "keep"')
    elif request.estimator != "imputation":
        adoption = adoption.without_singletons()
    if request.estimator != "twfe":
        adoption.require_no_reversals()
        adoption.warn_of_uncertain_cohorts()
    return adoption
