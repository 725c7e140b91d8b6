"""The first stage, and the Anderson-Rubin test across the values of the coefficient."""

import numpy as np

from estimation.contract.result import Json
from estimation.models.iv.anderson_rubin import AndersonRubin
from estimation.models.iv.equation import Equation
from estimation.numerics.arrays import Matrix
from estimation.plots.charts import ACCENT, Spec, chart, data, layer, percent, quantity, reference_line, thinned

_CURVE_POINTS = 80


def first_stage_plot(equation: Equation) -> Spec:
    """Ỹ against its fit on Z̃."""
    (stage,), z, name = equation.first_stages, equation.excluded, equation.endogenous.names[0]
    fit = equation.q.values @ (stage.solution.r_inverse[:, z] @ stage.solution.rotated[z])
    fitted, actual = equation.within.unweighted(fit), equation.within.unweighted(fit + stage.residuals)
    rows, ends = thinned(fitted, actual), [fitted.min(), fitted.max()]
    axes = {"x": quantity("fitted", "Fit on the excluded instruments"), "y": quantity("actual", name)}
    layers = [
        layer({"type": "circle", "size": 22, "opacity": 0.45}, data(fitted=fitted[rows], actual=actual[rows]), **axes),
        layer({"type": "line", "color": ACCENT}, data(fitted=ends, actual=ends), **axes),
    ]
    subtitle = "Net of the exogenous terms" + " and the fixed effects" * bool(equation.within.effects)
    shown = f"; {len(rows):,} of {len(fitted):,} rows" * (len(rows) < len(fitted))
    return chart(f"First stage of {name}", {"layer": layers}, subtitle + shown)


def anderson_rubin_plot(test: AndersonRubin, pieces: Matrix, estimate: Json, level: float) -> Spec:
    """The p-value against β, over a range that holds the set's finite ends and the usual interval."""
    marks = np.append(pieces[np.isfinite(pieces)], [estimate["conf_low"], estimate["estimate"], estimate["conf_high"]])
    margin = (np.ptp(marks) or test.scale) * (1.5 if np.isinf(pieces).any() else 0.3)
    span = np.array([marks.min() - margin, marks.max() + margin])
    first, last = np.arctan((span - test.center) / test.scale)
    by_angle = test.center + test.scale * np.tan(np.linspace(first, last, _CURVE_POINTS))  # dense where it turns
    betas = np.unique(np.concatenate([np.linspace(span[0], span[1], _CURVE_POINTS), by_angle, marks]))
    shaded = pieces.clip(*span)
    x = quantity("beta", f"Coefficient of {estimate['term']}", scale={"zero": False, "nice": False})
    y = quantity("p_value", "p-value", scale={"domain": [0, 1]})
    layers = [
        layer({"type": "rect", "opacity": 0.12}, data(beta=shaded[:, 0], to=shaded[:, 1]), x=x, x2={"field": "to"}),
        layer("line", data(beta=betas, p_value=test.p_values(betas)), x=x, y=y),
        reference_line("y", 1 - level),
        reference_line("x", estimate["estimate"], ACCENT),
    ]
    shading = "is shaded" if len(pieces) else "is empty"
    subtitle = f"The {percent(level)} confidence set {shading}; the vertical line is the estimate"
    return chart("Anderson-Rubin test", {"layer": layers}, subtitle)
