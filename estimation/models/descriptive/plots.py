"""The plots of the descriptive statistics."""

from itertools import islice

import numpy as np

from estimation.numerics.arrays import Matrix, Vector
from estimation.numerics.distributions import critical_value, density_at
from estimation.plots.charts import (
    ACCENT,
    MOST_POINTS,
    MUTED,
    Spec,
    category,
    chart,
    data,
    layer,
    quantity,
    reference_line,
    thinned,
)
from estimation.plots.distributions import MOST_PANELS, first_of, histogram, panels

_MOST_VARIABLES = 25
_FROM_ZERO = {"scale": {"zero": True}}
_SHARES = {"scale": {"domain": [0, 1]}, "axis": {"format": "%"}}


def histograms_plot(columns: dict[str, Vector]) -> Spec:
    shown = [[histogram(values, name)] for name, values in islice(columns.items(), MOST_PANELS)]
    return chart("Distributions", panels(shown), first_of(MOST_PANELS, len(columns), "variables"))


def correlation_plot(names: list[str], correlation: Matrix) -> Spec:
    shown = names[:_MOST_VARIABLES]
    body = _heat_map(shown, shown, correlation[: len(shown), : len(shown)], "Correlation")
    return chart("Correlations", body, first_of(_MOST_VARIABLES, len(names), "variables"))


def scatter_plot(columns: dict[str, Vector]) -> Spec:
    (name, y), *others = islice(columns.items(), 7)
    body = panels([_scatter(x, other, y, name, MOST_POINTS // len(others)) for other, x in others])
    return chart(f"{name} against the other variables", body, "With binned means and the least-squares line")


def _scatter(x: Vector, x_name: str, y: Vector, y_name: str, most: int) -> list[Spec]:
    both = np.isfinite(x) & np.isfinite(y)
    x, y, axes = x[both], y[both], {"x": quantity("x", x_name), "y": quantity("y", y_name)}
    shown = thinned(x, y, most=most)
    layers = [
        layer({"type": "circle", "size": 12, "opacity": 0.35, "color": MUTED}, data(x=x[shown], y=y[shown]), **axes)
    ]
    if len(x) > 1 and np.ptp(x) > 0:
        bins = np.searchsorted(np.quantile(x, np.linspace(0, 1, min(20, len(x) // 5 + 1) + 1)[1:-1]), x)
        sizes = np.bincount(bins)
        x_means, y_means = ((np.bincount(bins, values) / sizes)[sizes > 0] for values in (x, y))
        ends, spread = np.array([x.min(), x.max()]), x - x.mean()
        line = y.mean() + (spread @ y) / (spread @ spread) * (ends - x.mean())
        layers.append(layer({"type": "line", "color": ACCENT}, data(x=ends, y=line), **axes))
        layers.append(layer({"type": "circle", "size": 40, "opacity": 1}, data(x=x_means, y=y_means), **axes))
    return layers


def null_distribution_plot(name: str, statistic: float, df: float | None, alternative: str, size: float) -> Spec:
    critical = critical_value(1 - (size if alternative == "two_sided" else 2 * size), df)
    reach = max(4.0, 1.2 * abs(critical), 1.1 * abs(statistic))
    grid = np.union1d(np.linspace(-reach, reach, 201), [*np.linspace(-4, 4, 161), -critical, critical])
    distribution = "normal" if df is None else f"t with {df:.4g} degrees of freedom"
    axes = {"x": quantity("x", f"Statistic ({distribution})"), "y": quantity("y", "Density") | _FROM_ZERO}
    regions = [grid[grid <= -critical]] * (alternative != "greater") + [grid[grid >= critical]] * (
        alternative != "less"
    )
    layers = [
        *(layer({"type": "area", "opacity": 0.3}, data(x=part, y=density_at(part, df)), **axes) for part in regions),
        layer("line", data(x=grid, y=density_at(grid, df)), **axes),
        reference_line("x", statistic, ACCENT),
    ]
    subtitle = f"Dashed: the statistic, {statistic:.3g}. Shaded: where the test rejects at size {size:.3g}"
    return chart(f"The test of the mean of {name}, under the null hypothesis", {"layer": layers}, subtitle)


def power_plot(effects: Vector, curve: Vector, n: int, effect: float, reached: float) -> Spec:
    axes = {
        "x": quantity("effect", "Effect: the true value minus the null value"),
        "y": quantity("power", "Power") | _SHARES,
    }
    point = {"type": "circle", "size": 80, "opacity": 1, "color": ACCENT}
    layers = [
        layer("line", data(effect=effects, power=curve), **axes),
        layer(point, data(effect=[effect], power=[reached]), **axes),
    ]
    return chart(f"Power with n = {n:,}", {"layer": layers}, f"{reached:.1%} at an effect of {effect:.4g}")


def density_plot(name: str, values: Vector, points: Vector, heights: Vector, subtitle: str) -> Spec:
    shown = thinned(points, heights)
    line = layer(
        "line", data(x=points[shown], y=heights[shown]), x=quantity("x", name), y=quantity("y", "Density") | _FROM_ZERO
    )
    return chart(f"Density of {name}", {"layer": [histogram(values, name, True, MUTED), line]}, subtitle.capitalize())


def scree_plot(shares: Vector) -> Spec:
    shown = shares[:_MOST_VARIABLES]
    x = {"field": "component", "type": "ordinal", "title": "Component", "axis": {"labelAngle": 0}}
    layers = [
        layer("bar", x=x, y=quantity("share", "Share of the variance") | _SHARES),
        layer(
            {"type": "line", "color": ACCENT, "point": {"color": ACCENT}},
            x=x,
            y=quantity("total", "Share of the variance") | _SHARES,
        ),
    ]
    body = {"data": data(component=np.arange(len(shown)) + 1, share=shown, total=shown.cumsum()), "layer": layers}
    return chart("Variance by component, and its running total", body, first_of(len(shown), len(shares), "components"))


def loadings_plot(names: list[str], loadings: Matrix) -> Spec:
    shown = loadings[:_MOST_VARIABLES, :10]
    body = _heat_map(names[: len(shown)], [f"pc{j + 1}" for j in range(shown.shape[1])], shown, "Loading")
    return chart("Loadings", body, first_of(len(shown), len(names), "variables"))


def scores_plot(scores: Matrix, shares: Vector) -> Spec:
    titles = [f"pc{j + 1} ({share:.0%} of the variance)" for j, share in enumerate(shares[:2])]
    if scores.shape[1] == 1:
        return chart("Scores", histogram(scores[:, 0], titles[0]))
    x, y = scores[thinned(scores[:, 0], scores[:, 1]), :2].T
    points = layer(
        {"type": "circle", "opacity": 0.5}, data(x=x, y=y), x=quantity("x", titles[0]), y=quantity("y", titles[1])
    )
    return chart("Scores", points)


def _heat_map(rows: list[str], columns: list[str], values: Matrix, title: str) -> Spec:
    cells = data(row=np.repeat(rows, len(columns)), column=columns * len(rows), value=values.ravel())
    place = {"x": category("column", axis={"labelAngle": -45}), "y": category("row")}
    value = {"field": "value", "type": "quantitative"}
    colors = {"domain": [-1, 0, 1], "range": ["#f0915f", "#ffffff", "#6fa3dc"], "interpolate": "rgb"}
    layers = [
        layer("rect", **place, color=value | {"title": title, "scale": colors}),
        layer({"type": "text", "fontSize": 10, "color": "#111"}, **place, text=value | {"format": ".2f"}),
    ]
    return {"data": cells, "layer": layers, "width": {"step": 44}, "height": {"step": 30}}
