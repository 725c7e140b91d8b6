"""The audit: a verdict on each of the five assumptions of least squares, and the request that corrects a fault."""

import json
from dataclasses import dataclass
from typing import NamedTuple

import pyarrow as pa

from estimation.contract.result import JSON_CELLS, Json, Result
from estimation.errors import quoted
from estimation.notices import Notice
from estimation.numerics.tolerances import TINY
from estimation.postestimation.diagnostics.examined import ExaminedIv, ExaminedModel, ExaminedPoisson
from estimation.postestimation.diagnostics.jarque_bera import normality_matters
from estimation.postestimation.diagnostics.remedies import Remedies

SERIAL_TESTS = ("wooldridge", "breusch_godfrey")
_INDEPENDENCE_TESTS = ("moran", "cluster_correlation", *SERIAL_TESTS)
SPHERICAL_ERROR_TESTS = (*_INDEPENDENCE_TESTS, "overdispersion", "breusch_pagan", "white")
"""The gravest fault first."""

_BEYOND_ANY_VCOV = ("unit_root", "omitted_trend", "missing_lags")
"""Warnings of a fit whose errors no covariance estimator can allow for."""
_OMITTED_DEPENDENCE = ("serial_correlation", "cross_sectional_dependence", "clustered_errors")
"""Warnings of a fit whose covariance leaves out a kind of dependence."""
_SHORT_BANDWIDTH = ("lags_too_short", "few_periods", "cutoff_too_short")
"""Warnings of a fit whose covariance is of the right kind, but does not reach far enough."""

_SCHEMA = pa.schema(
    [
        *((name, pa.string()) for name in ("assumption", "name", "verdict", "evidence", "advice")),
        pa.field("remedy", pa.string(), metadata={JSON_CELLS: b"true"}),
        ("matters", pa.bool_()),
    ]
)


class _Row(NamedTuple):
    verdict: str
    evidence: str
    advice: str
    remedy: Json | None = None
    matters: bool | None = None
    """By default, whether the assumption is violated."""

    def record(self) -> Json:
        return {
            "verdict": self.verdict,
            "evidence": self.evidence,
            "advice": self.advice,
            "remedy": self.remedy and json.dumps(self.remedy),
            "matters": self.verdict == "violated" if self.matters is None else self.matters,
        }


@dataclass(frozen=True)
class JointTest:
    """The tests of one assumption that have a p-value, those that reject, and their numbers as a sentence."""

    tested: list[str]
    rejecting: list[str]
    evidence: str

    @classmethod
    def of(cls, tests: list[Json], names: tuple[str, ...], level: float) -> "JointTest":
        """By Bonferroni's rule, each of k tests rejects below (1 − level)/k."""
        by_name = {test["name"]: test for test in tests if test["p_value"] is not None and test["p_value"] >= 0}
        chosen = [by_name[name] for name in names if name in by_name]
        if not chosen:
            return cls([], [], "No test of it could be computed: the warnings say why.")
        bound = (1 - level) / len(chosen)
        numbers = ", ".join(f"{test['name']} = {test['statistic']:.4g} ({_p(test['p_value'])})" for test in chosen)
        return cls(
            [test["name"] for test in chosen],
            [test["name"] for test in chosen if test["p_value"] < bound],
            f"Rejecting at p < {bound:.3g}: {numbers}.",
        )

    @property
    def verdict(self) -> str:
        return "violated" if self.rejecting else "not_rejected" if self.tested else "not_testable"


