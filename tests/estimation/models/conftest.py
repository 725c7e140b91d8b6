import json

import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def people():
    """Made for a seed: outcomes `y`, `event` and `count` of `x` and `z`, a `weight`, a `town` and a time `t`."""

    def generate(seed=0, rows=240):
        random = np.random.default_rng(seed)
        x, z = random.normal(size=(2, rows))
        index = random.uniform(-0.7, 0.7, 3) @ [np.ones(rows), x, z]
        outcomes = {
            "y": random.normal(index, 1 + np.abs(x) / 2),
            "event": (random.logistic(index) > 0).astype(int),
            "count": random.poisson(np.exp(index)),
        }
        others = {"weight": random.uniform(0.2, 3, rows), "town": random.integers(0, 45, rows), "t": np.arange(rows)}
        return pd.DataFrame({"x": x, "z": z} | outcomes | others).sample(frac=1, random_state=seed)

    return generate


@pytest.fixture
def reference(request):
    """The file reference.json beside the test, which the script `reference.R` or `reference.py` there wrote."""
    return json.loads(request.path.with_name("reference.json").read_text())


@pytest.fixture
def numerical_effects():
    """Average slopes of `means(estimates, x)`, which has a row for each mean, and their errors, by differences."""

    def compute(fit, means, x, weights=None):
        def effects(estimates):
            return np.average(means(estimates, x + 1e-4) - means(estimates, x - 1e-4), -1, weights) / 2e-4

        estimates, covariance = fit.column("estimate"), fit.table("vcov").iloc[:, 1:].to_numpy()
        jacobian = np.array(
            [effects(estimates + step) - effects(estimates - step) for step in 1e-4 * np.eye(len(estimates))]
        )
        return effects(estimates), np.sqrt(np.diag(jacobian.T @ covariance @ jacobian)) / 2e-4

    return compute
