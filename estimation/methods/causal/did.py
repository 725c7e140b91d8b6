"""`did`: difference in differences, for two groups or for a panel."""

from estimation.contract.context import Context
from estimation.contract.fit import RowsFit
from estimation.contract.method import Example, method
from estimation.methods.causal.adoption import Adoption
from estimation.methods.causal.callaway_santanna import CallawaySantAnnaFit
from estimation.methods.causal.did_request import DidRequest
from estimation.methods.causal.two_groups import TwoGroupsFit
from estimation.methods.causal.two_way import EventStudyFit, TwoWayFit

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
