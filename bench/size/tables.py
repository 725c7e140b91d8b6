"""Simulated tables in which `x` has no effect on `y`."""

from collections.abc import Callable

import numpy as np
from scipy.signal import lfilter

from bench.size import Table

Draw = Callable[[np.random.Generator], Table]
PANEL = {"entity": "unit", "time": "t"}


def cluster(*columns: str, kind: str = "cluster") -> dict[str, object]:
    return {"type": kind, "by": list(columns)}


def autoregressive(random: np.random.Generator, rho: float, *shape: int) -> np.ndarray:
    """AR(1) series along the last axis. Unless they are random walks, they start from their stationary distribution."""
    shocks = random.normal(size=shape)
    shocks[..., 0] /= np.sqrt(1 - rho**2) if rho < 1 else 1
    return np.asarray(lfilter([1], [1, -rho], shocks))


def long_panel(**columns: np.ndarray) -> Table:
    """From matrices with a row for each `unit` and a column for each period `t`."""
    matrices = np.broadcast_arrays(*columns.values())
    unit, t = np.indices(matrices[0].shape)
    return {name: matrix.ravel() for name, matrix in zip([*columns, "unit", "t"], [*matrices, unit, t], strict=True)}


def cross_section(
    rows: int, distribution: str = "normal", spread: Callable[[np.ndarray], np.ndarray] = np.ones_like
) -> Draw:
    """The error's standard deviation is `spread(x)`. `z1` to `z4` are irrelevant."""

    def draw(random: np.random.Generator) -> Table:
        x = getattr(random, distribution)(size=rows)
        controls = {f"z{j}": random.normal(size=rows) for j in range(1, 5)}
        return {"x": x, "y": random.normal(scale=spread(x)), **controls}

    return draw


def grouped(sizes: np.ndarray, of_x: float, of_error: float, treated: int | None = None) -> Draw:
    """Shuffled rows, with these shares of the variances common to a `group`. Each group has four `subgroup`s."""
    group = np.repeat(np.arange(len(sizes)), sizes)

    def draw(random: np.random.Generator) -> Table:
        x, y = (
            random.normal(np.sqrt(share) * random.normal(size=len(sizes))[group], np.sqrt(1 - share))
            for share in (of_x, of_error)
        )
        x = x if treated is None else 1.0 * (random.permutation(len(sizes)) < treated)[group]
        columns = {"group": group, "subgroup": 4 * group + np.arange(len(group)) % 4, "x": x, "y": y}
        order = random.permutation(len(group))
        return {name: values[order] for name, values in columns.items()}

    return draw


def series(periods: int, of_x: float, of_error: float, trend: float = 0.0) -> Draw:
    """Two independent AR(1) series, each with this slope over the periods `t`."""

    def draw(random: np.random.Generator) -> Table:
        t = np.arange(periods)
        x, y = (autoregressive(random, rho, periods) + trend * t for rho in (of_x, of_error))
        return {"t": t, "x": x, "y": y}

    return draw


def panel(units: int, periods: int, rho: float = 0.0, effects: float = 1.0, shocks: float = 0.0) -> Draw:
    """x and y are independent sums of an AR(1), an effect of the unit and a shock of the period, at these scales."""

    def draw(random: np.random.Generator) -> Table:
        x, y = (
            autoregressive(random, rho, units, periods)
            + random.normal(scale=effects, size=(units, 1))
            + random.normal(scale=shocks, size=periods)
            for _ in range(2)
        )
        return long_panel(x=x, y=y)

    return draw


def policy(units: int, periods: int, treated: int, rho: float) -> Draw:
    """`x` switches on halfway for the treated units, and `y` is AR(1)."""
    x = 1.0 * np.outer(np.arange(units) < treated, np.arange(periods) >= periods // 2)
    return lambda random: long_panel(x=x, y=autoregressive(random, rho, units, periods))
