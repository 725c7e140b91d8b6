"""`rd`: regression discontinuity with robust bias-corrected inference (Calonico, Cattaneo and Titiunik, 2014).

    τ = μ₊ − μ₋,  and in a fuzzy design τ = (μ₊ − μ₋) / (the same jump in the treatment)

μ is the value at the cutoff of a local polynomial of degree p with bandwidth h. `robust` subtracts the bias that a
polynomial of degree p + 1 with bandwidth b finds, and its standard error includes the noise of that correction.
R, Stata, Python: `rdrobust`.
"""

from collections.abc import Sequence

import numpy as np

from estimation.contract.context import Context
from estimation.contract.inference import estimate_rows, t_test
from estimation.contract.method import Example, method
from estimation.contract.result import Json, Result
from estimation.covariance.options import Cluster
from estimation.design.matrix import Design
from estimation.design.sample import Sample
from estimation.errors import Problem, quoted
from estimation.language.parse import parse_expression
from estimation.language.tree import Name, spell
from estimation.models.causal.few_treated import FEW_EFFECTIVE_ROWS
from estimation.models.causal.inputs import indicator
from estimation.models.causal.rd.bandwidth import Bandwidths, choose_bandwidths
from estimation.models.causal.rd.density import density_statistic
from estimation.models.causal.rd.local_polynomial import (
    LocalPolynomial,
    Side,
    covariate_adjustment,
    linearized_effect,
)
from estimation.models.causal.rd.plots import BinnedOutcome, density_plot
from estimation.models.causal.rd.request import RdRequest
from estimation.notices import warn
from estimation.numerics.arrays import Vector
from estimation.numerics.tolerances import COLLINEAR, PERFECT_FIT
from estimation.regression.least_squares import warn_collinear, warn_perfect_fit
from estimation.regression.within import Within

_WEAK_FIRST_STAGE = 10
_DENSITY_LEVEL = 0.05
_FLAT_KERNEL = 1e17
"""At this multiple of the data's range every kernel weight rounds to 1, and a wider bandwidth could only underflow."""
_FEW_CLUSTERS_ON_A_SIDE = 20


@method(
    summary="Sharp or fuzzy regression discontinuity, with a data-driven bandwidth and bias-corrected inference.",
    example=Example(
        {"method": "rd", "dataset": "$data", "outcome": "score", "running": "demvoteshare", "cutoff": 0.5},
        data="causaldata/close_elections_lmb",
    ),
)
def rd(request: RdRequest, context: Context) -> Result:
    sample = context.sample(request)
    covariates, running, sides = _split_at_cutoff(request, sample)
    bandwidths = choose_bandwidths(request, sides, running)
    jump = _Discontinuity(request, sides, bandwidths)
    warn_collinear([name for j, name in enumerate(covariates) if j not in jump.kept_covariates], Within(sample))

    result = Result(jump.estimates(), {"nobs": sample.n}, sample=sample.summary())
    result.vcov = request.vcov.model_dump() | {"df": None}
    if isinstance(request.vcov, Cluster):
        result.vcov["clusters"] = {name: sample.groups(Name.of(name)).count for name in request.vcov.by}
    effective = [side.rows_within(width, request.kernel) for side, width in zip(sides, bandwidths.main, strict=True)]
    by_side: Json = {"bandwidth": bandwidths.main, "bias_bandwidth": bandwidths.bias}
    for name, values in (by_side | {"n": [side.n for side in sides], "n_effective": effective}).items():
        result.statistics |= {f"{name}_left": values[0], f"{name}_right": values[1]}
    why_not = "the running variable has too few distinct values near the cutoff"
    result.tests = [t_test("density", density_statistic(sides, running, request.cutoff), None, why_not)]
    _warn_of_threats(request, sides, effective, result)

    binned, names = (
        BinnedOutcome(request, sides),
        [spell(parse_expression(e)) for e in (request.outcome, request.running)],
    )
    result.tables["bins"] = binned.table()
    result.plots["rd"] = binned.plot(bandwidths.main, result.estimates[1], *names)
    result.plots["density"] = density_plot(sides, request.cutoff, names[1], result.tests[0]["p_value"])
    return result


def _split_at_cutoff(request: RdRequest, sample: Sample) -> tuple[list[str], Vector, list[Side]]:
    """The covariates' names, the running variable in ascending order, and the two sides."""
    outcome, running = parse_expression(request.outcome), parse_expression(request.running)
    design = Design.of(request.covariate_terms(sample.frame), sample, absorbed=True)
    blocks = [([spell(running)], sample.numbers(running)), ([spell(outcome)], sample.numbers(outcome))]
    if request.treatment is not None:
        treated = indicator(sample, request.treatment)
        if treated.all() or not treated.any():
            raise Problem(
                "not_identified",
                f"{quoted([request.treatment])} is {int(treated[0])} in all rows used, so it cannot jump.",
            )
        blocks.append(([request.treatment], treated.astype(float)))
    x, *prepared = Within(sample).prepare(*blocks, (design.names, design.matrix(sample)))
    order = np.argsort(x.values[:, 0])
    ordered = x.values[:, 0][order]
    columns = np.vstack([each.values.T for each in prepared])
    clusters = sample.groups(Name.of(request.vcov.by[0])).codes if isinstance(request.vcov, Cluster) else None
    split, sides = np.searchsorted(ordered, request.cutoff), []
    if split in (0, sample.n):
        raise Problem(
            "not_identified",
            f"{quoted(x.names)} runs from {ordered[0]:g} to {ordered[-1]:g} in the rows used, so no row lies on the "
            f'{"right" if split else "left"} of the cutoff {request.cutoff:g}. Check "cutoff" and "where".',
        )
    for name, part in (("left", slice(split - 1, None, -1)), ("right", slice(split, None))):
        rows, values = order[part], ordered[part]
        distances = np.abs(values - request.cutoff)
        sides.append(
            Side(name, values, distances, columns.take(rows, axis=1), None if clusters is None else clusters[rows])
        )
        sides[-1].require_distinct(request.degree + 2, len(rows), 'Lower "degree", or check "cutoff".')
    return design.names, ordered, sides


