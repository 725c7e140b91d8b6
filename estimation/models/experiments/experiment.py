"""`experiment`: every arm of an A/B test against the control, on every metric, overall and by segment."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import chain

import numpy as np

from estimation.contract.context import Context
from estimation.contract.inference import estimate_rows
from estimation.contract.method import Example, method
from estimation.contract.result import Json, Result, table
from estimation.errors import Problem, quoted
from estimation.limits import require_memory
from estimation.models.experiments.comparisons import Comparisons, differences, lifts
from estimation.models.experiments.estimators import ArmEstimates, cuped_estimates, mean_estimates, quantile_estimates
from estimation.models.experiments.moments import CellMoments
from estimation.models.experiments.pearson import pearson_test
from estimation.models.experiments.plots import forest_plot
from estimation.models.experiments.request import ExperimentRequest, Metric
from estimation.models.experiments.sequential import confidence_sequence
from estimation.models.experiments.skewness import SkewnessCheck
from estimation.models.experiments.units import Segment, Units
from estimation.notices import warn
from estimation.numerics.arrays import Indices
from estimation.numerics.groups import Groups
from estimation.numerics.multiple_testing import adjusted_p_values
from estimation.numerics.threads import at_once

_MISMATCH = 0.001
"""The p-value below which the arms' sizes are reported as not matching the allocation."""
_NUMBERS_PER_ESTIMATE = 250
"""About the memory that one row of `estimates` takes, in units of 8 bytes."""


@method(
    summary="An A/B test: each arm against the control on many metrics and segments, with CUPED and sequential tests.",
    example=Example(
        {
            "method": "experiment",
            "dataset": "$data",
            "arm": "treat",
            "control": 0,
            "allocation": {"0": 3, "1": 2},
            "metrics": {"earnings": {"value": "re78", "cuped": "re75"}, "employed": {"value": "re78 > 0"}},
            "segments": ["nodegree"],
        },
        "causaldata/nsw_mixtape",
    ),
    capabilities=("shrink",),
)
def experiment(request: ExperimentRequest, context: Context) -> Result:
    units = Units.of(request, context.sample(request))
    everyone = Segment([None], np.zeros(units.count, np.int32))
    analysis = _Analysis(request, units, _control(request, units), [everyone, *map(units.segment, request.segments)])
    result = Result(statistics={"nobs": units.sample.n, "units": units.count}, sample=units.sample.summary())
    assert result.sample is not None
    result.sample["dropped"].setdefault("multiple_arms", 0)
    analysis.add_sample_ratio(result)
    result.estimates = analysis.estimates()
    for kind in ("difference", "lift"):
        family = [row for row in result.estimates if row["term"].startswith(kind)]
        adjusted = adjusted_p_values(np.array([row["p_value"] for row in family]), request.adjust)
        for row, p_value in zip(family, adjusted.tolist(), strict=True):
            row["p_adjusted"] = p_value
    result.plots["forest"] = forest_plot(family, request.level, request.sequential is not None)
    return result


def _control(request: ExperimentRequest, units: Units) -> int:
    """The control's position among the arms."""
    arms, control = units.arms, units.arms.name_of(request.control)
    if control not in arms.names:
        raise Problem(
            "invalid_values",
            f"No row has the control {quoted([control])}: {quoted([request.arm])} holds {quoted(arms.names)}.",
        )
    if len(arms.names) < 2:
        raise Problem("invalid_values", f"All rows are in the arm {quoted([control])}, so there is nothing to compare.")
    return arms.names.index(control)


