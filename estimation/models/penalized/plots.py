"""The plots of a penalized fit. Slopes come scaled by their columns' standard deviations."""

import numpy as np

from estimation.numerics.arrays import Matrix, Vector
from estimation.plots.charts import ACCENT, MUTED, Spec, category, chart, data, layer, quantity, reference_line
from estimation.plots.distributions import first_of

_MOST_BARS, _MOST_LINES, _MOST_STEPS = 60, 30, 160
_LOG_LAMBDA = quantity("x", "log λ") | {"scale": {"zero": False, "nice": False}}


def slopes_plot(outcome: str, terms: list[str], slopes: Vector, chosen: float) -> Spec:
    count = int(np.count_nonzero(slopes))
    shown = np.argsort(-np.abs(slopes), kind="stable")[: min(count, _MOST_BARS)]
    values = data(term=[terms[j] for j in shown], slope=slopes[shown])
    bars = layer("bar", values, y=category("term"), x=_slope_axis(outcome) | {"scale": {"zero": True}})
    subtitle = first_of(_MOST_BARS, count, "slopes") or f"{count} of {len(terms)} are not 0"
    return chart(f"Slopes at λ = {chosen:.4g}", bars | {"height": {"step": 20}}, subtitle)


def path_plot(outcome: str, terms: list[str], lambdas: Vector, path: Matrix, chosen: float) -> Spec:
    steps, shown = _plotted_steps(lambdas), np.argsort(-np.abs(path).max(axis=0), kind="stable")[:_MOST_LINES]
    values = data(
        x=np.tile(np.log(lambdas[steps]), len(shown)),
        slope=path[np.ix_(steps, shown)].T.ravel(),
        term=np.repeat([terms[j] for j in shown], len(steps)),
    )
    color = category("term", "Term, largest first", scale={"scheme": "tableau20"})
    lines = layer({"type": "line", "size": 1.5}, values, x=_LOG_LAMBDA, y=_slope_axis(outcome), color=color)
    return chart(
        "Slopes along the path", {"layer": [lines, *_lambda_line(chosen)]}, f"Dashed: the chosen λ = {chosen:.4g}"
    )


def cv_plot(lambdas: Vector, mse: Vector, std_error: Vector, marks: dict[str, float]) -> Spec:
    steps, title = _plotted_steps(lambdas), "Mean squared error on rows held out, ± 1 standard error"
    values = data(x=np.log(lambdas[steps]), mse=mse[steps], low=(mse - std_error)[steps], high=(mse + std_error)[steps])
    layers = [
        layer({"type": "area", "opacity": 0.2}, values, x=_LOG_LAMBDA, y=quantity("low", title), y2={"field": "high"}),
        layer("line", values, x=_LOG_LAMBDA, y=quantity("mse", title)),
        *_lambda_line(marks["lambda_min"]),
        *_lambda_line(marks["lambda_1se"], MUTED),
    ]
    subtitle = f"Orange: lambda_min = {marks['lambda_min']:.4g}. Gray: lambda_1se = {marks['lambda_1se']:.4g}"
    return chart("Cross-validation", {"layer": layers}, subtitle)


def criterion_plot(name: str, lambdas: Vector, criterion: Vector, chosen: float) -> Spec:
    steps = _plotted_steps(lambdas)
    line = layer(
        "line", data(x=np.log(lambdas[steps]), y=criterion[steps]), x=_LOG_LAMBDA, y=quantity("y", name.upper())
    )
    subtitle = f"Dashed: its minimum, at λ = {chosen:.4g}"
    return chart(f"{name.upper()} along the path", {"layer": [line, *_lambda_line(chosen)]}, subtitle)


def _slope_axis(outcome: str) -> Spec:
    return quantity("slope", f"Change in {outcome} for one standard deviation")


def _plotted_steps(lambdas: Vector) -> np.ndarray:
    return np.flatnonzero(lambdas)[:: 1 + len(lambdas) // _MOST_STEPS]


def _lambda_line(value: float, color: str = ACCENT) -> list[Spec]:
    return [reference_line("x", np.log(value), color)] if value > 0 else []
