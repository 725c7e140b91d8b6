"""The request of `did`, in its two forms."""

from typing import Literal, Self

from pydantic import Field, model_validator

from estimation.contract.request import ColumnName, DataRequest
from estimation.covariance.options import AnyVcov, Cluster, Iid, LinearVcov
from estimation.design.frame import Frame
from estimation.design.needs import Needs
from estimation.errors import Problem, quoted
from estimation.language.formula import Terms, category_of
from estimation.language.parse import parse_expression
from estimation.language.tree import Node, spell
from estimation.models.causal.inputs import Covariates, Outcome, covariate_terms, indicator_needs
from estimation.regression.panel_structure import require_index

ATT = "att"


class DidRequest(DataRequest):
    method: Literal["did"]
    outcome: Outcome
    treatment: ColumnName | None = Field(None, description="For a panel: 1 in the rows where the entity is treated.")
    group: ColumnName | None = Field(None, description="For two groups: 1 for the group that gets the treatment.")
    post: ColumnName | None = Field(None, description="For two groups: 1 once the treatment has begun, in both groups.")
    estimator: Literal["twfe", "event_study", "callaway_santanna"] = Field(
        "twfe", description="For a panel: one effect or one for each event time, by fixed effects; or by cohorts."
    )
    covariates: Covariates = None
    vcov: LinearVcov | None = Field(None, description="By default `iid` for two groups, and by entity for a panel.")
    window: list[int] | None = Field(
        None,
        min_length=2,
        max_length=2,
        description="For `event_study`: `[low, high]`. Event times beyond an end count as that end.",
    )
    control: Literal["never_treated", "not_yet_treated"] = Field(
        "never_treated", description="For `callaway_santanna`: the entities that a cohort is compared with."
    )

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if self.treatment is None:
            if self.group is None or self.post is None:
                raise ValueError('give "group" and "post" for two groups, or "treatment" and "index" for a panel')
            self.refuse("estimator", "window", "control", because='is for a panel, which takes "treatment"')
            return self
        self.refuse("group", "post", because='is for two groups, and "treatment" for a panel: give one or the other')
        if self.estimator == "callaway_santanna":
            self.refuse("covariates", "vcov", because='is not for "callaway_santanna"')
        else:
            self.refuse("control", because='is only for "callaway_santanna"')
        if self.estimator != "event_study":
            self.refuse("window", because='is only for "event_study"')
        if self.window is not None and not -(2**62) < self.window[0] < -1 < self.window[1] < 2**62:
            raise ValueError('"window" reads [low, high], with low at most -2 and high at least 0')
        return self

    @property
    def outcome_node(self) -> Node:
        return parse_expression(self.outcome)

    @property
    def indicators(self) -> list[str]:
        return [name for name in (self.treatment, self.group, self.post) if name is not None]

    @property
    def chosen_vcov(self) -> AnyVcov:
        return self.vcov or (Iid() if self.treatment is None else Cluster(by=[str(self.index.entity)]))

    def covariate_terms(self, frame: Frame) -> Terms:
        return covariate_terms(self.covariates, frame, self.outcome_node, self.indicators)

    def needs(self, frame: Frame) -> Needs:
        covariates = self.covariate_terms(frame)
        needs = Needs(numbers=(self.outcome_node,), terms=(covariates,)) + indicator_needs(frame, *self.indicators)
        names = [spell(category_of(node)[0]) for term in covariates.terms if len(term) == 1 for node in term]
        if taken := {ATT, "Intercept"} & {self.group, self.post} or {ATT} & set(names):
            raise Problem(
                "invalid_request",
                f'"did" has a term of its own named {quoted(sorted(taken))}. Copy the column to another name in '
                '"columns".',
            )
        if self.treatment is not None:
            require_index(self.index, '"did" with "treatment"', time=True)
            needs += Needs(labels=self.index.columns)
        return needs + self.chosen_vcov.needs(self.index)
