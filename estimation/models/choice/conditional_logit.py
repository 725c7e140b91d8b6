"""`conditional_logit`: logit conditional on each group's number of events (McFadden, 1974; Chamberlain, 1980).

    P(y | m events in the group) = exp(Σ yᵢxᵢ′b) / Σ_S exp(Σ_{i∈S} xᵢ′b),   over all sets S of m of its rows

With one event in each group this is McFadden's choice model. Otherwise it is the fixed-effects logit.
The denominator and its derivatives come from the recursion of Gail, Lubin and Rubinstein (1981).
R: `survival::clogit(method = "exact")`. Stata: `clogit`.
"""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from pydantic import Field

from estimation.contract.context import Context
from estimation.contract.method import Example, method
from estimation.contract.model import StoredModel
from estimation.contract.new_rows import NewRows
from estimation.contract.result import Result
from estimation.covariance.clustered import FEW_CLUSTERS
from estimation.design.frame import ColumnName, Frame, rows_with_values
from estimation.design.needs import Needs
from estimation.design.outcomes import check_outcome, read_binary
from estimation.design.sample import Sample
from estimation.errors import Problem, quoted
from estimation.language.parse import parse_expression
from estimation.language.tree import Name, spell
from estimation.limits import require_memory
from estimation.notices import warn
from estimation.numerics.arrays import Indices, Matrix, OutMatrix, Vector
from estimation.numerics.fixed_effects.projection import FixedEffects
from estimation.numerics.glm.families import LOGIT
from estimation.numerics.groups import Groups
from estimation.numerics.jit import kernel
from estimation.numerics.optimize.problem import OptimizeResult
from estimation.numerics.threads import even_runs, parallel_map
from estimation.regression.likelihood.checks import check_events
from estimation.regression.likelihood.fit import LikelihoodFit
from estimation.regression.likelihood.function import FAR_MARGIN, Likelihood
from estimation.regression.likelihood.regressors import Regressors
from estimation.regression.likelihood.request import LikelihoodRequest

_RUNS = 8
"""The groups are shared between threads in so many runs."""


class ConditionalLogitRequest(LikelihoodRequest):
    method: Literal["conditional_logit"]
    group: ColumnName = Field(description="The column of choice sets, matched sets or panel entities.")

    def needs(self, frame: Frame) -> Needs:
        formula = self.read_formula(frame)
        check_outcome(LOGIT, formula.outcome, frame)
        return Needs.of(formula, text_outcome=True) + Needs(labels=(Name.of(self.group),)) + self.vcov.needs(self.index)


class ConditionalLikelihood(Likelihood):
    """Rows are sorted by group. A group with more events than non-events is mirrored, which shortens the recursion."""

    def __init__(self, regressors: Regressors, sample: Sample, y: Vector, groups: Groups) -> None:
        self.regressors, self.sample, self.y, self.groups = regressors, sample, y, groups
        events = groups.sum(y).astype(np.int64)
        mirrored = (2 * events > groups.sizes)[groups.codes]
        z = regressors.basis * np.where(mirrored, -1.0, 1.0)[:, None]
        self.events, self.z = np.minimum(events, groups.sizes - events), np.ascontiguousarray(z[groups.order])
        self.observed = groups.sum(z, np.where(mirrored, 1 - y, y))
        """Each group's sum of z over its events."""
        require_memory(_RUNS * (self.events.max() + 1) * z.shape[1] ** 2, "the conditional likelihood")

    def start(self) -> Vector:
        return np.zeros(self.z.shape[1])

    def value(self, point: Vector) -> float:
        return self._evaluate(point, self.z[:, :0])[0]

    def derivatives(self, point: Vector) -> tuple[float, Vector, Matrix]:
        value, expected, information = self._evaluate(point, self.z)
        return value, (self.observed - expected).sum(axis=0), information

    def scores(self, point: Vector) -> Matrix:
        """A group's score stands in its first row, and its other rows have 0."""
        scores = np.zeros(self.z.shape, order="F")
        scores[self.groups.first_rows] = self.observed - self._evaluate(point, self.z)[1]
        return scores

    def estimates(self, point: Vector) -> tuple[Vector, Matrix]:
        return self.regressors.axes @ point, self.regressors.axes

    def separating_terms(self, optimum: OptimizeResult) -> Sequence[int] | None:
        """The data are separated exactly when those of a logit with an effect for each group are."""
        from estimation.numerics.glm.separation import find_separation

        eta, is_event, codes = self.regressors.basis @ optimum.point, self.y > 0, self.groups.codes
        lowest_event, highest_other = np.full(self.groups.count, np.inf), np.full(self.groups.count, -np.inf)
        np.minimum.at(lowest_event, codes[is_event], eta[is_event])
        np.maximum.at(highest_other, codes[~is_event], eta[~is_event])
        margins = np.where(is_event, eta - highest_other[codes], lowest_event[codes] - eta)
        signs = (LOGIT.signs(self.y) * (margins > FAR_MARGIN)).astype(np.int8)
        guess = eta - ((lowest_event + highest_other) / 2)[codes]
        found = find_separation(self.regressors.design.matrix(self.sample), signs, guess, FixedEffects([self.groups]))
        return None if found is None else found.columns

    def _evaluate(self, point: Vector, z: Matrix) -> tuple[float, Matrix, Matrix]:
        """ℓ, and for these columns each group's expected sum over its events and the total of their covariances."""
        eta, starts, expected = self.z @ point, self.groups.starts, np.empty((self.groups.count, z.shape[1]))

        def run(groups: slice) -> tuple[float, Matrix]:
            own_starts = starts[groups.start : groups.stop + 1]
            return _subset_moments(eta, z, own_starts, self.events[groups], expected[groups])

        logs, covariances = zip(*parallel_map(run, even_runs(starts, _RUNS), 10 * self.z.size), strict=True)
        return float(self.observed.sum(axis=0) @ point - sum(logs)), expected, np.sum(covariances, axis=0)


