"""The plots of `diagnostics`."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from estimation.numerics.arrays import Indices, Vector
from estimation.plots.charts import (
    ACCENT,
    MOST_POINTS,
    MUTED,
    Spec,
    chart,
    data,
    layer,
    quantity,
    reference_line,
    thinned,
)
from estimation.plots.distributions import MOST_PANELS, first_of, panels
from estimation.postestimation.diagnostics.collinearity import partialled_columns, slope_positions
from estimation.postestimation.diagnostics.examined import ExaminedModel
from estimation.postestimation.diagnostics.influence import Influence

_STANDARDIZED = "Standardized residual"
_MOST_ROWS = MOST_POINTS - 500
"""This leaves room for lines and labels."""
_THINNED_ROWS = 2_500
"""How many rows are drawn of a larger sample. More would only darken the middle."""
_QUANTILES = 1_000
_TREND_POINTS = 20
_TYPICAL_ROWS = 20_000
"""In a larger sample, this many random rows stand for the bulk."""
_TAIL = 3e-4
"""The share of rows at each end of an axis that can be drawn even if they are not among the random rows."""
_LABEL = {"type": "text", "align": "left", "dx": 5, "fontSize": 10, "color": "#333"}
_LABEL_SHIFTS = (4, -6, -16)
"""For the named rows from the lowest up, so that neighbors do not overwrite each other."""
_DASHED = {"type": "line", "color": MUTED, "strokeDash": [4, 3]}


@dataclass(frozen=True, eq=False)
class _Scatter:
    """A point for each row. Those that are highest in `extremity` carry their row's number."""

    x: Vector
    y: Vector
    x_title: str
    y_title: str
    extremity: Vector

    def named(self, rows: Indices) -> Indices:
        sizes = np.fmax(self.extremity[rows], 0)
        highest = np.argpartition(-sizes, min(len(_LABEL_SHIFTS), len(rows) - 1))[: len(_LABEL_SHIFTS)]
        named = rows[highest[sizes[highest] > 0]]
        return named[np.argsort(self.y[named])]

    def drawn(self, rows: Indices, most: int, numbers: Indices) -> Spec:
        named = self.named(rows)
        shown = np.union1d(rows[_thinned(self.x[rows], self.y[rows], most)], named)
        points = _points(self.x[shown], self.y[shown], self.x_title, self.y_title)
        labels = [
            layer(
                _LABEL | {"text": f"row {numbers[row]}", "dy": shift},
                data(x=self.x[[row]], y=self.y[[row]]),
                **points["encoding"],
            )
            for row, shift in zip(named, _LABEL_SHIFTS, strict=False)
        ]
        return {"layer": [points, *labels]}

    def trend(self, rows: Indices) -> Spec:
        """A line through the means of equally many of these rows."""
        rows = rows[np.isfinite(self.y[rows])]
        rows = rows[np.argsort(self.x[rows])]
        parts = np.array_split(rows, min(round(len(rows) ** (1 / 3)), _TREND_POINTS)) if len(rows) else []
        means = np.array([(self.x[part].mean(), self.y[part].mean()) for part in parts]).reshape(-1, 2)
        return _line({"type": "line", "color": ACCENT}, means[:, 0], means[:, 1])


def residual_plots(model: ExaminedModel, influence: Influence) -> dict[str, Spec]:
    """R's four plots of a linear model, and the added-variable plot."""
    outcome, n = model.regression.y.names[0], model.sample.n
    fitted, standardized, size = influence.fitted, influence.standardized, np.abs(influence.standardized)
    scatters = [
        _Scatter(fitted, influence.residual, f"Fitted {outcome}", "Residual", np.abs(influence.residual)),
        _Scatter(fitted, np.sqrt(size), f"Fitted {outcome}", f"√|{_STANDARDIZED}|", size),
        _Scatter(influence.leverage, standardized, "Leverage", _STANDARDIZED, influence.cooks_distance),
    ]
    rows, most = _typical_and_extreme(influence), _MOST_ROWS if n <= _MOST_ROWS else _THINNED_ROWS
    typical = rows[:_TYPICAL_ROWS]
    residuals, spread, leverage = (scatter.drawn(rows, most, influence.row) for scatter in scatters)
    zero, contours = reference_line("y", 0), _cook_contours(influence, rows, model.regression.parameters)
    note = f"About {most:,} of {n:,} rows, the most extreme among them" if n > most else ""

    def titled(title: str, *layers: Spec, remark: str = "") -> Spec:
        return chart(title, {"layer": list(layers)}, ". ".join(filter(None, [remark, note])))

    plots = {
        "residuals_vs_fitted": titled(
            f"Residuals of {outcome} against fitted values", zero, residuals, scatters[0].trend(typical)
        ),
        "qq": chart(f"Residuals of {outcome} against the normal", {"layer": _qq(standardized)}),
        "scale_location": titled(f"Spread of the residuals of {outcome}", spread, scatters[1].trend(typical)),
        "residuals_vs_leverage": titled(
            f"Residuals of {outcome} against leverage",
            zero,
            leverage,
            *contours,
            remark="The curves mark Cook's distance" if contours else "",
        ),
    }
    if slope_positions(model):
        plots["added_variable"] = _added_variable(model, rows)
    return plots


