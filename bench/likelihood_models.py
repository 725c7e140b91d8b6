"""`negbin`, `multinomial` and `ordered` beside their peers: `python -m bench.likelihood_models [METHOD ...]`.

Each side fits a table that is already in memory and computes standard errors. Ours is the median of three runs, and the
peer, which takes far longer, runs once. fixest runs if RSCRIPT names an Rscript.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from bench.harness import Session, claim, seconds
from bench.tables import TEN_REGRESSORS, cross_section, workers_and_firms

_FENEGBIN = """
d <- data.frame(matrix(readBin(commandArgs(TRUE), numeric(), 5e6), ncol = 5))
names(d) <- c("count", "x0", "x1", "worker", "firm")
d[c(1, 4, 5)] <- lapply(d[c(1, 4, 5)], as.integer)
fixest::setFixest_nthreads(parallel::detectCores())
seconds <- system.time(fit <- fixest::fenegbin(count ~ x0 + x1 | worker + firm, d, vcov = "iid", notes = FALSE))
cat(sprintf("%.17g", c(seconds[["elapsed"]], coef(fit)[1:2], 1 / fit$theta)))
"""
Peer = tuple[float, np.ndarray]
"""Seconds and estimates."""


def overdispersed_counts(rows: int) -> pd.DataFrame:
    table, random = workers_and_firms(rows), np.random.default_rng(15)
    mean = np.exp(1 + table["y"] / 5)
    return table.assign(count=random.negative_binomial(2, 2 / (2 + mean)))[["count", "x0", "x1", "worker", "firm"]]


def graded(rows: int) -> pd.DataFrame:
    """Ten regressors, and a `grade` with five levels."""
    table = cross_section(rows)
    return table.assign(grade=np.digitize(table["y"], [-1.5, -0.5, 0.5, 1.5])).filter(regex=r"x\d|grade")


def fenegbin(table: pd.DataFrame) -> Peer:
    with tempfile.TemporaryDirectory() as folder:
        table.to_numpy(float).T.tofile(values := Path(folder, "values"))
        (script := Path(folder, "peer.R")).write_text(_FENEGBIN)
        command = [os.environ["RSCRIPT"], str(script), str(values)]
        elapsed, *estimates = map(float, subprocess.run(command, capture_output=True, check=True).stdout.split())
    return elapsed, np.array(estimates)


def mnlogit(table: pd.DataFrame) -> Peer:
    import statsmodels.api as sm

    start = time.perf_counter()
    fit = sm.MNLogit(table["grade"].to_numpy(), sm.add_constant(table.drop(columns="grade").to_numpy())).fit(disp=0)
    assert np.isfinite(fit.bse).all()
    return time.perf_counter() - start, fit.params.T.ravel()


def ordered_model(table: pd.DataFrame) -> Peer:
    """By L-BFGS, since its default of Nelder-Mead is a search without derivatives."""
    from statsmodels.miscmodels.ordinal_model import OrderedModel

    start = time.perf_counter()
    model = OrderedModel(table["grade"].to_numpy(), table.drop(columns="grade").to_numpy(), distr="logit")
    fit = model.fit(method="lbfgs", disp=0)
    assert np.isfinite(fit.bse).all()
    return time.perf_counter() - start, np.r_[model.transform_threshold_params(fit.params)[1:-1], fit.params[:10]]


CONTESTS: dict[str, tuple[Callable[[], pd.DataFrame], str, Callable[[pd.DataFrame], Peer], float]] = {
    "negbin": (lambda: overdispersed_counts(1_000_000), "count ~ x0 + x1 | worker + firm", fenegbin, 2),
    "multinomial": (lambda: graded(500_000), f"grade ~ {TEN_REGRESSORS}", mnlogit, 5),
    "ordered": (lambda: graded(500_000), f"grade ~ {TEN_REGRESSORS}", ordered_model, 5),
}
"""The table, the formula, the peer, and how many times faster than the peer the method is to be."""


def race(method: str) -> bool:
    make_table, formula, peer, target = CONTESTS[method]
    session, table = Session(), make_table()
    request = {"method": method, "dataset": session.upload(table), "formula": formula}
    own = seconds(lambda: session.submit(request))
    claim(f"{method} on {len(table):,} rows", own, unit=" s")
    if peer is fenegbin and "RSCRIPT" not in os.environ:
        return True
    theirs, estimates = peer(table)
    gap = np.abs(session.submit(request).column("estimate") - estimates).max()
    agrees = claim(f"largest difference from the estimates of {peer.__name__}", gap, at_most=1e-3)
    return claim(f"times faster than {peer.__name__} ({theirs:.1f} s)", theirs / own, at_least=target) and agrees


if __name__ == "__main__":
    met = [race(method) for method in sys.argv[1:] or CONTESTS]
    sys.exit(not all(met))
