"""Generated data for the tests of the causal methods. `reference.py` gives the same tables to other packages."""

import numpy as np
import pandas as pd

INDEX = {"entity": "id", "time": "t"}


def cohorts(balanced=True):
    """Periods 1 to 7. Adoption depends on `x`, and `z` varies over time. One cohort adopts just after the sample."""
    random, entities = np.random.default_rng(11), 400
    id, t = np.divmod(np.arange(entities * 7), 7)
    x = random.normal(size=entities)
    g = np.where(random.logistic(x / 2 + 0.7) > 0, random.choice([3, 4, 6, 8], entities), 0)[id]
    d = pd.DataFrame({"id": id, "t": t + 1, "g": g, "x": x[id], "z": random.normal(x[id] / 2), "region": id % 45})
    d["w"], d["size"] = (g > 0) & (d.t >= g), random.uniform(0.5, 4, entities)[id]
    d["y"] = random.normal(np.sin(id) + d.x * d.t / 4 + d.z / 2 + d.w * (d.t - g + 1) * g / 4)
    return d.sample(frac=1 if balanced else 0.85, random_state=1).reset_index(drop=True)


def observational():
    """The treatment `w` depends on the covariates. `a` and `b` are discrete, so that matching on them ties."""
    random, n = np.random.default_rng(12), 300
    d = pd.DataFrame({"x": random.normal(size=n), "a": random.integers(0, 6, n), "b": random.integers(0, 3, n)})
    d["z"] = random.normal(d.x / 2 + d.a / 3)
    d["w"] = (random.logistic(0.7 * d.x + 0.2 * d.a - 0.8) > 0).astype(int)
    return d.assign(y=random.normal(d.x + d.z**2 / 4 + d.a / 2 + d.w * (1 + d.x)), size=random.uniform(0.5, 4, n))


def threshold():
    """The cutoff is at 10. `took` follows it loosely, `offered` only on the right, and `coarse` has mass points."""
    random, n = np.random.default_rng(13), 1_200
    x, z = 4 + 15 * random.beta(2, 3, n), random.normal(size=n)
    took = random.random(n) < 0.15 + 0.6 * (x >= 10) + 0.01 * (x - 10)
    d = pd.DataFrame({"x": x, "coarse": np.round(4 * x) / 4, "z": z, "took": took * 1, "offered": took * (x >= 10) * 1})
    d["school"] = random.integers(0, 60, n)
    return d.assign(y=random.normal(np.sin(x / 2) + took + z / 2 + np.cos(d.school) / 3, 0.4 + x / 40))


def donors(count=12, treated=1, before=10, after=4, effect=2.0, seed=14):
    """Outcomes follow two common factors. The first entities are treated."""
    random, entities, periods = np.random.default_rng(seed), count + treated, before + after
    loadings = random.normal(size=(entities, 2)) * np.where(np.arange(entities) < treated, 0.3, 1)[:, None]
    y = random.normal(loadings @ random.normal(size=(2, periods)).cumsum(axis=1), 0.5)
    id, t = np.divmod(np.arange(y.size), periods)
    w = (id < treated) & (t >= before)
    return pd.DataFrame({"id": id, "t": t, "w": w, "y": y.ravel() + effect * w})