def _typical_and_extreme(influence: Influence) -> Indices:
    """The rows that stand for the bulk, followed by the other rows that are extreme on some axis."""
    n = len(influence.row)
    if n <= _TYPICAL_ROWS:
        return np.arange(n)
    typical, chosen = np.random.default_rng(0).choice(n, _TYPICAL_ROWS, replace=False), np.zeros(n, bool)
    tail = int(_TAIL * _TYPICAL_ROWS)
    for name in ("fitted", "residual", "standardized", "leverage", "cooks_distance"):
        values = getattr(influence, name)
        low, high = np.sort(np.nan_to_num(values[typical]))[[tail, -1 - tail]]
        chosen |= (values < low) | (values > high)
    chosen[typical] = False
    return np.concatenate([typical, np.flatnonzero(chosen)])


def _thinned(x: Vector, y: Vector, most: int) -> Indices:
    return thinned(x, y, most=most, typical=min(len(x), _TYPICAL_ROWS))


def binned_plot(bins: dict[str, np.ndarray], outcome: str) -> Spec:
    rows = thinned(bins["fitted"], bins["residual"])
    means, margins = bins["residual"][rows], 2 * bins["std_error"][rows]
    values = data(x=bins["fitted"][rows], y=means, low=means - margins, high=means + margins)
    x, title = quantity("x", f"Mean fitted {outcome}"), "Mean residual ± 2 standard errors"
    layers = [
        reference_line("y", 0),
        layer({"type": "rule", "opacity": 0.5}, x=x, y=quantity("low", title), y2={"field": "high"}),
        layer({"type": "circle", "size": 40, "opacity": 1}, x=x, y=quantity("y", title)),
    ]
    subtitle = f"{len(bins['count']):,} bins of about {round(bins['count'].mean()):,} rows, by fitted value"
    return chart(f"Binned residuals of {outcome}", {"data": values, "layer": layers}, subtitle)


def _points(x: Vector, y: Vector, x_title: str, y_title: str) -> Spec:
    finite = np.isfinite(x) & np.isfinite(y)
    size, opacity = (12, 0.35) if len(x) > 1_000 else (26, 0.6)
    mark = {"type": "circle", "size": size, "opacity": opacity}
    return layer(mark, data(x=x[finite], y=y[finite]), x=quantity("x", x_title), y=quantity("y", y_title))


def _line(mark: Spec, x: Vector, y: Vector) -> Spec:
    """A line on the same axes as the points."""
    return layer(mark, data(x=x, y=y), **{axis: {"field": axis, "type": "quantitative"} for axis in "xy"})


def _qq(standardized: Vector) -> list[Spec]:
    """Many rows are thinned evenly along the axis, which keeps the tails whole. The line joins the quartiles."""
    ranked = np.sort(standardized)
    n = int(np.searchsorted(ranked, np.nan))
    ranks = np.arange(n)
    if n > _MOST_ROWS:
        end = special.ndtri(0.5 / n)
        ranks = np.unique((n * special.ndtr(np.linspace(end, -end, _QUANTILES))).astype(np.int64))
    shift = 0.5 if n > 10 else 0.375
    expected = special.ndtri((ranks + 1 - shift) / (n + 1 - 2 * shift))
    points = _points(expected, ranked[ranks], "Quantile of the standard normal", _STANDARDIZED)
    if n < 2:
        return [points]
    low, high = np.interp([(n - 1) / 4, 3 * (n - 1) / 4], ranks, ranked[ranks])
    ends = expected[[0, -1]]
    return [_line(_DASHED, ends, (low + high) / 2 + (high - low) / (2 * special.ndtri(0.75)) * ends), points]


def _cook_contours(influence: Influence, rows: Indices, k: int) -> list[Spec]:
    """Where Cook's distance is 0.5 and 1, as far as that is within the reach of the points."""
    drawn = rows[np.isfinite(influence.standardized[rows])]
    if not drawn.size:
        return []
    reach, widest = 1.1 * np.abs(influence.standardized[drawn]).max(), min(1.1 * influence.leverage[drawn].max(), 1)
    layers = []
    for distance, align, dx in ((0.5, "right", -4), (1.0, "left", 4)):
        h = np.linspace(k * distance / (k * distance + reach**2), widest, 60)
        if h[0] < widest:
            residual = np.sqrt(k * distance * (1 - h) / h)
            layers += [_line(_DASHED | {"color": ACCENT}, h, sign * residual) for sign in (1, -1)]
            label = {"type": "text", "text": f"{distance:g}", "align": align, "dx": dx, "color": ACCENT}
            layers.append(_line(label, h[:1], residual[:1]))
    return layers


def _added_variable(model: ExaminedModel, rows: Indices) -> Spec:
    """The outcome against each column, both net of the others. The line's slope is the coefficient."""
    slopes, outcome = slope_positions(model), model.regression.y.names[0]
    shown, net, layers = slopes[:MOST_PANELS], partialled_columns(model.regression, rows), []
    most = _MOST_ROWS // len(shown)
    for j in shown:
        x, coefficient = net[:, j], model.regression.coefficients[j]
        y = coefficient * x + model.regression.residuals[rows]
        kept, ends = _thinned(x, y, most), np.array([x.min(), x.max()])
        points = _points(x[kept], y[kept], model.terms[j], outcome)
        layers.append([points, _line({"type": "line", "color": ACCENT}, ends, coefficient * ends)])
    notes = ["Both axes are net of all other terms", first_of(MOST_PANELS, len(slopes), "terms")]
    if model.sample.n > most:
        notes.append(f"About {most:,} of {model.sample.n:,} rows in each panel")
    return chart(f"What each term adds to {outcome}", panels(layers), ". ".join(filter(None, notes)))
