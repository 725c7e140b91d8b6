"""The balanced panel of a synthetic control: treated entities that adopt together, and the donors that never do."""

from functools import cached_property

import numpy as np

from estimation.contract.result import Result, table
from estimation.design.sample import Sample
from estimation.errors import Problem, quoted
from estimation.language.column import label_text
from estimation.language.parse import parse_expression
from estimation.language.tree import Name, spell
from estimation.limits import require_memory
from estimation.models.causal.adoption import Adoption
from estimation.models.causal.synthetic_control.request import SyntheticControlRequest
from estimation.numerics.arrays import Vector
from estimation.regression.panel_structure import Dimension
from estimation.regression.within import Within

TIE_BREAKER = 1e-6
"""A ridge penalty of this share of σ changes no fit, but picks the most even weights among those that fit equally."""
PLACEBOS_PER_PART = 50


class DonorPanel:
    """`treated` and `donors` have a row for each entity, in sorted order, and a column for each period."""

    def __init__(self, request: SyntheticControlRequest, sample: Sample) -> None:
        adoption = Adoption.from_treatment(sample, request.treatment).without_always_treated()
        adoption.require_consecutive_periods(request.method)
        adoption = adoption.balanced(request.method)
        adoption.require_no_reversals()
        _require_one_cohort_and_donors(adoption)
        self.sample, self.time = adoption.sample, Dimension(adoption.sample, "time")
        self.before = int(np.searchsorted(adoption.period_numbers, adoption.cohort_periods[0]))
        """T₀, the number of periods before treatment."""
        if self.before < 2:
            raise Problem(
                "too_few_observations",
                'The weights are fitted to the periods before treatment, and there is only one. Check "where".',
            )
        outcome = parse_expression(request.outcome)
        self.outcome_name = spell(outcome)
        (y,) = Within(self.sample).prepare(([self.outcome_name], self.sample.numbers(outcome)))
        entities, labels = self.sample.levels(Name.of(str(request.index.entity)))
        order = adoption.entities.codes[entities.first_rows]
        paths, is_treated = adoption.grid(y.values[:, 0])[order], adoption.treated_rows[order] > 0
        self.treated, self.donors = paths[is_treated], paths[~is_treated]
        self.donor_labels = labels.take(~is_treated).to_arrow()
        require_memory(3 * len(self.donors) ** 2, "the donors' weights")

    @cached_property
    def noise(self) -> float:
        """σ, the standard deviation of the donors' changes from one period to the next, before treatment."""
        changes = np.diff(self.donors[:, : self.before])
        return float(changes.std(ddof=1)) if changes.size > 1 else 0.0

    def require_placebos(self) -> None:
        if len(self.donors) <= len(self.treated):
            raise Problem(
                "too_few_observations",
                f"Placebos need more donors than treated entities, and there are {len(self.donors):,} donors for "
                f"{len(self.treated):,}. Add entities that are never treated.",
            )

    def result(self, weights: Vector, synthetic: Vector) -> Result:
        """The parts of a result that both estimators have."""
        treated, periods = self.treated.mean(axis=0), self.donors.shape[1]
        result = Result(sample=self.sample.summary())
        result.statistics = {
            "nobs": self.sample.n,
            "n_treated": len(self.treated),
            "n_donors": len(self.donors),
            "pre_periods": self.before,
            "post_periods": periods - self.before,
        }
        paths = {"treated": treated, "synthetic": synthetic, "gap": treated - synthetic}
        result.tables["weights"] = table({"entity": self.donor_labels, "weight": weights})
        result.tables["gaps"] = table({"time": self.time.values.to_arrow()} | paths)
        return result


def _require_one_cohort_and_donors(adoption: Adoption) -> None:
    if adoption.treated_cohorts > 1:
        times = adoption.sample.frame.time_index.calendar.times(adoption.cohort_periods[: adoption.treated_cohorts])
        raise Problem(
            "invalid_values",
            f"Entities adopt the treatment in {quoted(map(label_text, times.labels()))}, and a synthetic control needs "
            'one date. Keep one cohort and the never treated with "where", or use "did".',
        )
    if not adoption.has_never_treated:
        raise Problem("not_identified", "Every entity that is left is treated, so there is no donor to compare with.")
