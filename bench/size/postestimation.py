"""Designs for the methods that follow a fit."""

import numpy as np

from bench.size import Design, Table
from bench.size.tables import PANEL, cluster, grouped, panel, policy

WILD = {"method": "wild_cluster_test", "null": "x = 0", "replications": 399, "seed": 1}
BY_GROUP = {"method": "ols", "formula": "y ~ x", "vcov": cluster("group")}


def instrumented(random: np.random.Generator) -> Table:
    """Twelve clusters that share parts of the instrument and of the error."""
    group = np.repeat(np.arange(12), 25)
    z, error, noise = random.normal(size=(3, 12))[:, group] + random.normal(size=(3, 300))
    return {"group": group, "z": z, "x": 2 * z + error + noise, "y": error}


DESIGNS = [
    Design("ten clusters", grouped(np.full(10, 20), 0.5, 0.5), BY_GROUP, True, later=WILD),
    Design(
        "twelve clusters, after iv",
        instrumented,
        {"method": "iv", "formula": "y ~ 1 | x ~ z", "vcov": cluster("group")},
        True,
        later=WILD | {"replications": 99},
    ),
    Design(
        "8 of 16 entities treated, after did",
        policy(16, 8, 8, 0.8),
        {"method": "did", "outcome": "y", "treatment": "x", "index": PANEL, "estimator": "twfe"},
        term="att",
        later=WILD | {"null": "att = 0"},
    ),
    Design(
        "one treated entity, through a later job",
        policy(50, 8, 1, 0.8),
        {"method": "ols", "formula": "y ~ x | unit + t", "index": PANEL, "vcov": cluster("unit")},
        term="twice",
        later={"method": "delta", "expressions": {"twice": "2 * x"}},
    ),
    Design(
        "single rows drawn from a panel with common shocks",
        panel(20, 40, shocks=1),
        {"method": "ols", "formula": "y ~ x | unit", "index": PANEL, "vcov": "driscoll_kraay"},
        later={"method": "bootstrap", "scheme": "wild", "replications": 199, "seed": 1},
    ),
]
