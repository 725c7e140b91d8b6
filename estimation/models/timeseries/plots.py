"""The plots of the time-series methods."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pyarrow as pa

from estimation.language.column import Column
from estimation.models.timeseries.history import History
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
    evenly_spaced,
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


def _outline(values: Vector) -> Indices:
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
    shown = _outline(values)
    labels = times(shown + first).labels()
    points = data(time=labels, value=values[shown])
    return layer(_LINE | {"color": color}, points, x=time_axis("time", time_name, labels), y=quantity("value", title))


def _band(x: Spec, title: str, color: str = ACCENT, **columns: Sequence[object] | np.ndarray) -> Spec:
    """The area between the columns `low` and `high`."""
    mark = {"type": "area", "color": color, "opacity": 0.18}
    return layer(mark, data(**columns), x=x, y=quantity("low", title), y2={"field": "high"})


def _sentences(*notes: str) -> str:
    return ". ".join(filter(None, notes))


def _stacked(title: str, panels: Sequence[list[Spec]], subtitle: str = "") -> Spec:
    height = 300 if len(panels) == 1 else 150 if len(panels) <= 3 else 110
    return chart(title, {"vconcat": [{"layer": each, "width": _WIDTH, "height": height} for each in panels]}, subtitle)


def _time_name(series: Series | History) -> str:
    return series.time_name or "Row"


def series_plot(series: Series, names: list[str], values: Matrix, title: str = "") -> Spec:
    shown = names[:_MOST_SERIES]
    panels = [[_line(series.plot_times, _time_name(series), values[:, j], name)] for j, name in enumerate(shown)]
    title = title or (f"{names[0]} over time" if len(names) == 1 else "The series over time")
    return _stacked(title, panels, first_of(_MOST_SERIES, len(names), "variables"))


def path_plot(y: Vector) -> Spec:
    return _stacked("A simulated path", [[_line(lambda positions: Column("integer", positions + 1), "t", y, "y")]])


def components_plot(series: Series, components: Mapping[str, Vector], title: str) -> Spec:
    """A panel for each component, each on its own scale."""
    lines = [_line(series.plot_times, _time_name(series), values, name) for name, values in components.items()]
    return _stacked(title, [[line] for line in lines])


def fan_plot(history: History, means: Matrix, bands: Mapping[float, tuple[Matrix, Matrix]]) -> Spec:
    """The latest history, and the forecasts with a band for each level that opens from its last value."""
    n, names, panels = len(history.values), history.names, []
    first, ahead = max(0, n - max(60, 5 * len(means))), evenly_spaced(len(means) + 1, _WIDTH)
    labels = history.plot_times(n - 1 + ahead).labels()
    x = time_axis("time", _time_name(history), labels)
    for j, name in enumerate(names[:_MOST_SERIES]):

        def path(values: Matrix, j: int = j) -> Vector:
            return np.append(history.values[-1, j], values[:, j])[ahead]

        areas = [_band(x, name, time=labels, low=path(low), high=path(high)) for low, high in bands.values()]
        center = layer(_LINE | {"color": ACCENT}, data(time=labels, value=path(means)), x=x, y=quantity("value", name))
        past = _line(history.plot_times, _time_name(history), history.values[first:, j], name, first)
        panels.append([*areas, past, center])
    subtitle = _sentences(
        f"After {history.last_label}",
        f"Bands: {' and '.join(map(percent, sorted(bands)))}" if bands else "",
        first_of(_MOST_SERIES, len(names), "variables"),
    )
    return _stacked(f"Forecast of {names[0]}" if len(names) == 1 else "Forecasts", panels, subtitle)


def errors_plot(series: Series, positions: Indices, names: list[str], errors: Matrix, title: str) -> Spec:
    """A line for each model, over the periods at these positions."""
    lines, shown = [reference_line("y", 0)], names[: len(PALETTE)]
    color = category("model", "Model", scale={"domain": shown})
    for j, name in enumerate(shown):
        line = _line(
            lambda rows: series.plot_times(positions[rows]), _time_name(series), errors[:, j], "Actual minus forecast"
        )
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
    """With `n`, dashed lines show the band ±z/√n of the correlations of white noise."""
    shown, panels = correlations.slice(1, _MOST_LAGS), []
    margins = [] if n is None else [sign * critical_value(level, None) / np.sqrt(n) for sign in (1, -1)]
    for column, name in (("acf", "Autocorrelation"), ("pacf", "Partial autocorrelation")):
        stems = _stems(shown["lag"].to_numpy(), "Lag", shown[column].to_numpy(), name)
        panels.append([stems, *(reference_line("y", margin, ACCENT) for margin in margins)])
    band = f"Dashed: the {percent(level)} band of white noise" if margins else ""
    return _stacked(title, panels, _sentences(band, first_of(_MOST_LAGS, len(correlations) - 1, "lags")))


def response_plot(responses: Vector) -> Spec:
    shown = responses[:_MOST_LAGS]
    stems = _stems(np.arange(len(shown)), "Periods after the shock", shown, "Response of y")
    return _stacked("Response to a shock of 1", [[stems]], first_of(_MOST_LAGS, len(responses), "periods"))


def _horizon_axis(title: str) -> Spec:
    return quantity("step", title, axis={"format": "d", "tickMinStep": 1}, scale={"nice": False})


def _response_layers(title: str, response: Vector, low: Vector, high: Vector) -> list[Spec]:
    """A response by horizon, in its band where it has one."""
    steps, x = evenly_spaced(len(response), 101), _horizon_axis("Periods after the shock")
    points = data(step=steps, value=response[steps])
    line = layer(_LINE | {"point": len(steps) == 1}, points, x=x, y=quantity("value", title))
    bands = [_band(x, title, MAIN, step=steps, low=low[steps], high=high[steps])] if np.isfinite(low).any() else []
    return [reference_line("y", 0), *bands, line]


def projection_plot(variable: str, shock: str, response: Vector, low: Vector, high: Vector, level: float) -> Spec:
    layers = _response_layers(variable, response, low, high)
    return chart(f"Response of {variable} to {shock}", {"layer": layers}, f"Local projections. Band: {percent(level)}")


def var_responses_plot(names: list[str], responses: Cube, low: Cube, high: Cube, level: float) -> Spec:
    """A row for each response and a column for each impulse."""
    shown = names[:_MOST_SERIES]

    def panel(response: int, impulse: int) -> Spec:
        layers = _response_layers(shown[response], *(each[:, response, impulse] for each in (responses, low, high)))
        title = {"text": f"Shock to {shown[impulse]}", "fontSize": 12, "fontWeight": "normal", "anchor": "middle"}
        return {"title": title, "layer": layers, "width": 200, "height": 130}

    rows = [
        {"hconcat": [panel(i, j) for j in range(len(shown))], "resolve": {"scale": {"y": "shared"}}}
        for i in range(len(shown))
    ]
    subtitle = _sentences(
        "Orthogonal shocks of one standard deviation",
        f"Bands: {percent(level)}, by the bootstrap" if np.isfinite(low).any() else "",
        first_of(_MOST_SERIES, len(names), "variables"),
    )
    return chart("Impulse responses", {"vconcat": rows}, subtitle)


def variance_shares_plot(names: list[str], shares: Cube) -> Spec:
    """For each variable, a stacked bar of the shocks' shares at each horizon."""
    shocks, panels = names[: len(PALETTE)], []
    step, shock = (each.ravel() for each in np.meshgrid(evenly_spaced(len(shares), 24), np.arange(len(shocks))))
    x = {"field": "step", "type": "ordinal", "title": "Periods ahead", "axis": {"labelAngle": 0}}
    color = category("shock", "Shock to", scale={"domain": shocks})
    for j, name in enumerate(names[:_MOST_SERIES]):
        bars = data(step=step + 1, shock=[shocks[each] for each in shock], share=shares[step, j, shock])
        y = quantity("share", name, scale={"domain": [0, 1]}, axis={"format": ".0%", "tickCount": 4})
        panels.append([layer("bar", bars, x=x, y=y, color=color)])
    return _stacked(
        "Shares in the variance of the forecast errors", panels, first_of(_MOST_SERIES, len(names), "variables")
    )


def ranks_plot(trace: Vector, critical: Vector) -> Spec:
    """Johansen's trace statistic for each rank, against its critical value."""
    values = data(rank=np.arange(len(trace)), trace=trace, critical=critical)
    x = {"field": "rank", "type": "ordinal", "title": "Rank under the null", "axis": {"labelAngle": 0}}
    bars = layer({"type": "bar", "width": {"band": 0.6}}, values, x=x, y=quantity("trace", "Trace statistic", scale={}))
    mark = {"type": "tick", "color": ACCENT, "thickness": 2, "size": 400 / len(trace)}
    ticks = layer(mark, values, x=x, y=quantity("critical", "Trace statistic", scale={}))
    return chart(
        "Tests of the cointegration rank", {"layer": [bars, ticks]}, "A bar above its line rejects that rank at 5%"
    )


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
