"""Groups that are fitted in a batch get just what the same request gets under `where`."""

import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from estimation import grouped
from estimation.errors import Problem

REQUESTS = [
    {"method": "ols", "formula": "y ~ x + promo"},
    {"method": "ols", "formula": "log(positive) ~ x * kind + z", "vcov": "hc1", "level": 0.9},
    {"method": "ols", "formula": "y ~ 0 + x + z", "weights": "weight", "vcov": "hc3", "where": "x > -1.5"},
    {"method": "ols", "formula": "y ~ x + z", "weights": "weight", "vcov": {"type": "iid", "small_sample": False}},
    {"method": "ols", "formula": "y ~ 1", "vcov": "hc2"},
    {"method": "logit", "formula": "event ~ x + promo"},
    {"method": "logit", "formula": "answer ~ x + z", "vcov": "hc1"},
    {"method": "probit", "formula": "event ~ x + C(kind, ref='b')"},
    {"method": "poisson", "formula": "count ~ x + z + promo"},
    {"method": "poisson", "formula": "count ~ x + kind", "offset": "log(positive)", "vcov": "hc0"},
    {"method": "describe", "variables": ["x", "y", "count"]},
    {"method": "mean_test", "variable": "y", "null_value": 1, "alternative": "less"},
    {"method": "mean_test", "variable": "y", "group": "answer", "distribution": "normal"},
    {"method": "mean_test", "variable": "y", "group": "promo"},
]
SPOILERS = {
    "collinear": lambda g: g.assign(z=3 * g.x - 1),
    "nearly collinear": lambda g: g.assign(z=g.x + 1e-8 * g.z),
    "constant regressor": lambda g: g.assign(promo=1, kind="a"),
    "regressor of zeros": lambda g: g.assign(promo=0, x=0.0),
    "constant outcome": lambda g: g.assign(y=2.5, event=1, count=0, answer="no", positive=1.0),
    "one row": lambda g: g.head(1),
    "two rows": lambda g: g.head(2),
    "four rows": lambda g: g.head(4),
    "separated": lambda g: g.assign(
        event=1 * (g.x > 0), answer=np.where(g.x > 0, "yes", "no"), count=g["count"] * g.promo
    ),
    "all missing": lambda g: g.assign(x=np.nan, y=np.nan),
    "some missing": lambda g: g.assign(x=g.x.mask(g.z > 0.8), y=g.y.mask(g.z < -1, np.inf)),
    "perfect": lambda g: g.assign(y=1 + 2 * g.x),
    "heteroskedastic": lambda g: g.assign(y=g.y * np.exp(2 * g.x)),
    "overdispersed": lambda g: g.assign(count=g["count"] * 9),
    "outlier": lambda g: g.assign(x=g.x.mask(g.x == g.x.max(), 60)),
    "rare events": lambda g: g.assign(event=1 * (g.z >= g.z.nlargest(2).min())),
    "lacks a level": lambda g: g[g.kind != "b"],
    "other units": lambda g: g.assign(x=g.x * 1e9 + 1e10, y=g.y * 1e-9),
    "bad values": lambda g: g.assign(event=2 * g.event, count=g["count"] - 1, weight=g.weight - 1),
    "zero weights": lambda g: g.assign(weight=g.weight * g.promo),
}


def shops(seed):
    random, groups = np.random.default_rng(seed), []
    for name, spoil in (SPOILERS | dict.fromkeys(("plain", 'plain "too"', "plain again"), lambda g: g)).items():
        n = random.choice([15, 40, 150])
        x, z = random.normal(size=(2, n))
        columns = {
            "y": random.normal(1 + x),
            "positive": random.lognormal(x / 3),
            "event": 1 * (random.logistic(x / 2) > 0),
            "answer": random.choice(["no", "yes"], n),
            "count": random.poisson(np.exp(1 + x / 4)),
            "promo": random.integers(2, size=n),
            "kind": random.choice([*"abc"], n),
            "weight": random.uniform(0.5, 2, n),
        }
        groups.append(spoil(pd.DataFrame({"shop": name, "x": x, "z": z} | columns)))
    return pd.concat(groups).sample(frac=1, random_state=seed)


def same(rows):
    def near(value):
        return value if isinstance(value, str) else approx(value, rel=1e-6, abs=1e-12)

    return [{name: near(value) for name, value in row.items() if value is not None} for row in rows]


def of_group(rows, shop):
    own = [row for row in rows if row["group"] == {"shop": shop}]
    return [{k: v for k, v in row.items() if k != "group" and v is not None} for row in own]


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("fields", REQUESTS, ids=lambda fields: f"{fields['method']} {fields.get('formula', '')}")
def test_a_batch_gives_each_group_its_answer_under_where(session, monkeypatch, fields, seed):
    run, run_alone = grouped._run, []
    monkeypatch.setattr(grouped, "_run", lambda *arguments: (run_alone.extend(arguments[1]), run(*arguments)))
    data = shops(seed)
    request = fields | {"dataset": session.upload(data)}
    job = session.submit(request | {"by": ["shop"]})
    assert len(run_alone) <= data["shop"].nunique() - 12
    statistics = [
        row | {"group": json.loads(row["group"])}
        for row in job.result.tables["groups"].drop_columns("shop").to_pylist()
    ]
    predicts = "formula" in fields
    predictions = session.run("predict", job).table("predictions") if predicts else None
    used = 0
    for shop in data["shop"].unique():
        warnings = of_group(job.warnings, shop)
        try:
            alone = session.submit(request | {"where": f"shop == '{shop}' and {fields.get('where', 'true')}"})
        except Problem as problem:
            if "where" in fields and shop == "all missing":  # "where" leaves it no row, so it is no group
                continue
            assert [each["code"] for each in warnings] == ["group_failed"], shop
            assert f"({problem.code})" in warnings[0]["message"] and not of_group(job.estimates, shop)
            continue
        used += alone.sample["used"]
        assert of_group(job.estimates, shop) == same(alone.estimates), shop
        assert of_group(job.tests, shop) == same(alone.tests), shop
        assert of_group(statistics, shop) == same([alone.statistics]), shop
        expected = [(each["code"], f"shop = {shop}: {each['message']}", each.get("terms")) for each in alone.warnings]
        assert [(each["code"], each["message"], each.get("terms")) for each in warnings] == expected
        if predicts:
            own, columns = predictions[predictions["shop"] == shop], ["prediction", "conf_low", "pred_high"]
            wanted = session.run("predict", alone).table("predictions")[columns].to_numpy(float)
            assert own[columns].to_numpy(float) == approx(wanted, rel=1e-5, nan_ok=True), shop
    assert (job.sample["rows"], job.sample["used"]) == (len(data), used)