@dataclass(frozen=True, eq=False)
class Audit:
    model: ExaminedModel
    fit: Result
    diagnostics: Result
    remedies: Remedies
    has_lagged_outcome: bool
    level: float

    def table(self) -> pa.Table:
        spherical = self._spherical_errors()
        rows = {
            "linearity": self._linearity(spherical.verdict == "violated"),
            "identification": self._identification(),
            "exogeneity": self._exogeneity(),
            "spherical_errors": spherical,
            "normality": self._normality(),
        }
        records = [
            {"assumption": f"A{number}", "name": name, **row.record()}
            for number, (name, row) in enumerate(rows.items(), 1)
        ]
        return pa.Table.from_pylist(records, _SCHEMA)

    def _joint(self, *names: str) -> JointTest:
        return JointTest.of(self.diagnostics.tests, names, self.level)

    def _fit_warning(self, *codes: str) -> Notice | None:
        return next((notice for code in codes for notice in self.fit.warnings if notice.code == code), None)

    @property
    def _lags_are_missing(self) -> bool:
        rejecting = self._joint(*SPHERICAL_ERROR_TESTS).rejecting
        return self.has_lagged_outcome and not set(rejecting).isdisjoint(SERIAL_TESTS)

    def _linearity(self, errors_mislead: bool) -> _Row:
        joint = self._joint("reset", "chow")
        mean = "logarithm of the mean" if isinstance(self.model, ExaminedPoisson) else "mean"
        steps = {
            "reset": f"The {mean} is not linear in these terms: try logarithms, squares or interactions, guided by "
            "the plot binned_residuals.",
            "chow": "The coefficients differ across the break: fit the two sides separately, or add interactions.",
        }
        advice = [steps[name] for name in joint.rejecting] or ["Look for a curve in the plot binned_residuals."]
        advice.append("No vcov corrects a wrong functional form.")
        if errors_mislead:
            advice.append("A4 is violated, which makes these tests unreliable: correct that first, and audit again.")
        return _Row(joint.verdict, joint.evidence, " ".join(advice))

    def _identification(self) -> _Row:
        dropped, vif = self.fit.dropped_terms, self.diagnostics.tables["vif"].to_pylist()
        evidence = f"The fit dropped {quoted(dropped)} as collinear" if dropped else "No term is collinear"
        evidence += f"; the condition number is {self.diagnostics.statistics['condition_number']:.4g}"
        if vif:
            worst = max(vif, key=lambda row: row["vif"])
            evidence += f", and the largest VIF is {worst['vif']:.4g}, of {quoted([worst['term']])}"
        if notice := self._fit_warning("weak_instruments", "many_instruments"):
            return _warned(notice, f"{evidence}.")
        if dropped:
            advice = "The terms kept absorb the effects of those dropped. Remove the redundant ones from the formula."
            return _Row("violated", f"{evidence}.", advice)
        return _Row("holds", f"{evidence}.", "A large VIF widens a term's interval, but does not make it wrong.")

    def _exogeneity(self) -> _Row:
        if notice := self._fit_warning("nickell_bias", "missing_lags", "treated_as_exogenous", "correlated_effects"):
            return _warned(notice)
        if self._lags_are_missing:
            return _Row("violated", self._joint(*SERIAL_TESTS).evidence, _ADD_LAGS)
        joint = JointTest.of(self.fit.tests, ("sargan", "hansen_j", "pre_trends"), self.level)
        if isinstance(self.model, ExaminedIv):
            evidence = joint.evidence if joint.tested else "There is no overidentifying restriction to test."
            advice = "Argue that the instruments affect the outcome only through the endogenous regressors."
            return _Row(joint.verdict, evidence, "The instruments disagree. " * bool(joint.rejecting) + advice)
        if joint.tested:
            advice = "Argue that the groups would have followed parallel trends without the treatment."
            return _Row(joint.verdict, joint.evidence, "The earlier trends differ. " * bool(joint.rejecting) + advice)
        return _Row(
            "not_testable",
            "The fit makes the residuals orthogonal to the regressors, so they cannot show whether the errors are.",
            "Argue from how the data arose: an omitted cause, reverse causation or a mismeasured regressor biases "
            'the estimates. No vcov corrects that; controls, fixed effects or the method "iv" may.',
        )

    def _spherical_errors(self) -> _Row:
        joint, own, remedies = self._joint(*SPHERICAL_ERROR_TESTS), self.model.vcov.type, self.remedies
        # Without an order in time, a trend in the rows may only show how they were sorted.
        is_dated = self.model.sample.frame.index.time is not None
        if (notice := self._fit_warning(*_BEYOND_ANY_VCOV)) and (is_dated or not remedies.has_found_dependence):
            return _warned(notice, joint.evidence)
        if self._lags_are_missing and not self._fit_warning("nickell_bias"):
            return _Row("violated", joint.evidence, _ADD_LAGS)
        unexamined = set(joint.tested).isdisjoint(_INDEPENDENCE_TESTS)
        examine = ' Independence was not tested: give "cluster" or "coordinates", or fit with an "index".' * unexamined
        faults = " and ".join(dict.fromkeys(each.description for each in remedies.unanswered or remedies.found))
        if (notice := self._fit_warning(*_OMITTED_DEPENDENCE)) and not remedies.has_found_dependence:
            return _warned(notice, joint.evidence)
        short = self._fit_warning(*_SHORT_BANDWIDTH)
        if remedies.unanswered:
            advice = f'The errors are {faults}, which the vcov "{own}" does not allow for. '
            advice += "Its standard errors and tests, those of A1 too, are unreliable. "
            if remedies.vcov is None:
                advice += "No vcov of this method allows for all of it: try wider clusters, or fixed effects."
            else:
                advice += f'Submit the remedy, which fits with the vcov "{remedies.vcov.type}".{examine}'
            return _Row("violated", joint.evidence, advice, remedies.refit())
        if short:
            advice = f'The vcov "{own}" is of the right kind, but the fit warns "{short.code}": {short.message}'
            return _Row("handled", joint.evidence, advice, matters=True)
        if not joint.tested:
            return _Row(joint.verdict, joint.evidence, f"Choose the vcov from how the data were gathered.{examine}")
        if joint.rejecting:
            advice = f'The errors are {faults}, which the vcov "{own}" allows for.{examine}'
            return _Row("handled", joint.evidence, advice)
        verdict = "partly_tested" if unexamined else "not_rejected"
        return _Row(verdict, joint.evidence, f'These tests give no cause to change the vcov "{own}".{examine}')

    def _normality(self) -> _Row:
        if isinstance(self.model, ExaminedPoisson):
            return _Row("not_testable", "A Poisson regression does not assume normal errors.", "Nothing to correct.")
        joint, n = self._joint("jarque_bera"), self.model.sample.n
        if not joint.rejecting:
            advice = f"Normality matters little in a large sample, and this one has {n:,} rows."
            return _Row(joint.verdict, joint.evidence, advice)
        matters, remedy = normality_matters(self.model), self.remedies.bootstrap()
        if matters:
            advice = f"With errors of this shape, {n:,} rows may be too few for the usual intervals."
        else:
            advice = f"With {n:,} rows the estimates are nearly normal anyway, so only prediction intervals suffer."
        advice += " The remedy gives the terms intervals that do not rest on normality."
        if not self.remedies.bootstrap_keeps_all:
            advice += " It keeps only one of the kinds of dependence under A4, so its intervals may be too narrow."
        return _Row("violated", joint.evidence, advice, remedy, matters)


_ADD_LAGS = (
    "A lag of the outcome is a regressor and the errors are correlated over time, which biases the estimates. No vcov "
    "corrects that: add further lags until the correlation disappears."
)


def _warned(notice: Notice, evidence: str = "") -> _Row:
    """A violation that the fit itself has reported."""
    return _Row("violated", f'The fit warns "{notice.code}". {evidence}'.rstrip(), notice.message, notice.remedy)


def _p(value: float) -> str:
    return f"p = {value:.2g}" if value >= TINY else f"p < {TINY:g}"
