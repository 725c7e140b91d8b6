"""The tables of `bench.causal`, and other packages' way to analyze them. This imports nothing of estimand.

`python -m bench.causal_peers NAME` prints that peer's time in seconds and its estimate.
"""

import json
import sys
import time
import warnings
from typing import Any

import numpy as np
import pandas as pd

INDEX = {"entity": "id", "time": "t"}
DONORS, BEFORE, AFTER = 200, 30, 10


def threshold() -> pd.DataFrame:
    random = np.random.default_rng(1)
    x = 2 * random.beta(2, 4, 1_000_000) - 0.8
    return pd.DataFrame({"x": x, "y": random.normal(np.sin(3 * x) + (x >= 0) * (0.5 + x**2))})


def adoption(entities: int = 50_000) -> pd.DataFrame:
    """Ten periods. Half of the entities adopt, in seven cohorts."""
    random = np.random.default_rng(2)
    id, t = np.divmod(np.arange(10 * entities), 10)
    x = random.normal(size=entities)
    g = np.where(random.normal(x / 2) > 0, random.integers(2, 9, entities), 0)[id]
    w = (g > 0) & (t >= g)
    return pd.DataFrame({"id": id, "t": t, "g": g, "w": w * 1, "x": x[id], "y": random.normal(x[id] * t / 5 + w)})


def donors() -> pd.DataFrame:
    """Three common factors. The last entity is treated."""
    random = np.random.default_rng(3)
    y = random.normal(random.normal(size=(DONORS + 1, 3)) @ random.normal(size=(3, BEFORE + AFTER)).cumsum(axis=1))
    id, t = np.divmod(np.arange(y.size), BEFORE + AFTER)
    w = (id == DONORS) & (t >= BEFORE)
    return pd.DataFrame({"id": id, "t": t, "w": w * 1, "y": y.ravel() + 3 * w})


TABLES = {table.__name__: table for table in (threshold, adoption, donors)}


def rdrobust(table: pd.DataFrame) -> Any:
    import rdrobust

    return rdrobust.rdrobust(table.y, table.x).coef.iat[2, 0]


def diff_diff_callaway(table: pd.DataFrame) -> Any:
    from diff_diff import CallawaySantAnna

    estimator = CallawaySantAnna(estimation_method="dr", base_period="universal")
    return estimator.fit(table, "y", "id", "t", "g", covariates=["x"]).overall_att


def diff_diff_synthetic(table: pd.DataFrame) -> Any:
    from diff_diff import SyntheticDiD

    estimator = SyntheticDiD(variance_method="placebo", n_bootstrap=DONORS, seed=1)
    table = table.assign(treated=1 * (table.id == DONORS))
    return estimator.fit(table, "y", "treated", "id", "t", post_periods=list(range(BEFORE, BEFORE + AFTER))).att


def synthdid_classic(table: pd.DataFrame) -> Any:
    from synthdid import sc_estimate

    y = table.y.to_numpy().reshape(DONORS + 1, -1)
    for donor in range(DONORS):
        sc_estimate(np.roll(y[:DONORS], -1 - donor, axis=0), DONORS - 1, BEFORE)
    return sc_estimate(y, DONORS, BEFORE)


def main(name: str) -> None:
    """A peer that takes under ten seconds is timed again, once its imports and its compilation are done."""
    peers = {rdrobust: threshold, diff_diff_callaway: adoption, diff_diff_synthetic: donors, synthdid_classic: donors}
    peer = next(each for each in peers if each.__name__ == name)
    table = peers[peer]()
    warnings.simplefilter("ignore")
    for _ in range(2):
        start = time.perf_counter()
        estimate = float(peer(table))
        if (taken := time.perf_counter() - start) > 10:
            break
    print(json.dumps([taken, estimate]))


if __name__ == "__main__":
    main(sys.argv[1])
