"""`did`: difference in differences, for two groups or for a panel."""

from estimation.contract.context import Context
from estimation.contract.fit import RowsFit
from estimation.contract.method import Example, method
from estimation.models.causal.adoption import Adoption
from estimation.models.causal.did.callaway_santanna import CallawaySantAnnaFit
from estimation.models.causal.did.request import DidRequest
from estimation.models.causal.did.twfe import EventStudyFit, TwoWayFit
from estimation.models.causal.did.two_groups import TwoGroupsFit

_ESTIMATORS = {"twfe": TwoWayFit, "event_study": EventStudyFit, "callaway_santanna": CallawaySantAnnaFit}


@method(
    summary="Difference in differences: two groups, two-way fixed effects, an event study, or Callaway-Sant'Anna.",
    example=Example(
        {
            "method": "did",
            "dataset": "$data",
            "outcome": "log(uclms)",
            "treatment": "ez",
            "index": {"entity": "city", "time": "year"},
            "estimator": "callaway_santanna",
        },
        data="wooldridge/ezunem",
    ),
)
def did(request: DidRequest, context: Context) -> RowsFit:
    sample = context.sample(request)
    if request.treatment is None:
        return TwoGroupsFit(request, sample)
    return _ESTIMATORS[request.estimator](request, Adoption.select(request, sample))
