"""Which of a fit's terms a replicate still estimates when the rows drawn leave some of them out.

A column that is 0 in all the rows drawn changes no other coefficient. One that is a combination of other columns, as
when a category's base level was not drawn, changes what their coefficients mean, so the replicate lacks those too.
"""

import numpy as np

from estimation.contract.fit import Fit
from estimation.design.matrix import Design
from estimation.models.causal.did.panel_fit import PanelDidFit, event_terms
from estimation.numerics.arrays import Mask, side_by_side
from estimation.numerics.linalg.least_squares import least_squares
from estimation.numerics.tolerances import COLLINEAR_AFTER_ITERATION
from estimation.regression.within import Within


def estimable_terms(fit: Fit, replicate: Fit) -> Mask:
    """For each term of the fit, whether the replicate estimates the same quantity."""
    absent = set(fit.terms) - set(replicate.terms)
    design: Design | None = getattr(fit, "design", None)
    if not absent or (isinstance(fit, PanelDidFit) and absent <= set(event_terms(fit.event_times))):
        lacking = absent
    elif design is not None and absent <= set(design.names):
        lacking = absent | _confounded(fit, design, replicate, absent)
    else:
        lacking = set(fit.terms)
    return np.array([term not in lacking for term in fit.terms])


def _confounded(fit: Fit, design: Design, replicate: Fit, absent: set[str]) -> set[str]:
    """The terms whose columns take part in an absent one. A constant stands for the terms that have no column."""
    sample = replicate.sample
    within = Within(sample, effects=getattr(replicate, "effects", None))
    (columns,) = within.prepare(([*design.names, ""], side_by_side(design.matrix(sample), np.ones(sample.n))))
    others = columns.take([j for j, name in enumerate(columns.names) if name not in absent])
    involved: set[str] = set()
    for j in (j for j, name in enumerate(columns.names) if name in absent):
        solution = least_squares(others.values, columns.values[:, j], others.floors)
        parts = np.abs(solution.coefficients) * np.linalg.norm(others.values, axis=0)[solution.kept]
        involved |= {others.names[k] for k in solution.kept[parts > COLLINEAR_AFTER_ITERATION * columns.lengths[j]]}
    return involved | (set(fit.terms) - set(design.names) if "" in involved else set())
