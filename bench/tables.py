"""Seeded tables for the benchmarks."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

TEN_REGRESSORS = " + ".join(f"x{j}" for j in range(10))


def cross_section(rows: int, regressors: int = 10) -> pd.DataFrame:
    """Correlated `x0`, `x1`, …; a heteroskedastic `y`, a binary `event`, 50 values of `state`, `lat` and `lon`."""
    random = np.random.default_rng(11)
    common = random.normal(scale=0.5, size=rows)
    columns = {f"x{j}": common + random.normal(size=rows) for j in range(regressors)}
    index = sum((0.5 - 0.1 * j) * columns[f"x{j}"] for j in range(min(regressors, 10)))
    columns["y"] = index + random.normal(scale=1 + np.abs(columns["x0"]) / 2)
    columns["event"] = (random.logistic(index) > 0).astype(np.int64)
    places = {"state": random.integers(0, 50, rows), "lat": random.uniform(25, 49, rows)}
    return pd.DataFrame(columns | places | {"lon": random.uniform(-125, -67, rows)})


def workers_and_firms(rows: int, well_connected: bool = True) -> pd.DataFrame:
    """Ten years for each `worker`, at a random `firm` or else the one next to last year's; `y` and `count`."""
    random = np.random.default_rng(12)
    worker, year = np.divmod(np.arange(rows), 10)
    firms = max(rows // 230, 2)
    ids = {"worker": worker, "firm": random.integers(0, firms, rows) if well_connected else np.arange(rows) % firms}
    ids["year"] = year
    effects = sum(random.normal(size=codes.max() + 1)[codes] for codes in ids.values())
    x0, x1 = random.normal(effects / 5), random.normal(size=rows)
    outcomes = {
        "y": random.normal(x0 + x1 / 20 + effects),
        "count": random.poisson(np.exp(1 + (x0 + effects) / 5 + x1 / 20)),
    }
    return pd.DataFrame(ids | {"x0": x0, "x1": x1} | outcomes)


def autoregressive_panel(firms: int, years: int = 10) -> pd.DataFrame:
    """`y` is half its lag, plus `x0` and an effect of the `firm`, by `year`."""
    random = np.random.default_rng(13)
    x0 = random.normal(size=(firms, years))
    y = lfilter([1], [1, -0.5], random.normal(x0 + random.normal(size=(firms, 1))), axis=1)
    firm, year = np.divmod(np.arange(firms * years), years)
    return pd.DataFrame({"firm": firm, "year": year, "x0": x0.ravel(), "y": y.ravel()})


def arma_series(periods: int) -> pd.DataFrame:
    """An ARMA(2, 2) `y` at the times `t`."""
    shocks = np.random.default_rng(14).normal(size=periods)
    return pd.DataFrame({"t": np.arange(periods), "y": 1 + lfilter([1, 0.4, 0.3], [1, -0.9, 0.4], shocks)})


def products(groups: int, rows: int) -> pd.DataFrame:
    x0, x1, errors = np.random.default_rng(0).normal(size=(3, groups * rows))
    keys = {"product": np.repeat(np.arange(groups), rows)}
    return pd.DataFrame(keys | {"y": 1 - x0 + 0.2 * x1 + errors, "x0": x0, "x1": x1})
