"""Other packages' way to do each contest, on a data frame in memory. Each gives its estimate, if that is comparable.

They are imported where they are used, so that a contest needs only its own peers.
"""

from typing import Any

import numpy as np
import pandas as pd

_EARTH_KM = 6371.0088


def _design(table: pd.DataFrame) -> pd.DataFrame:
    """The ten regressors, then a constant."""
    return table[[f"x{j}" for j in range(10)]].assign(constant=1.0)


def statsmodels_ols(table: pd.DataFrame) -> float:
    from statsmodels.api import OLS

    fit = OLS(table["y"], _design(table)).fit(cov_type="HC1")
    return fit.conf_int().loc["x0"].mean()


def statsmodels_logit(table: pd.DataFrame) -> float:
    from statsmodels.api import Logit

    return Logit(table["event"], _design(table)).fit(disp=False).conf_int().loc["x0"].mean()


def pyfixest(function: str, formula: str, vcov: Any, table: pd.DataFrame, lsmr: bool = False) -> float:
    import pyfixest as package

    options = {"lean": True, "copy_data": False} | ({"demeaner": package.LsmrDemeaner()} if lsmr else {})
    return getattr(package, function)(formula, data=table, vcov=vcov, **options).coef()["x0"]


def fereg(function: str, formula: str, table: pd.DataFrame, **options: Any) -> float:
    import fereg as package

    fit = getattr(package, function)(formula, table, lean=True, copy_data=False, **options)
    return fit.coef()["x0"]


def glum_logit(table: pd.DataFrame) -> float:
    from glum import GeneralizedLinearRegressor

    regressors = _design(table).drop(columns="constant")
    unpenalized = GeneralizedLinearRegressor(alpha=0, family="binomial")
    return unpenalized.fit(regressors, table["event"], store_covariance_matrix=True).coef_[0]


def polars_ols_by_product(table: pd.DataFrame) -> None:
    import polars as pl
    import polars_ols

    regression = polars_ols.compute_least_squares("y", "x0", "x1", add_intercept=True, mode="statistics")
    pl.from_pandas(table).group_by("product").agg(regression)


def tree_conley(table: pd.DataFrame) -> float:
    """No Python package has Conley's errors, so this is a baseline: every pair within 100 km, as a sparse matrix."""
    from scipy import sparse, spatial

    x, y = _design(table).to_numpy(), table["y"].to_numpy()
    bread = np.linalg.inv(x.T @ x)
    slopes = bread @ (x.T @ y)
    influence = (y - x @ slopes)[:, None] * (x @ bread)
    north, east = np.deg2rad(table[["lat", "lon"]].to_numpy().T)
    around = np.cos(north) * np.exp(1j * east)
    tree = spatial.KDTree(np.c_[around.real, around.imag, np.sin(north)])
    first, second = tree.query_pairs(2 * np.sin(50 / _EARTH_KM), output_type="ndarray").T
    near = sparse.coo_array((np.ones(len(first)), (first, second)), (len(y), len(y)))
    variances = np.sum(influence * (influence + 2 * (near @ influence)), axis=0)
    return slopes[0] if variances[0] > 0 else np.nan


def scikit_learn_lasso(table: pd.DataFrame) -> None:
    from sklearn.linear_model import LassoCV
    from sklearn.preprocessing import StandardScaler

    x = StandardScaler().fit_transform(table.loc[:, table.columns.str.startswith("x")])
    LassoCV(eps=1e-4, cv=10, n_jobs=-1).fit(x, table["y"])


def statsforecast_arma(table: pd.DataFrame) -> float:
    from statsforecast.models import ARIMA

    model = ARIMA((2, 0, 2))
    model.fit(np.asarray(table["y"]))
    return model.model_["coef"]["ar1"]


def loop_bootstrap(table: pd.DataFrame) -> None:
    """A baseline: the normal equations of each draw of rows."""
    data, random = _design(table).assign(y=table["y"]).to_numpy().copy(order="C"), np.random.default_rng(1)
    for _ in range(9_999):
        rows = data[random.integers(0, len(data), len(data))]
        moments = rows.T @ rows
        np.linalg.solve(moments[:-1, :-1], moments[:-1, -1])


def wildboottest(table: pd.DataFrame) -> None:
    from statsmodels.api import OLS
    from wildboottest import wildboottest as package

    model = OLS(table["y"], _design(table))
    package.wildboottest(model, param="x5", cluster=table["state"], B=99_999, seed=1, show=False)


def numpyro_logit(table: pd.DataFrame) -> None:
    import numpyro
    from jax.random import key
    from numpyro.distributions import BernoulliLogits, Normal
    from numpyro.infer import MCMC, NUTS

    def logit(x: np.ndarray, event: np.ndarray) -> None:
        slopes = numpyro.sample("slopes", Normal(np.zeros(x.shape[1]), 2.5))
        numpyro.sample("event", BernoulliLogits(x @ slopes), obs=event)

    numpyro.enable_x64()
    sizes = {"num_chains": 4, "num_warmup": 1_000, "num_samples": 1_000}
    chains = MCMC(NUTS(logit), chain_method="sequential", progress_bar=False, **sizes)
    chains.run(key(1), _design(table).to_numpy(), table["event"].to_numpy())
    np.asarray(chains.get_samples()["slopes"])
