"""The plots of the time-series methods."""

from collections.abc import Callable, Sequence

import numpy as np
import pyarrow as pa

from estimation.language.column import Column
from estimation.models.timeseries.series import Series
from estimation.numerics.arrays import Cube, Indices, Matrix, Vector
from estimation.numerics.distributions import critical_value
from estimation.plots.charts import (
    ACCENT,
    MAIN,
    MUTED,
    PALETTE,
    Spec,
    category,
    chart,
    data,
    layer,
    percent,
    quantity,
    reference_line,
    time_axis,
)
from estimation.plots.distributions import first_of

Times = Callable[[Indices], Column]

_WIDTH = 520
_MOST_SERIES = 6
_MOST_LAGS = 400
_LINE = {"type": "line", "strokeWidth": 1.3, "invalid": "break-paths-show-domains"}


def outline(values: Vector) -> Indices:
    """The positions that draw the line as all of them would: the lowest and the highest in each column of pixels."""
    n = len(values)
    if n <= 2 * _WIDTH:
        return np.arange(n)
    size = -(-n // _WIDTH)
    runs = np.append(values, np.full(-n % size, np.nan)).reshape(-1, size)
    extremes = [np.where(np.isnan(runs), np.inf, sign * runs).argmin(axis=1) for sign in (1, -1)]
    return np.union1d([0, n - 1], np.array(extremes) + np.arange(0, n, size))


def _line(times: Times, time_name: str, values: Vector, title: str, first: int = 0, color: str = MAIN) -> Spec:
    """The values from position `first` on."""
    shown = outline(values)
    labels = times(shown + first).labels()
    points = data(time=labels, value=values[shown])
    return layer(_LINE | {"color": color}, points, x=time_axis("time", time_name, labels), y=quantity("value", title))


def _stacked(title: str, panels: Sequence[list[Spec]], subtitle: str = "") -> Spec:
    height = 300 if len(panels) == 1 else 150
    return chart(title, {"vconcat": [{"layer": each, "width": _WIDTH, "height": height} for each in panels]}, subtitle)


def _time_name(series: Series) -> str:
    return series.time_name or "Row"


def series_plot(series: Series, names: list[str], values: Matrix, title: str = "") -> Spec:
    shown = names[:_MOST_SERIES]
    panels = [[_line(series.times, _time_name(series), values[:, j], name)] for j, name in enumerate(shown)]
    title = title or (f"{names[0]} over time" if len(names) == 1 else "The series over time")
    return _stacked(title, panels, first_of(_MOST_SERIES, len(names), "variables"))


def path_plot(y: Vector) -> Spec:
    return _stacked("A simulated path", [[_line(lambda positions: Column("integer", positions + 1), "t", y, "y")]])


def fan_plot(series: Series, names: list[str], history: Matrix, means: Matrix, errors: Matrix, level: float) -> Spec:
    """The latest history, and the forecasts with bands that open from its last value."""
    first, panels = max(0, series.n - max(60, 5 * len(means))), []
    ahead = np.unique(np.linspace(0, len(means), _WIDTH).round().astype(np.int64))
    labels = series.times(series.n - 1 + ahead).labels()
    x, levels = time_axis("time", _time_name(series), labels), [level, 0.5] if level > 0.5 else [level]
    for j, name in enumerate(names[:_MOST_SERIES]):
        mean, error = np.append(history[-1, j], means[:, j])[ahead], np.append(0.0, errors[:, j])[ahead]
        bands = [
            layer(
                {"type": "area", "color": ACCENT, "opacity": 0.18},
                data(time=labels, low=mean - z * error, high=mean + z * error),
                x=x,
                y=quantity("low", name),
                y2={"field": "high"},
            )
            for z in (critical_value(each, None) for each in levels)
        ]
        center = layer(_LINE | {"color": ACCENT}, data(time=labels, value=mean), x=x, y=quantity("value", name))
        panels.append([*bands, _line(series.times, _time_name(series), history[first:, j], name, first), center])
    notes = [f"After {series.label(series.n - 1)}", f"Bands: {' and '.join(map(percent, levels[::-1]))}"]
    notes.append(first_of(_MOST_SERIES, len(names), "variables"))
    title = f"Forecast of {names[0]}" if len(names) == 1 else "Forecasts"
    return _stacked(title, panels, ". ".join(filter(None, notes)))


def errors_plot(series: Series, first: int, names: list[str], errors: Matrix, title: str) -> Spec:
    """A line for each model, from the period at position `first`."""
    lines, shown = [reference_line("y", 0)], names[: len(PALETTE)]
    color = category("model", "Model", scale={"domain": shown})
    for j, name in enumerate(shown):
        line = _line(series.times, _time_name(series), errors[:, j], "Actual less forecast", first)
        points = {"values": [point | {"model": name} for point in line["data"]["values"]]}
        lines.append(layer(_LINE | {"point": len(errors) <= 60}, points, **line["encoding"], color=color))
    return chart(title, {"layer": lines}, first_of(len(shown), len(names), "models"))


def _stems(steps: np.ndarray, step_name: str, values: Vector, title: str, domain: list[int] | None = None) -> Spec:
    x = quantity("step", step_name, axis={"format": "d", "tickMinStep": 1, "grid": False})
    return layer(
        {"type": "rule", "color": MAIN, "size": float(np.clip(200 / max(len(steps), 1), 1, 5))},
        data(step=steps, value=values),
        x=x | {"scale": {"zero": False, "nice": False, "padding": 10}},
        y=quantity("value", title) | {"scale": {"domain": domain} if domain else {}},
        y2={"datum": 0},
    )


def correlogram(correlations: pa.Table, title: str, n: int | None = None, level: float = 0.95) -> Spec:
    """With `n`, dashed lines show how far the correlations of that many values of white noise stray."""
    shown, panels = correlations.slice(1, _MOST_LAGS), []
    margins = [] if n is None else [sign * critical_value(level, None) / np.sqrt(n) for sign in (1, -1)]
    for column, name in (("acf", "Autocorrelation"), ("pacf", "Partial autocorrelation")):
        stems = _stems(shown["lag"].to_numpy(), "Lag", shown[column].to_numpy(), name)
        panels.append([stems, *(reference_line("y", margin, ACCENT) for margin in margins)])
    notes = [f"Dashed: the {percent(level)} band of white noise" if margins else ""]
    notes.append(first_of(_MOST_LAGS, len(correlations) - 1, "lags"))
    return _stacked(title, panels, ". ".join(filter(None, notes)))


def response_plot(responses: Vector) -> Spec:
    shown = responses[:_MOST_LAGS]
    stems = _stems(np.arange(len(shown)), "Periods after the shock", shown, "Response of y")
    return _stacked("Response to a shock of 1", [[stems]], first_of(_MOST_LAGS, len(responses), "periods"))


def var_responses_plot(names: list[str], responses: Cube) -> Spec:
    """A row for each response and a column for each impulse."""
    shown, steps = names[:_MOST_SERIES], np.unique(np.linspace(0, len(responses) - 1, 101).round().astype(np.int64))
    x = quantity("step", "Periods after the shock", axis={"format": "d", "tickMinStep": 1}, scale={"nice": False})

    def panel(response: int, impulse: int) -> Spec:
        points = data(step=steps, value=responses[steps, response, impulse])
        line = layer(_LINE | {"point": len(steps) == 1}, points, x=x, y=quantity("value", shown[response]))
        title = {"text": f"Shock to {shown[impulse]}", "fontSize": 12, "fontWeight": "normal", "anchor": "middle"}
        return {"title": title, "layer": [reference_line("y", 0), line], "width": 200, "height": 130}

    rows = [
        {"hconcat": [panel(i, j) for j in range(len(shown))], "resolve": {"scale": {"y": "shared"}}}
        for i in range(len(shown))
    ]
    notes = ["Orthogonal shocks of one standard deviation", first_of(_MOST_SERIES, len(names), "variables")]
    return chart("Impulse responses", {"vconcat": rows}, ". ".join(filter(None, notes)))


def roots_plot(roots: pa.Table, of: str) -> Spec:
    """The inverse roots and the unit circle."""
    reach = 1.1 * np.nanmax(np.append(roots["modulus"].to_numpy(), 1.0))
    scale = {"domain": [-reach, reach], "nice": False}
    axes = {"x": quantity("real", "Real part", scale=scale), "y": quantity("imaginary", "Imaginary part", scale=scale)}
    angles = np.linspace(0, 2 * np.pi, 73)
    ring = data(real=np.cos(angles), imaginary=np.sin(angles), angle=angles)
    circle = layer(_LINE | {"color": MUTED}, ring, **axes, order={"field": "angle", "type": "quantitative"})
    if "part" in roots.column_names:
        parts = category("part", "Part", scale={"domain": ["ar", "ma"]})
        axes |= {"color": parts, "shape": parts}
    points = layer({"type": "point", "size": 60, "filled": True, "opacity": 0.9}, {"values": roots.to_pylist()}, **axes)
    body = {"layer": [circle, points], "width": 300, "height": 300}
    return chart(f"Inverse roots of {of}", body, "" if len(roots) else "The model has none")
