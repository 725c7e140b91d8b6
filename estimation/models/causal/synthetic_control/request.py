"""The request of `synthetic_control`."""

from typing import Literal, Self

from pydantic import Field, model_validator

from estimation.contract.request import ColumnName, DataRequest, Preview, Seed
from estimation.design.frame import Frame
from estimation.design.needs import Needs
from estimation.language.parse import parse_expression
from estimation.limits import require_within
from estimation.models.causal.inputs import OutcomeExpression, indicator_needs
from estimation.regression.panel_structure import require_index


class SyntheticControlRequest(DataRequest):
    method: Literal["synthetic_control"]
    outcome: OutcomeExpression
    treatment: ColumnName = Field(description="A column that is 1 in the rows where the entity is treated.")
    estimator: Literal["classic", "synthetic_did"] = Field(
        "classic", description="`synthetic_did` allows for several treated entities, and for a gap in levels."
    )
    inference: Literal["placebo", "jackknife"] = Field(
        "placebo", description="`jackknife` is for `synthetic_did` with many treated entities."
    )
    replications: int = Field(200, ge=2, description="For `synthetic_did`: the number of placebo draws.")
    seed: Seed = None

    @model_validator(mode="after")
    def _options_agree(self) -> Self:
        if self.estimator == "classic" and self.inference == "jackknife":
            raise ValueError('the inference "jackknife" is only for "synthetic_did"')
        if not self.is_random:
            self.refuse("replications", "seed", because='is only for the placebos of "synthetic_did"')
        return self

    @property
    def is_random(self) -> bool:
        return self.estimator == "synthetic_did" and self.inference == "placebo"

    def needs(self, frame: Frame) -> Needs:
        require_index(self.index, '"synthetic_control"', time=True)
        read = Needs(numbers=(parse_expression(self.outcome),), labels=self.index.columns)
        return read + indicator_needs(frame, self.treatment)

    def check(self, preview: Preview) -> None:
        require_within("max_replications", self.replications, "replications")
        super().check(preview)
