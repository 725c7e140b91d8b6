"""The request of `did`, which describes either two groups or a panel."""

from typing import Literal, Self

from pydantic import Field, model_validator

from estimation.contract.request import ColumnName, DataRequest, Seed, Weights
from estimation.covariance.options import AnyVcov, Cluster, Iid, LinearVcov
from estimation.design.frame import Frame
from estimation.design.needs import Needs
from estimation.errors import Problem, quoted
from estimation.language.formula import Terms, category_of
from estimation.language.parse import parse_expression
from estimation.language.tree import Name, Node, spell
from estimation.models.causal.inputs import Covariates, OutcomeExpression, covariate_terms, indicator_needs
from estimation.models.causal.sant_anna_zhao import Adjustment
from estimation.regression.panel_structure import require_index

ATT = "att"

CALLAWAY_SANTANNA_FIELDS = ("control", "adjustment", "unbalanced", "anticipation", "bands", "seed")
_NOT_REGRESSIONS = ("callaway_santanna", "imputation")


class DidRequest(DataRequest):
    method: Literal["did"]
    outcome: OutcomeExpression
    treatment: ColumnName | None = Field(None, description="For a panel: 1 in the rows where the entity is treated.")
    cohort: ColumnName | None = Field(
        None, description="In place of `treatment`: the entity's first treated period, blank if it is never treated."
    )
    group: ColumnName | None = Field(None, description="For two groups: 1 for the group that gets the treatment.")
    post: ColumnName | None = Field(None, description="For two groups: 1 once the treatment has begun, in both groups.")
    estimator: Literal["twfe", "event_study", "callaway_santanna", "sun_abraham", "imputation"] = Field(
        "twfe", description="For a panel. The last three allow for effects that differ between cohorts."
    )
    covariates: Covariates = None
    weights: Weights = None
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
    adjustment: Adjustment = Field("doubly_robust", description="For `callaway_santanna`: how the covariates enter.")
    unbalanced: Literal["drop", "keep"] = Field(
        "drop", description="For `callaway_santanna`: what to do with entities that lack a period."
    )
    anticipation: int = Field(
        0, ge=0, lt=2**31, description="For `callaway_santanna`: the periods before adoption that may show an effect."
    )
    bands: Literal["pointwise", "uniform"] = Field(
        "pointwise", description="For `callaway_santanna`: `uniform` adds a band that covers all event terms at once."
    )
    seed: Seed = None

    @property
    def index_effects(self) -> tuple[str, ...]:
        return ("entity", "time") if self.is_panel and self.estimator != "callaway_santanna" else ()

    @model_validator(mode="after")
    def _options_agree(self) -> Self:
        if not self.is_panel:
            if self.group is None or self.post is None:
                raise ValueError(
                    'give "group" and "post" for two groups, or "index" with "treatment" or "cohort" for a panel'
                )
            panel_fields = ("estimator", "weights", "window", *CALLAWAY_SANTANNA_FIELDS)
            self.refuse(*panel_fields, because='is for a panel, which takes "treatment" or "cohort"')
            return self
        self.refuse("group", "post", because='is for two groups, and "treatment" for a panel: give one or the other')
        if self.treatment is not None:
            self.refuse("cohort", because='takes the place of "treatment": give one or the other')
        if self.estimator != "callaway_santanna":
            self.refuse(*CALLAWAY_SANTANNA_FIELDS, because='is only for "callaway_santanna"')
        if self.covariates is None:
            self.refuse("adjustment", because='needs "covariates"')
        if self.bands != "uniform":
            self.refuse("seed", because='is only for the bands "uniform"')
        if self.estimator in _NOT_REGRESSIONS and self.cluster_column is None:
            raise ValueError(f'"{self.estimator}" takes only the vcov "cluster", by one column')
        if (
            self.estimator in _NOT_REGRESSIONS
            and self.vcov
            and self.vcov.model_dump(exclude_unset=True).get("small_sample")
        ):
            raise ValueError(f'"{self.estimator}" has no small-sample factor, so "small_sample" cannot be true')
        if self.estimator != "event_study":
            self.refuse("window", because='is only for "event_study"')
        if self.window is not None and not -(2**62) < self.window[0] < -1 < self.window[1] < 2**62:
            raise ValueError('"window" reads [low, high], with low at most -2 and high at least 0')
        return self

    @property
    def is_panel(self) -> bool:
        return self.treatment is not None or self.cohort is not None

    @property
    def is_random(self) -> bool:
        return self.bands == "uniform"

    @property
    def outcome_node(self) -> Node:
        return parse_expression(self.outcome)

    @property
    def indicators(self) -> list[str]:
        return [name for name in (self.treatment, self.group, self.post) if name is not None]

    @property
    def chosen_vcov(self) -> AnyVcov:
        return self.vcov or (Cluster(by=[str(self.index.entity)]) if self.is_panel else Iid())

    @property
    def cluster_column(self) -> str | None:
        """The column that the errors are clustered by, if `vcov` is `cluster` with just one."""
        vcov = self.chosen_vcov
        return vcov.by[0] if isinstance(vcov, Cluster) and len(vcov.by) == 1 else None

    def covariate_terms(self, frame: Frame) -> Terms:
        return covariate_terms(self.covariates, frame, self.outcome_node, [*self.indicators, self.cohort, self.weights])

    def needs(self, frame: Frame) -> Needs:
        covariates = self.covariate_terms(frame)
        needs = Needs(numbers=(self.outcome_node,), terms=(covariates,), weights=self.weights)
        needs += indicator_needs(frame, *self.indicators)
        names = [spell(category_of(node)[0]) for term in covariates.terms if len(term) == 1 for node in term]
        if taken := {ATT, "Intercept"} & {self.group, self.post} or {ATT} & set(names):
            raise Problem(
                "invalid_request",
                f'"did" has a term of its own named {quoted(sorted(taken))}. Copy the column to another name in '
                '"columns".',
            )
        if self.is_panel:
            require_index(self.index, '"did" with "treatment" or "cohort"', time=True)
            needs += Needs(labels=self.index.columns)
        if self.cohort is not None:
            frame.evaluate(Name.of(self.cohort))  # It is not among the needs, because a blank has a meaning.
        return needs + self.chosen_vcov.needs(self.index)

    def check_capability(self, capability: str) -> None:
        if self.estimator in _NOT_REGRESSIONS and capability in ("wild_cluster_test", "diagnostics"):
            raise Problem(
                "invalid_request",
                f'"{capability}" works on the residuals of one regression, and "{self.estimator}" has none. Run it on '
                'a fit of "sun_abraham", "event_study" or "twfe".',
            )
