"""Awkward panels, and a check that a panel fit counts an entity drawn twice as two."""

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

from estimation.contract.context import Context
from estimation.contract.fit import RowsFit
from estimation.design.sample import Draw
from estimation.language.tree import Name
from estimation.numerics.groups import Groups
from estimation.registry import METHODS

INDEX = {"entity": "id", "time": "t"}


def ragged_panel(entities=40, periods=7, seed=1):
    """Shuffled, with gaps, late starters and an entity seen once. `fixed` never changes within an entity."""
    random = np.random.default_rng(seed)
    effect, shock = random.normal(size=(entities, 1)), random.normal(size=periods)
    x, z = random.normal(effect / 2, size=(entities, periods)), random.normal(size=(entities, periods))
    y = random.normal(x - z / 2 + effect + shock)
    for t in range(1, periods):
        y[:, t] += 0.4 * y[:, t - 1]
    id, t = np.divmod(np.arange(y.size), periods)
    fixed = random.normal(size=entities)[id]
    d = pd.DataFrame({"id": id, "t": t + 2000, "y": y.ravel(), "x": x.ravel(), "z": z.ravel(), "fixed": fixed})
    kept = np.where(id == 0, t == 3, (random.random(y.size) > 0.08) & (t >= 2 * (id % 7 == 1)))
    return d[kept].assign(region=lambda d: d.id % 5).sample(frac=1, random_state=seed).reset_index(drop=True)


def staggered_panel(entities=60, periods=8, adoptions=(3, 5, 6, 99), seed=2):
    """Shuffled and balanced. The `effect` is 1 on adoption and grows by 1 each period."""
    random = np.random.default_rng(seed)
    id, t = np.divmod(np.arange(entities * periods), periods)
    g = random.choice(adoptions, entities)[id]
    effect, x = np.maximum(t - g + 1, 0), random.normal(size=len(t))
    y = random.normal(random.normal(size=entities)[id] + np.sin(t) + x / 2 + effect)
    d = pd.DataFrame({"id": id, "t": t, "g": g, "w": t >= g, "x": x, "effect": effect, "y": y})
    return d.sample(frac=1, random_state=seed).reset_index(drop=True)


def assert_refit_matches_copies(session, method, d, **fields):
    """A refit on drawn entities is the fit on a table in which each draw has an id of its own."""
    fit = Context(session, METHODS).fit(session.run(method, d, **fields).id, RowsFit)
    entities, ids = fit.sample.groups(Name.of("id")), d.id.to_numpy()[fit.sample.rows]
    drawn = np.random.default_rng(5).integers(entities.count, size=entities.count)
    members = [np.flatnonzero(entities.codes == entity) for entity in drawn]
    copies = Groups.of(np.repeat(np.arange(len(drawn)), list(map(len, members))))
    replicate = fit.refit(Draw(np.concatenate(members), entities, copies))
    table = pd.concat(d[d.id == ids[rows[0]]].assign(id=number) for number, rows in enumerate(members))
    expected = session.run(method, table, **fields)
    assert len(set(drawn)) < len(drawn)
    assert replicate.terms == expected.terms
    assert_allclose(replicate.estimates, expected.column("estimate"), rtol=1e-7)
    assert_allclose(replicate.covariance.std_errors, expected.column("std_error"), rtol=1e-7)
    return fit
