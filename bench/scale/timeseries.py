"""How the time and the memory of the time-series methods grow with the series' length."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bench.harness import Session, claim, peak_bytes, seconds
from bench.tables import arma_series
from estimation.models.timeseries.garch.likelihood import garch_path

PERIODS = 20_000
ARMA = {"variable": "y", "order": [2, 0, 2]}
MODELS = {"arma": {"method": "arima", "order": [2, 0, 2]}, "var": {"method": "var", "variables": ["y", "x"]}}
JOBS: dict[str, tuple[str, dict[str, Any]]] = {
    "ARMA(2, 2)": ("arima", ARMA),
    "ARMA(2, 2) with holes": ("arima", ARMA | {"where": "seen"}),
    "seasonal ARIMA with a regressor": ("arima", ARMA | {"seasonal": [1, 0, 0, 12], "regressors": ["x"]}),
    "garch": ("garch", {"variable": "returns"}),
    "var": ("var", {"variables": ["y", "x", "returns"], "lags": "bic", "replications": 0}),
    "ets": ("ets", {"variable": "y", "model": "ANA", "season": 12}),
    "stl": ("stl", {"variable": "y", "season": [24, 168]}),
    "vecm": ("vecm", {"variables": ["y", "x", "returns"], "lags": 2}),
    "local_projection": ("local_projection", {"variable": "y", "shock": "x"}),
    "autocorrelation": ("autocorrelation", {"variable": "y"}),
    "unit_root": ("unit_root", {"variable": "y", "lags": 12}),
    "diebold_mariano": ("diebold_mariano", {"errors": ["y", "x"], "horizon": 4}),
    "backtest": ("backtest", {"variable": "y", "models": MODELS, "origins": 4}),
}


def series(periods: int) -> pd.DataFrame:
    """Adds white noise `x`, GARCH(1, 1) `returns`, and `seen`, which is false in one period of a hundred."""
    random = np.random.default_rng(15)
    x, shocks = random.normal(size=(2, periods))
    variances = garch_path(0.05, np.array([0.1]), np.array([0.85]), np.ones(1), np.ones(1), shocks)
    return arma_series(periods).assign(x=x, returns=shocks * np.sqrt(variances), seen=random.random(periods) > 0.01)


def growth(session: Session) -> None:
    datasets = [session.upload(series(periods)) for periods in (PERIODS, 10 * PERIODS)]
    for what, (method, fields) in JOBS.items():
        runs = [partial(session.run, method, dataset, index={"time": "t"}, **fields) for dataset in datasets]
        short, long = map(seconds, runs)
        claim(f"{what}, time at ten times {PERIODS:,} periods ({short:.3f} s, {long:.3f} s)", long / short, at_most=12)
        small, large = map(peak_bytes, runs)
        claim(f"{what}, memory at ten times the periods ({large / 1e6:.0f} MB)", large / small, at_most=12)


if __name__ == "__main__":
    growth(Session())