@kernel
def _subset_moments(
    eta: Vector, z: Matrix, starts: Indices, events: Indices, expected: OutMatrix
) -> tuple[float, Matrix]:
    """The sums over the groups of the log denominator, and of the covariance of Σ_{i∈S} zᵢ. Its means go to `expected`.

    Entry m of the work arrays describes the sets of m of the rows read so far. Such a set either omits the new row or
    adds it to a set of m − 1, so the moments are those of a mixture of the two. Nothing can overflow in that form.
    """
    k, most = z.shape[1], 0
    for count in events:
        most = max(most, count)
    logs, means, covariances = np.zeros(most + 1), np.zeros((most + 1, k)), np.zeros((most + 1, k, k))
    total, information, gap = 0.0, np.zeros((k, k)), np.empty(k)
    for group in range(len(events)):
        first, stop, wanted = starts[group], starts[group + 1], events[group]
        for i in range(first, stop):
            for m in range(min(i - first + 1, wanted), max(0, wanted - (stop - i)), -1):
                with_row, share = logs[m - 1] + eta[i], 1.0
                if m <= i - first:
                    odds = np.exp(-abs(with_row - logs[m]))
                    share = (1.0 if with_row > logs[m] else odds) / (1 + odds)
                    with_row = max(with_row, logs[m]) + np.log1p(odds)
                logs[m] = with_row
                for a in range(k):
                    gap[a] = means[m - 1, a] + z[i, a] - means[m, a]
                    means[m, a] += share * gap[a]
                    for b in range(a + 1):
                        own = covariances[m, a, b] + share * gap[a] * gap[b]
                        covariances[m, a, b] = (1 - share) * own + share * covariances[m - 1, a, b]
        total += logs[wanted]
        for a in range(k):
            expected[group, a] = means[wanted, a]
            for b in range(k):
                information[a, b] += covariances[wanted, max(a, b), min(a, b)]
    return total, information


class ConditionalLogitFit(LikelihoodFit):
    title = "Conditional logit model"

    def set_up(self) -> ConditionalLikelihood:
        self.resampling_column: str = self.request.group
        self.outcome = read_binary(self.formula.outcome, self.sample)
        self._drop_constant_groups()
        self.groups = self.sample.groups(Name.of(self.request.group))
        for name in getattr(self.request.vcov, "by", ()):
            if not self.groups.nested_in(self.sample.groups(Name.of(name))):
                raise Problem(
                    "invalid_values",
                    f"The clusters of {quoted([name])} split groups of {quoted([self.request.group])}, whose rows have "
                    "one joint likelihood. Cluster by the group or by something coarser.",
                )
        regressors = Regressors.of(self.formula.regressors, self.sample, within=self.groups)
        self.design, self.terms = regressors.design, regressors.names
        return ConditionalLikelihood(regressors, self.sample, self.outcome.values, self.groups)

    def _drop_constant_groups(self) -> None:
        groups = self.sample.groups(Name.of(self.request.group))
        constant = (groups.sum(self.outcome.values) % groups.sizes == 0)[groups.codes]
        if constant.any():
            self.sample = self.sample.without(constant, "no_variation").require_rows()
            self.outcome = self.outcome.take(~constant)
            warn(
                "no_variation",
                f"Dropped {constant.sum():,} rows: those of the groups of {quoted([self.request.group])} in which "
                f"{quoted([spell(self.formula.outcome)])} never varies. They say nothing about the coefficients.",
            )

    def describe(self, result: Result) -> None:
        assert result.sample is not None and isinstance(self.likelihood, ConditionalLikelihood)
        result.sample["dropped"].setdefault("no_variation", 0)
        result.statistics["groups"] = self.groups.count
        if self.outcome.labels is not None:
            result.statistics["event"] = self.outcome.labels[1]
        check_events(self.likelihood.events.sum(), len(self.terms), "rows with their group's rarer outcome")
        if self.request.vcov.type in ("hc0", "hc1") and self.groups.count < FEW_CLUSTERS:
            warn(
                "few_clusters",
                f"The robust covariance rests on the scores of only {self.groups.count} groups, so tests may reject "
                'too often. The vcov "iid" does not need many groups.',
                remedy={"vcov": "iid"},
            )

    def to_model(self, result: Result) -> StoredModel:
        return super().to_model(result) | StoredModel({"other_inputs": [spell(Name.of(self.request.group))]})

    @classmethod
    def responses(cls, rows: NewRows) -> dict[str, Vector]:
        """exp η over its sum in the group. A row without η leaves its whole group without a prediction."""
        column = rows.sample.column(parse_expression(rows.model.fields["other_inputs"][0]))
        eta, shares = rows.linear_predictor(), np.full(rows.sample.n, np.nan)
        known = rows_with_values(rows.sample.n, column)
        keys = np.unique(column.values[known], return_inverse=True)[1]
        highest = np.full(len(known), -np.inf)
        np.maximum.at(highest, keys, eta[known])
        odds = np.exp(eta[known] - highest[keys])
        shares[known] = odds / np.bincount(keys, odds)[keys]
        return {"": shares}


@method(
    summary="Conditional logit for choices among alternatives, matched sets, and panels with fixed effects.",
    example=Example(
        {
            "method": "conditional_logit",
            "dataset": "$data",
            "formula": "choice ~ mode + gcost + wait",
            "group": "individual",
        },
        data="AER/TravelMode",
    ),
)
def conditional_logit(request: ConditionalLogitRequest, context: Context) -> ConditionalLogitFit:
    return ConditionalLogitFit(request, context.sample(request), context.progress)
