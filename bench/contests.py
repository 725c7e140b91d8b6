"""What the race runs: a table, the request that is timed, and the packages that do the same work."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import pandas as pd

from bench import peers
from bench.tables import TEN_REGRESSORS, arma_series, autoregressive_panel, cross_section, products, workers_and_firms

Json = dict[str, Any]

LINEAR, BINARY = f"y ~ {TEN_REGRESSORS}", f"event ~ {TEN_REGRESSORS}"
EFFECTS, COUNTS = (f"{outcome} ~ x0 + x1 | worker + firm + year" for outcome in ("y", "count"))
SLOPES = "x0 + x1 | worker + firm[year]"
BY_WORKER, BY_STATE = ({"type": "cluster", "by": [column]} for column in ("worker", "state"))


@dataclass(frozen=True)
class Contest:
    table: Callable[[], pd.DataFrame]
    request: Json
    target: float
    """The fastest peer's time over the job's."""
    in_python: dict[str, Callable[[pd.DataFrame], float | None]] = field(default_factory=dict)
    in_r: dict[str, str] = field(default_factory=dict)
    """A package, and a call on the data frame `d`. Like a Python peer, it gives its estimate of `term`, or none."""
    term: str = "x0"
    fit: Json | None = None
    """A job that runs first, untimed, and that `request` works on."""


def _fixest(function: str, formula: str, more: str) -> dict[str, str]:
    return {"fixest": f"summary({function}({formula}, d, {more}))$coeftable['x0', 'Estimate']"}


def _fixed_effects_peers(
    function: str, formula: str, lsmr_only: bool = False
) -> dict[str, Callable[[pd.DataFrame], float | None]]:
    fit = partial(peers.pyfixest, function, formula, {"CRV1": "worker"})
    return ({} if lsmr_only else {"pyfixest": fit}) | {
        "pyfixest with LSMR": partial(fit, lsmr=True),
        "fereg": partial(peers.fereg, function, formula, vcov={"CRV1": "worker"}),
    }


CONTESTS = {
    "ols": Contest(
        partial(cross_section, 1_000_000),
        {"method": "ols", "formula": LINEAR, "vcov": "hc1"},
        4,
        {
            "fereg": partial(peers.fereg, "feols", LINEAR, vcov="HC1"),
            "statsmodels": peers.statsmodels_ols,
            "pyfixest": partial(peers.pyfixest, "feols", LINEAR, "HC1"),
        },
        _fixest("feols", LINEAR, "vcov = 'hc1'"),
    ),
    "effects": Contest(
        partial(workers_and_firms, 1_000_000),
        {"method": "ols", "formula": EFFECTS, "vcov": BY_WORKER},
        2,
        _fixed_effects_peers("feols", EFFECTS),
        _fixest("feols", EFFECTS, "cluster = 'worker'"),
    ),
    "groups": Contest(
        partial(products, 5_000, 200),
        {"method": "ols", "formula": "y ~ x0 + x1", "by": ["product"]},
        1,
        {"polars-ols": peers.polars_ols_by_product},
    ),
    "slopes": Contest(
        partial(workers_and_firms, 1_000_000),
        {"method": "ols", "formula": f"y ~ {SLOPES}", "vcov": BY_WORKER},
        2,
        in_r=_fixest("feols", f"y ~ {SLOPES}", "cluster = 'worker'"),
    ),
    "slopes-poisson": Contest(
        partial(workers_and_firms, 1_000_000),
        {"method": "poisson", "formula": f"count ~ {SLOPES}", "vcov": BY_WORKER},
        2,
        in_r=_fixest("fepois", f"count ~ {SLOPES}", "cluster = 'worker'"),
    ),
    "quantile": Contest(
        partial(cross_section, 500_000),
        {"method": "quantile", "formula": LINEAR},
        3,
        in_r={"quantreg": f"coef(summary(rq({LINEAR}, data = d, method = 'pfn'), se = 'ker'))['x0', 1]"},
    ),
    "effects-hard": Contest(
        partial(workers_and_firms, 1_000_000, well_connected=False),
        {"method": "ols", "formula": EFFECTS, "vcov": BY_WORKER},
        1.5,
        _fixed_effects_peers("feols", EFFECTS, lsmr_only=True),
        _fixest("feols", EFFECTS, "cluster = 'worker'"),
    ),
    "conley": Contest(
        partial(cross_section, 200_000),
        {
            "method": "ols",
            "formula": LINEAR,
            "vcov": {"type": "conley", "latitude": "lat", "longitude": "lon", "cutoff_km": 100},
        },
        8,
        {"a SciPy k-d tree": peers.tree_conley},
        _fixest("feols", LINEAR, "vcov = conley(100, distance = 'spherical') ~ lat + lon"),
    ),
    "logit": Contest(
        partial(cross_section, 1_000_000),
        {"method": "logit", "formula": BINARY},
        7,
        {
            "statsmodels": peers.statsmodels_logit,
            "glum": peers.glum_logit,
            "fereg": partial(peers.fereg, "feglm", BINARY, family="logit"),
        },
        _fixest("feglm", BINARY, "family = binomial"),
    ),
    "poisson": Contest(
        partial(workers_and_firms, 1_000_000),
        {"method": "poisson", "formula": COUNTS, "vcov": BY_WORKER},
        3,
        _fixed_effects_peers("fepois", COUNTS),
        _fixest("fepois", COUNTS, "cluster = 'worker'"),
    ),
    "arellano-bond": Contest(
        partial(autoregressive_panel, 5_000),
        {
            "method": "dynamic_panel",
            "formula": "y ~ lag(y) + x0",
            "index": {"entity": "firm", "time": "year"},
            "steps": 2,
            "time_effects": False,
        },
        20,
        in_r={
            "plm": "coef(summary(pgmm(y ~ lag(y) + x0 | lag(y, 2:99), pdata.frame(d, c('firm', 'year')), "
            "effect = 'individual', model = 'twosteps')))['x0', 1]"
        },
    ),
    "lasso": Contest(
        partial(cross_section, 20_000, regressors=300),
        {"method": "penalized", "formula": "y ~ . - event - state - lat - lon", "seed": 1},
        6,
        {"scikit-learn": peers.scikit_learn_lasso},
        {"glmnet": "{cv.glmnet(data.matrix(d[startsWith(names(d), 'x')]), d$y); NA}"},
    ),
    "arma": Contest(
        partial(arma_series, 20_000),
        {"method": "arima", "variable": "y", "order": [2, 0, 2], "index": {"time": "t"}},
        4,
        {"statsforecast": peers.statsforecast_arma},
        {"stats": "arima(d$y, order = c(2, 0, 2))$coef[1]"},
        term="ar[1]",
    ),
    "bootstrap": Contest(
        partial(cross_section, 10_000),
        {"method": "bootstrap", "replications": 9_999, "seed": 1},
        8,
        {"a NumPy loop": peers.loop_bootstrap},
        fit={"method": "ols", "formula": LINEAR},
    ),
    "wild-cluster": Contest(
        partial(cross_section, 200_000),
        {"method": "wild_cluster_test", "null": "x5 = 0", "replications": 99_999, "seed": 1},
        5,
        {"wildboottest": peers.wildboottest},
        fit={"method": "ols", "formula": LINEAR, "vcov": BY_STATE},
    ),
    "nuts": Contest(
        partial(cross_section, 5_000),
        {
            "method": "bayes",
            "family": "logit",
            "formula": BINARY,
            "priors": {"*": {"type": "normal", "sd": 2.5}},
            "seed": 1,
        },
        4,
        {"NumPyro": peers.numpyro_logit},
    ),
}