class _Discontinuity:
    """The jump in every column at the cutoff, with and without the correction for bias."""

    def __init__(self, request: RdRequest, sides: Sequence[Side], bandwidths: Bandwidths) -> None:
        self.request, degree, kernel = request, request.degree, request.kernel
        self.conventional: list[tuple[LocalPolynomial, Vector]] = []
        self.robust: list[tuple[LocalPolynomial, Vector]] = []
        """For each side, the fit that gives the residuals, and the loadings that give the value at the cutoff."""
        for side, *given in zip(sides, bandwidths.main, bandwidths.bias, strict=True):
            h, b = np.minimum(given, _FLAT_KERNEL * max(each.distances[-1] for each in sides))
            side.require_distinct(degree + 2, side.rows_within(min(h, b), kernel), 'Give a wider "bandwidth".')
            rows = side.rows_within(max(h, b), kernel)
            fit, higher = (
                LocalPolynomial(side, degree, h, kernel, rows),
                LocalPolynomial(side, degree + 1, b, kernel, rows),
            )
            loadings = fit.loadings(0)
            correction = fit.leading_bias(loadings) * (h / b) ** (degree + 1) * higher.loadings(-1)
            self.conventional.append((fit, loadings))
            self.robust.append((higher, loadings - correction))
        fits = [fit for fit, _ in self.conventional]
        self.adjustment, self.kept_covariates = covariate_adjustment(fits, 1 if request.treatment is None else 2)

    def estimates(self) -> list[Json]:
        jumps = self._jumps(self.conventional)
        outcome, *first_stage = self.adjustment @ jumps
        if first_stage and abs(first_stage[0]) <= COLLINEAR:
            raise Problem(
                "not_identified",
                f"{quoted([self.request.treatment])} does not jump at the cutoff, so its effect cannot be estimated.",
            )
        effect = outcome / first_stage[0] if first_stage else outcome
        gradient = linearized_effect(self.adjustment, jumps)
        rows = {
            "conventional": (effect, self._std_error(self.conventional, gradient)),
            "robust": (effect + gradient @ (self._jumps(self.robust) - jumps), self._std_error(self.robust, gradient)),
        }
        if first_stage:
            rows["first_stage"] = first_stage[0], self._std_error(self.conventional, self.adjustment[1])
        estimates, std_errors = np.transpose(list(rows.values()))
        return estimate_rows(list(rows), estimates, std_errors, None, self.request.level)

    def _jumps(self, estimator: Sequence[tuple[LocalPolynomial, Vector]]) -> Vector:
        left, right = (fit.side.columns[:, : fit.rows] @ loadings for fit, loadings in estimator)
        return right - left

    def _std_error(self, estimator: Sequence[tuple[LocalPolynomial, Vector]], combination: Vector) -> float:
        """0 where only rounding error is left."""
        error = np.sqrt(sum(fit.variance(loadings, combination, self.request.vcov) for fit, loadings in estimator))
        size = max(np.abs(combination) @ np.abs(fit.side.columns[:, : fit.rows]).max(axis=1) for fit, _ in estimator)
        return float(error) if error > PERFECT_FIT * size else 0.0


def _warn_of_threats(request: RdRequest, sides: Sequence[Side], effective: list[int], result: Result) -> None:
    conventional, _, *first_stage = result.estimates
    if conventional["std_error"] == 0:
        warn_perfect_fit()
    if heaped := [side for side in sides if side.has_mass_points]:
        counts = " and ".join(f"{side.distinct:,} in {side.n:,} rows on the {side.name}" for side in heaped)
        warn(
            "mass_points",
            f"The running variable has few distinct values: {counts}. The estimate extrapolates from the nearest "
            "ones, so its interval holds only if the polynomial fits across that gap.",
        )
    if result.tests[0]["p_value"] < _DENSITY_LEVEL:
        warn(
            "density_jump",
            "The density of the running variable jumps at the cutoff, so rows may have sorted themselves across it, "
            'and the two sides may differ for other reasons than the treatment. Look at the plot "density".',
        )
    if first_stage and first_stage[0]["statistic"] ** 2 < _WEAK_FIRST_STAGE:
        warn(
            "weak_instruments",
            f"The jump in {quoted([request.treatment])} has z² = {first_stage[0]['statistic'] ** 2:.3g}, below "
            '10, so the ratio and its interval are unreliable. Without "treatment", the jump in the outcome tests the '
            "same null of no effect.",
            remedy={"treatment": None},
        )
    if min(effective) < FEW_EFFECTIVE_ROWS:
        warn(
            "small_effective_sample",
            f"Only {min(effective)} rows lie within the bandwidth on one side, so the standard errors are rough and "
            "tests may reject too often.",
        )
    clusters = [len(np.unique(s.clusters[:n])) for s, n in zip(sides, effective, strict=True) if s.clusters is not None]
    if clusters and min(clusters) < _FEW_CLUSTERS_ON_A_SIDE:
        warn(
            "few_clusters",
            f"Only {min(clusters)} clusters lie within the bandwidth on one side, so tests may reject too often.",
        )
