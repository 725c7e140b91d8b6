"""The audit: a verdict on each of the five assumptions of least squares, and the request that mends a fault."""

import json
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from estimation.contract.result import JSON_CELLS, Json, Result
from estimation.errors import quoted
from estimation.postestimation.diagnostics.remedies import Remedies

_OF_INDEPENDENCE = ("moran", "cluster_correlation", "breusch_godfrey")
_OF_SPHERICAL_ERRORS = (*_OF_INDEPENDENCE, "breusch_pagan", "white")
_SCHEMA = pa.schema(
    [
        *((name, pa.string()) for name in ("assumption", "name", "verdict", "evidence", "advice")),
        pa.field("remedy", pa.string(), metadata={JSON_CELLS: b"true"}),
    ]
)


class _Row(NamedTuple):
    verdict: str
    evidence: str
    advice: str
    remedy: Json | None = None


class _Trial(NamedTuple):
    """The tests of one assumption that have a p-value, those of them that reject, and the numbers in a sentence."""

    tested: list[str]
    rejecting: list[str]
    evidence: str

    @property
    def verdict(self) -> str:
        return "violated" if self.rejecting else "not_rejected" if self.tested else "not_testable"


@dataclass(frozen=True, eq=False)
class Audit:
    diagnostics: Result
    remedies: Remedies
    job: str
    request: Json
    """The fit's, as it was sent."""
    level: float

    def table(self) -> pa.Table:
        spherical = self._spherical_errors()
        rows = {
            "linearity": self._linearity(spherical.verdict == "violated"),
            "identification": self._identification(),
            "exogeneity": _Row(
                "not_testable",
                "Least squares makes the residuals orthogonal to the regressors, so they cannot show whether the "
                "errors are.",
                "Argue from how the data arose: an omitted cause, reverse causation or a mismeasured regressor biases "
                'the estimates. No vcov mends that; controls, fixed effects or the method "iv" may.',
            ),
            "spherical_errors": spherical,
            "normality": self._normality(),
        }
        records = [
            {"assumption": f"A{number}", "name": name, **row._asdict(), "remedy": row.remedy and json.dumps(row.remedy)}
            for number, (name, row) in enumerate(rows.items(), 1)
        ]
        return pa.Table.from_pylist(records, _SCHEMA)

    def _trial(self, *names: str) -> _Trial:
        """Bonferroni's rule: with k tests, each is held to a k-th of the chance of a false alarm."""
        found = {test["name"]: test for test in self.diagnostics.tests if np.isfinite(test["p_value"])}
        tests = [found[name] for name in names if name in found]
        if not tests:
            return _Trial([], [], "No test of it could be computed: the warnings say why.")
        bound = (1 - self.level) / len(tests)
        numbers = ", ".join(f"{test['name']} = {test['statistic']:.4g} ({_p(test['p_value'])})" for test in tests)
        return _Trial(
            [test["name"] for test in tests],
            [test["name"] for test in tests if test["p_value"] < bound],
            f"With p < {bound:.3g} as the mark of rejection: {numbers}.",
        )

    def _linearity(self, errors_mislead: bool) -> _Row:
        trial = self._trial("reset", "chow")
        steps = {
            "reset": "The mean is not linear in these terms: try logarithms, squares or interactions, guided by the "
            "plot binned_residuals.",
            "chow": "The coefficients differ across the break: fit the sides apart, or interact the condition.",
        }
        advice = [steps[name] for name in trial.rejecting] or ["Look for a curve in the plot binned_residuals."]
        advice.append("No vcov mends a wrong form.")
        if errors_mislead:
            advice.append("A4 is violated, which makes these tests unreliable: mend that first, and audit again.")
        return _Row(trial.verdict, trial.evidence, " ".join(advice))

    def _identification(self) -> _Row:
        dropped, vif = self.remedies.fit.regression.dropped, self.diagnostics.tables["vif"].to_pylist()
        evidence = f"The fit dropped {quoted(dropped)} as collinear" if dropped else "No term is collinear"
        evidence += f"; the condition number is {self.diagnostics.statistics['condition_number']:.4g}"
        if vif:
            worst = max(vif, key=lambda row: row["vif"])
            evidence += f", and the largest VIF is {worst['vif']:.4g}, of {quoted([worst['term']])}"
        if dropped:
            advice = "The terms kept take on the effects of those dropped. Remove the redundant ones from the formula."
            return _Row("violated", f"{evidence}.", advice)
        return _Row("holds", f"{evidence}.", "A large VIF widens a term's interval, but does not make it wrong.")

    def _spherical_errors(self) -> _Row:
        trial, own = self._trial(*_OF_SPHERICAL_ERRORS), self.remedies.fit.request.vcov.type
        unexamined = not set(trial.tested) & set(_OF_INDEPENDENCE)
        examine = ' Independence went unexamined: give "cluster" or "coordinates", or fit with an "index".' * unexamined
        if not trial.tested:
            return _Row(trial.verdict, trial.evidence, f"Choose the vcov from how the data were gathered.{examine}")
        if not trial.rejecting:
            verdict = "partly_tested" if unexamined else "not_rejected"
            return _Row(verdict, trial.evidence, f'These tests give no cause to change the vcov "{own}".{examine}')
        findings = [self.remedies.finding(name) for name in trial.rejecting]
        unanswered = [finding for finding in findings if not finding.is_answered]
        faults = " and ".join(dict.fromkeys(finding.fault for finding in unanswered or findings))
        if not unanswered:
            return _Row(
                "handled", trial.evidence, f'The errors are {faults}, which the vcov "{own}" allows for.{examine}'
            )
        first, advice = findings[0], f'The errors are {faults}, which the vcov "{own}" does not allow for. '
        advice += "Its standard errors and tests, those of A1 too, are unreliable. "
        if first.is_answered or first.vcov is None:
            advice += "Another vcov would give up what this one allows for: try wider clusters, or fixed effects."
            return _Row("violated", trial.evidence, advice)
        advice += f'Submit the remedy, which fits with the vcov "{first.vcov["type"]}".{examine}'
        return _Row("violated", trial.evidence, advice, self.request | {"vcov": first.vcov})

    def _normality(self) -> _Row:
        trial = self._trial("jarque_bera")
        advice = f"Normality matters little in a large sample, and this one has {self.remedies.fit.sample.n:,} rows."
        if not trial.rejecting:
            return _Row(trial.verdict, trial.evidence, advice)
        advice += " The remedy gives the terms intervals that do not rest on it; those of single predictions do."
        return _Row("violated", trial.evidence, advice, self.remedies.bootstrap(self.job))


def _p(value: float) -> str:
    return f"p = {value:.2g}" if value >= 1e-300 else "p < 1e-300"
