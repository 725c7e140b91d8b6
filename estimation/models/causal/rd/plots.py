"""The pictures of a regression discontinuity: binned means with a global polynomial, and the running variable.

By default each side has J = ⌈(Var y / V) n / log² n⌉ equal bins, where V is the mean conditional variance of y.
Their means then vary about as much as the data do (Calonico, Cattaneo and Titiunik, 2015). R, Stata: `rdplot`.
"""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
from numpy.polynomial.polynomial import polyval

from estimation.contract.result import Json, table
from estimation.models.causal.captions import p_value_text, with_std_error
from estimation.models.causal.rd.local_polynomial import LocalPolynomial, Side
from estimation.models.causal.rd.request import MOST_BINS, RdRequest
from estimation.numerics.arrays import Vector
from estimation.plots.charts import (
    ACCENT,
    MAIN,
    MOST_POINTS,
    MUTED,
    Spec,
    chart,
    data,
    evenly_spaced,
    layer,
    quantity,
    reference_line,
)

_GLOBAL_DEGREE = 4
_CURVE_POINTS = 100
_HISTOGRAM_BARS = 50
_COLORS = {"left": MAIN, "right": ACCENT}


class BinnedOutcome:
    """The outcome on both sides, as bins and as a quartic. It ignores the covariates."""

    def __init__(self, request: RdRequest, sides: Sequence[Side]) -> None:
        self.request, self.sides = request, sides
        self.curves: list[Vector] = []
        self.bins: list[dict[str, np.ndarray]] = []
        for side in sides:
            fit = LocalPolynomial(side, min(_GLOBAL_DEGREE, side.distinct - 1), side.distances[-1], "uniform")
            self.curves.append(fit.coefficients(side.columns[0]))
            self.bins.append(self._bins(side, request.bins or self._default_count(side, fit)))

    def _default_count(self, side: Side, fit: LocalPolynomial) -> int:
        y, gaps, n = side.columns[0] - side.columns[0].mean(), np.diff(side.distances), sum(s.n for s in self.sides)
        if not (variance := y.var(ddof=1)) > 0:
            return 1
        if self.request.mass_points and any(each.has_mass_points for each in self.sides):
            # Neighbors at one value have no spacing, so polynomials for y and y² give the conditional variance.
            raw, between = side.columns[0], (fit.u[1:] + fit.u[:-1]) / 2
            conditional = polyval(between, fit.coefficients(raw**2)) - polyval(between, fit.coefficients(raw)) ** 2
            conditional[conditional < 0] = variance
        else:
            conditional = np.diff(y) ** 2 / 2
        count = variance * side.distances[-1] / (gaps @ conditional) * n / np.log(n) ** 2
        return int(min(np.ceil(count), MOST_BINS))

    def _bins(self, side: Side, count: int) -> dict[str, np.ndarray]:
        x, y = side.running[:: side.sign], side.columns[0][:: side.sign]
        low, high = sorted((self.request.cutoff, side.running[-1]))
        starts = np.unique(np.searchsorted(x, np.linspace(low, high, count + 1)[:-1]))
        starts = starts[starts < len(x)]
        sizes = np.diff(starts, append=len(x))
        means = {"mean_running": np.add.reduceat(x, starts) / sizes, "mean_outcome": np.add.reduceat(y, starts) / sizes}
        return means | {"n": sizes}

    def table(self) -> pa.Table:
        left, right = self.bins
        return table({name: np.concatenate([left[name], right[name]]) for name in left})

    def plot(self, bandwidths: Vector, robust: Json, outcome: str, running: str) -> Spec:
        cutoff, x, y = self.request.cutoff, quantity("x", running), quantity("y", f"Mean of {outcome}")
        x["scale"] |= {"nice": False}
        reach = np.minimum(bandwidths, [side.distances[-1] for side in self.sides])
        window = data(x=[cutoff - reach[0]], x2=[cutoff + reach[1]])
        layers = [layer({"type": "rect", "color": MUTED, "opacity": 0.12}, window, x=x, x2={"field": "x2"})]
        for side, bins, curve in zip(self.sides, self.bins, self.curves, strict=True):
            shown, u = evenly_spaced(len(bins["n"]), MOST_POINTS // 2), side.sign * np.linspace(0, 1, _CURVE_POINTS)
            color, size = _COLORS[side.name], 36 if len(shown) < 100 else 12
            points = data(x=bins["mean_running"][shown], y=bins["mean_outcome"][shown])
            line = data(x=cutoff + u * side.distances[-1], y=polyval(u, curve))
            layers += [
                layer({"type": "circle", "color": color, "size": size, "opacity": 0.55}, points, x=x, y=y),
                layer({"type": "line", "color": color, "size": 2}, line, x=x, y=y),
            ]
        spec = chart(f"{outcome} around the cutoff", {"layer": [*layers, reference_line("x", cutoff)]})
        effect = "Effect" if self.request.treatment is None else f"Effect of {self.request.treatment}"
        notes = [
            "Means in bins, and a quartic on each side. The estimate uses the shaded rows, not these curves.",
            f"{effect}, bias-corrected: {with_std_error(robust['estimate'], robust['std_error'])}.",
        ]
        return spec | {"title": spec["title"] | {"subtitle": notes}}


def density_plot(sides: Sequence[Side], cutoff: float, running: str, p_value: float) -> Spec:
    """A histogram in which the cutoff is an edge, so that no bar mixes the two sides."""
    total, n = sum(side.distances[-1] for side in sides), sum(side.n for side in sides)
    width, margin = total / np.clip(np.sqrt(n), 6, _HISTOGRAM_BARS), 0.0
    if all(side.has_mass_points for side in sides):
        # A bar spans a whole number of the steps between values, or some bars would hold one value more than others.
        step = np.median(np.concatenate([np.diff(side.distances[side.starts[:-1]]) for side in sides]))
        width, margin = step * np.ceil(width / step), step / 1_000
    layers = []
    for side in sides:
        edges = width * np.arange(np.floor(side.distances[-1] / width) + 2)
        counts = np.diff(np.searchsorted(side.distances, edges - side.sign * margin))
        bars = data(low=cutoff + side.sign * edges[:-1], high=cutoff + side.sign * edges[1:], count=counts)
        mark = {"type": "rect", "color": _COLORS[side.name], "opacity": 0.6, "stroke": "white", "strokeWidth": 0.5}
        y = quantity("count", "Rows") | {"scale": {"zero": True}}
        layers.append(layer(mark, bars, x=quantity("low", running), x2={"field": "high"}, y=y, y2={"datum": 0}))
    verdict = "cannot be computed" if np.isnan(p_value) else p_value_text(p_value)
    body = {"layer": [*layers, reference_line("x", cutoff)]}
    return chart(f"Distribution of {running}", body, f"Test of no jump in the density at the cutoff: {verdict}")
