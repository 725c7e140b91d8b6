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
            "columns": {"active_choice": "State == 'California' and Quarter_Num >= 4"},
            "outcome": "Rate",
            "treatment": "active_choice",
            "index": {"entity": "State", "time": "Quarter_Num"},
            "estimator": "synthetic_did",
        },
        data="causaldata/organ_donations",
    ),
)
def synthetic_control(request: SyntheticControlRequest, context: Context) -> Parts:
    estimator = SyntheticControl if request.estimator == "classic" else SyntheticDid
    return estimator(request, DonorPanel(request, context.sample(request))).parts()