@dataclass(frozen=True, eq=False)
class _Analysis:
    """Within a segment, the arm a of the level s is the cell s·A + a, where A counts the arms."""

    request: ExperimentRequest
    units: Units
    control: int
    segments: list[Segment]

    @property
    def arms(self) -> list[str]:
        return self.units.arms.names

    def add_sample_ratio(self, result: Result) -> None:
        """An arm that the allocation plans but no row has counts as one with no units."""
        weights = self.units.arms.weights(self.request.allocation, "allocation")
        observed = np.bincount(self.units.arm_codes, minlength=len(weights))
        expected = np.array(list(weights.values())) / sum(weights.values()) * self.units.count
        test = pearson_test("sample_ratio", observed.astype(float), expected, len(weights) - 1)
        if test["p_value"] < _MISMATCH:
            planned = 'the "allocation"' if self.request.allocation else 'equal shares (else give the "allocation")'
            warn(
                "sample_ratio_mismatch",
                f"The arms' sizes differ from {planned} by more than chance explains (p = {test['p_value']:.2g}). "
                "Units were probably lost or assigned unevenly, which can bias every comparison. Find the cause first.",
            )
        names, order = np.array(list(weights)), [self.control, *np.delete(np.arange(len(weights)), self.control)]
        result.statistics["arms"] = len(weights)
        result.tests.append(test)
        result.tables["arms"] = table({"arm": names[order], "units": observed[order], "expected": expected[order]})

    def estimates(self) -> list[Json]:
        """The overall rows first and then each segment's, metric by metric."""
        metrics, levels = self.request.metrics, sum(len(segment.names) for segment in self.segments)
        require_memory(3 * _NUMBERS_PER_ESTIMATE * len(metrics) * levels * len(self.arms), "the estimates")
        _ = self._finest_cells  # before the threads start, so that they share it
        steps = [lambda name=name: list(self._metric(name, metrics[name])) for name in metrics]
        by_metric = at_once(*steps, numbers=self.units.count * len(metrics))
        return [row for by_segment in zip(*by_metric, strict=True) for row in chain(*by_segment)]

    @cached_property
    def _finest_cells(self) -> Groups:
        """The units by arm and by all segments at once."""
        codes = (self.units.arm_codes, *(segment.codes for segment in self.segments[1:]))
        return reduce(Groups.cross, map(Groups.of, codes))

    def _cells(self, segment: Segment, units: Indices | slice) -> Indices:
        return segment.codes[units].astype(np.int64) * len(self.arms) + self.units.arm_codes[units]

    def _metric(self, name: str, metric: Metric) -> Iterator[list[Json]]:
        """The metric's rows for each segment."""
        variables, arms, outcomes = self.units.metric(name, metric), len(self.arms), len(metric.outcomes)
        if metric.quantile is None:
            finest, skewness = CellMoments.of(variables, self._finest_cells), SkewnessCheck(variables[:outcomes])
        for segment in self.segments:
            cells = np.arange(len(segment.names) * arms)
            treated = cells[cells % arms != self.control]
            controls = treated - treated % arms + self.control
            if metric.quantile is None:
                targets = self._cells(segment, self._finest_cells.first_rows)
                moments = finest.pooled(targets, len(cells) + arms).take(cells)
                own = mean_estimates(moments, outcomes)
                terms, _ = self._labels("difference", name, segment, treated)
                skewness.warn_of(terms, own.take(controls), own.take(treated))
            else:
                own = quantile_estimates(variables[0], self._cells(segment, slice(None)), len(cells), metric.quantile)
            if metric.covariates:
                pair = cuped_estimates(moments, outcomes, controls, treated)
            else:
                pair = own.take(controls), own.take(treated)
            yield self._rows(name, "mean" if metric.quantile is None else "quantile", segment, own, treated, pair)

    def _rows(
        self,
        metric: str,
        kind: str,
        segment: Segment,
        own: ArmEstimates,
        treated: Indices,
        pair: tuple[ArmEstimates, ArmEstimates],
    ) -> list[Json]:
        """Level by level: each arm's own estimate with the control's first, then the differences, then the lifts."""
        level, arms = self.request.level, len(self.arms)
        terms, labels = self._labels(kind, metric, segment, np.arange(len(own.n)))
        df = np.where(own.n > 1, own.n - 1, np.nan)
        means = estimate_rows(terms, own.estimate, np.sqrt(own.variance), df, level, n=own.n.astype(int), **labels)
        compared = [
            self._comparison_rows(name, metric, segment, treated, compare(*pair))
            for name, compare in (("difference", differences), ("lift", lifts))
        ]
        _warn_of_nulls(metric, means, compared[0], compared[1], pair)
        rows: list[Json] = []
        for s in range(len(segment.names)):
            rows += sorted(means[s * arms : (s + 1) * arms], key=lambda row: row["arm"] != self.arms[self.control])
            rows += [row for each in compared for row in each[s * (arms - 1) : (s + 1) * (arms - 1)]]
        return rows

    def _comparison_rows(self, kind: str, metric: str, segment: Segment, cells: Indices, of: Comparisons) -> list[Json]:
        level, sequential = self.request.level, self.request.sequential
        terms, labels = self._labels(kind, metric, segment, cells)
        always_valid = {} if sequential is None else confidence_sequence(of, sequential.planned_n, level)
        return estimate_rows(terms, of.estimate, of.std_error, of.df, level, df=of.df, **always_valid, **labels)

    def _labels(self, kind: str, metric: str, segment: Segment, cells: Indices) -> tuple[list[str], Json]:
        """The cells' terms, and their fields `metric`, `arm` and `segment`."""
        arms = [self.arms[cell % len(self.arms)] for cell in cells.tolist()]
        levels = [segment.names[cell // len(self.arms)] for cell in cells.tolist()]
        terms = [
            f"{kind}[{metric},{arm}{f',{level}' if level else ''}]" for arm, level in zip(arms, levels, strict=True)
        ]
        return terms, {"metric": [metric] * len(cells), "arm": arms, "segment": levels}


def _warn_of_nulls(
    metric: str, means: list[Json], differences: list[Json], lifts: list[Json], pair: tuple[ArmEstimates, ArmEstimates]
) -> None:
    def report(code: str, rows: list[Json], message: str) -> None:
        if terms := [row["term"] for row in rows]:
            warn(code, f"{message}: {quoted(terms, most=4)}.", terms[:100])

    has_units = (pair[0].n > 0) & (pair[1].n > 0)
    undefined = [row for row in means if row["n"] and not np.isfinite(row["estimate"])]
    undefined += [row for row, has in zip(differences, has_units, strict=True) if has and np.isnan(row["estimate"])]
    report("non_finite", undefined, "The denominators add up to 0, so there is no estimate of")
    too_small = [row for row in means if np.isnan(row["std_error"]) and (row["n"] < 2 or np.isfinite(row["estimate"]))]
    report("not_testable", too_small, "Too few units to give a standard error, or to be compared, for")
    no_base = [row for row, base in zip(lifts, pair[0].estimate, strict=True) if base <= 0]
    report("not_testable", no_base, f"The control's {quoted([metric])} is not positive, so there is no lift")
    constant = [row for row in (*means, *differences, *lifts) if row["std_error"] == 0]
    report("zero_variance", constant, "The estimated variance is 0, so there is no p-value for")
