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
