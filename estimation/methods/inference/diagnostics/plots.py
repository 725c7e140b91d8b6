"""The plots of `diagnostics`."""

import numpy as np
from scipy import special

from estimation.methods.inference.diagnostics.influence import Influence
from estimation.methods.inference.diagnostics.regressors import net_of_others, slope_positions
from estimation.methods.linear.ols import OlsFit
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

_STANDARDIZED = "Standardized residual"
_NAMED_ROWS = 3
_TREND_POINTS = 20
_DASHED = {"type": "line", "color": MUTED, "strokeDash": [4, 3]}


def residual_plots(fit: OlsFit, influence: Influence) -> dict[str, Spec]:
    """R's four plots of a linear model and the added-variable plot, all of one choice among many rows."""
    outcome, n = fit.regression.y.names[0], fit.sample.n
    rows = thinned(influence.fitted, influence.standardized, influence.leverage, influence.cooks_distance)
    shown = Influence(**{name: values[rows] for name, values in vars(influence).items()})
    note = f"{len(rows):,} of {n:,} rows, the most extreme among them" if len(rows) < n else ""
    fitted, size = f"Fitted {outcome}", np.abs(shown.standardized)
    trend = np.arange(0, n, -(-n // (20 * MOST_POINTS)))  # not the rows shown, in which extremes are over-represented
    root_size = np.sqrt(np.abs(influence.standardized[trend]))
    against_fitted = [
        reference_line("y", 0),
        _scatter(shown.fitted, shown.residual, fitted, "Residual", shown.row, np.abs(shown.residual)),
        _trend(influence.fitted[trend], influence.residual[trend]),
    ]
    scale_location = [
        _scatter(shown.fitted, np.sqrt(size), fitted, "√|Standardized residual|", shown.row, size),
        _trend(influence.fitted[trend], root_size),
    ]
    against_leverage = [
        reference_line("y", 0),
        _scatter(shown.leverage, shown.standardized, "Leverage", _STANDARDIZED, shown.row, shown.cooks_distance),
        *_cook_contours(shown, fit.parameters),
    ]
    plots = {
        "residuals_vs_fitted": chart(f"Residuals of {outcome} against fitted values", {"layer": against_fitted}, note),
        "qq": chart(f"Residuals of {outcome} against the normal", {"layer": _qq(influence.standardized)}, note),
        "scale_location": chart(f"Spread of the residuals of {outcome}", {"layer": scale_location}, note),
        "residuals_vs_leverage": chart(f"Residuals of {outcome} against leverage", {"layer": against_leverage}, note),
    }
    return plots | ({"added_variable": _added_variable(fit, rows)} if slope_positions(fit) else {})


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


def _scatter(x: Vector, y: Vector, x_title: str, y_title: str, row: Indices, extremity: Vector) -> Spec:
    """Points, of which the most extreme carry their row's number."""
    named = [i for i in np.argsort(-extremity)[:_NAMED_ROWS] if extremity[i] > 0]
    mark = {"type": "text", "align": "left", "dx": 5, "fontSize": 10, "color": "#333"}
    values = data(x=x[named], y=y[named], text=[f"row {number}" for number in row[named]])
    labels = layer(mark, values, x=quantity("x", x_title), y=quantity("y", y_title), text={"field": "text"})
    return {"layer": [_points(x, y, x_title, y_title), labels]}


def _line(mark: Spec, x: Vector, y: Vector) -> Spec:
    """On the axes of the points."""
    return layer(mark, data(x=x, y=y), **{axis: {"field": axis, "type": "quantitative"} for axis in "xy"})


def _trend(x: Vector, y: Vector) -> Spec:
    """Through the means of equally many rows."""
    order = np.flatnonzero(np.isfinite(y))
    order = order[np.argsort(x[order])]
    parts = np.array_split(order, min(round(len(order) ** (1 / 3)), _TREND_POINTS)) if len(order) else []
    means = np.array([(x[part].mean(), y[part].mean()) for part in parts]).reshape(-1, 2)
    return _line({"type": "line", "color": ACCENT}, means[:, 0], means[:, 1])


def _qq(standardized: Vector) -> list[Spec]:
    """Both tails in full, and evenly spaced ranks between them. The line runs through the quartiles."""
    ranked = np.sort(standardized[np.isfinite(standardized)])
    n, tail = len(ranked), MOST_POINTS // 10
    ranks = np.arange(n)
    if n > MOST_POINTS:
        middle = np.linspace(tail, n - tail - 1, MOST_POINTS - 2 * tail).astype(np.int64)
        ranks = np.concatenate([ranks[:tail], middle, ranks[-tail:]])
    shift = 0.5 if n > 10 else 0.375
    expected = special.ndtri((ranks + 1 - shift) / (n + 1 - 2 * shift))
    points = _points(expected, ranked[ranks], "Quantile of the standard normal", _STANDARDIZED)
    if n < 2:
        return [points]
    low, high = np.interp([(n - 1) / 4, 3 * (n - 1) / 4], ranks, ranked[ranks])
    ends = expected[[0, -1]]
    return [_line(_DASHED, ends, (low + high) / 2 + (high - low) / (2 * special.ndtri(0.75)) * ends), points]


def _cook_contours(shown: Influence, k: int) -> list[Spec]:
    """Where Cook's distance is 0.5 and 1, as far as that is within the reach of the points."""
    drawn = np.isfinite(shown.standardized)
    if not drawn.any():
        return []
    reach, widest = 1.1 * np.abs(shown.standardized[drawn]).max(), min(1.1 * shown.leverage[drawn].max(), 1)
    layers = []
    for distance in (0.5, 1.0):
        h = np.linspace(k * distance / (k * distance + reach**2), widest, 60)
        if h[0] < widest:
            residual = np.sqrt(k * distance * (1 - h) / h)
            layers += [_line(_DASHED | {"color": ACCENT}, h, sign * residual) for sign in (1, -1)]
            label = {"type": "text", "text": f"Cook's {distance:g}", "align": "left", "dx": 4, "color": ACCENT}
            layers.append(_line(label, h[-1:], residual[-1:]))
    return layers


def _added_variable(fit: OlsFit, rows: Indices) -> Spec:
    """The outcome against each column, both net of the others. The line's slope is the coefficient."""
    slopes, outcome = slope_positions(fit), fit.regression.y.names[0]
    shown, net, layers = slopes[:MOST_PANELS], net_of_others(fit, rows), []
    for j in shown:
        x = net[:, j]
        y = fit.estimates[j] * x + fit.regression.residuals[rows]
        kept, ends = thinned(x, y, most=MOST_POINTS // len(shown)), np.array([x.min(), x.max()])
        points = _points(x[kept], y[kept], fit.terms[j], outcome)
        layers.append([points, _line({"type": "line", "color": ACCENT}, ends, fit.estimates[j] * ends)])
    notes = ["Both axes are net of all other terms", first_of(MOST_PANELS, len(slopes), "terms")]
    if len(kept) < fit.sample.n:
        notes.append(f"{len(kept):,} of {fit.sample.n:,} rows, with the most influential")
    return chart(f"What each term adds to {outcome}", panels(layers), ". ".join(filter(None, notes)))
