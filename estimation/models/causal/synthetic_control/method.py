"""`synthetic_control`: the effect on one or a few entities, against a weighted mean of untreated ones."""

from estimation.contract.context import Context
from estimation.contract.method import Example, method
from estimation.contract.parts import Parts
from estimation.models.causal.synthetic_control.classic import SyntheticControl
from estimation.models.causal.synthetic_control.panel import DonorPanel
from estimation.models.causal.synthetic_control.request import SyntheticControlRequest
from estimation.models.causal.synthetic_control.synthetic_did import SyntheticDid


@method(
    summary="Synthetic control or synthetic difference in differences, with inference from placebos.",
    example=Example(
        {
            "method": "synthetic_control",
            "dataset": "$data",
            "columns": {"expanded": "state == 'Texas' and year >= 1993"},
            "outcome": "bmprison",
            "treatment": "expanded",
            "index": {"entity": "state", "time": "year"},
        },
        data="causaldata/texas",
    ),
    capabilities=("compare",),
)
def synthetic_control(request: SyntheticControlRequest, context: Context) -> Parts:
    estimator = SyntheticControl if request.estimator == "classic" else SyntheticDid
    return estimator(request, DonorPanel(request, context.sample(request))).parts()
