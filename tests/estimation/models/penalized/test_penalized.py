"""References: scikit-learn at a tight tolerance, closed forms, and the optimality conditions themselves."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from sklearn.linear_model import ElasticNet

PENALTIES = [({"penalty": "lasso"}, 1), ({"penalty": "elastic_net", "l1_ratio": 0.3}, 0.3), ({"penalty": "ridge"}, 0)]


def correlated(n, p, seed=0):
    random = np.random.default_rng(seed)
    x = (random.normal(size=(n, p)) + 3 * random.normal(size=(n, 1))) * 10.0 ** random.uniform(-1, 1, p) + 5
    return pd.DataFrame(x).add_prefix("x").assign(y=x[:, :3] @ [1, -2, 0.5] + random.normal(size=n))


@pytest.mark.parametrize("standardize", [True, False])
@pytest.mark.parametrize(("penalty", "alpha"), PENALTIES)
@pytest.mark.parametrize(("n", "p"), [(80, 12), (15, 60)])
def test_the_whole_path_meets_the_optimality_conditions(session, n, p, penalty, alpha, standardize):
    data = correlated(n, p).assign(twin=lambda d: d["x0"], total=lambda d: d["x1"] + d["x2"])
    job = session.run("penalized", data, formula="y ~ .", select="aic", standardize=standardize, **penalty)
    x, path = data.drop(columns="y").to_numpy(), job.table("coefficients").to_numpy()
    scale = x.std(axis=0) if standardize else 1
    z = (x - x.mean(axis=0)) / scale
    for (lam, intercept, *slopes), df in zip(path, job.table("path")["df"], strict=True):
        beta = slopes * np.ones(p + 2) * scale
        gradient = z.T @ (data["y"] - intercept - x @ slopes) / n - lam * (1 - alpha) * beta
        assert gradient[beta != 0] == approx(lam * alpha * np.sign(beta[beta != 0]), abs=1e-7 * lam)
        assert (np.abs(gradient[beta == 0]) <= lam * alpha * (1 + 1e-7)).all()
        gram = z[:, beta != 0].T @ z[:, beta != 0] / n
        assert df == approx(1 + np.trace(np.linalg.solve(gram + lam * (1 - alpha) * np.eye(len(gram)), gram)))
    assert alpha == 0 or not path[0, 2:].any()


def test_cross_validation_refits_each_fold_with_its_own_scaling(session):
    data = correlated(47, 4).assign(fold=np.arange(47) % 5, rare=np.arange(47) == 3)
    lambdas = [0.5, 0.05]
    job = session.run(
        "penalized", data, formula="y ~ .", penalty="elastic_net", folds="fold", **{"lambda": lambdas[::-1]}
    )
    x, errors = data.drop(columns=["y", "fold"]).to_numpy(float), np.empty((2, 47))
    for fold in range(5):
        out = (data["fold"] == fold).to_numpy()
        z = (x - x[~out].mean(axis=0)) / np.where(x[~out].std(axis=0) > 0, x[~out].std(axis=0), 1)
        for j, lam in enumerate(lambdas):
            fit = ElasticNet(alpha=lam, l1_ratio=0.5, tol=1e-13, max_iter=10**6).fit(z[~out], data["y"][~out])
            errors[j, out] = (data["y"][out] - fit.predict(z[out])) ** 2
    assert list(job.table("cv")["mse"]) == approx(errors.mean(axis=1), rel=1e-8)
    assert "fold" not in job.terms
    assert "lambda_at_boundary" in job.warned


def test_no_penalty_is_least_squares_and_tiny_units_change_nothing(session):
    data = correlated(40, 3)
    expected = session.run("ols", data, formula="y ~ .").column("estimate") * [1, 1e200, 1, 1]
    job = session.run("penalized", data.assign(x0=data["x0"] * 1e-200, flat=0.1), formula="y ~ .", **{"lambda": 0})
    assert job.column("estimate") == approx([*expected, 0])


@pytest.mark.parametrize(
    ("fields", "code"),
    [
        ({"lambda": 0, "formula": "y ~ x0 + I(2 * x0)"}, "not_identified"),
        ({"lambda": 1, "folds": 3}, "invalid_request"),
        ({"l1_ratio": 0.5}, "invalid_request"),
        ({"formula": "y ~ x0 - 1"}, "invalid_request"),
        ({"folds": 41}, "too_few_observations"),
        ({"formula": "I(0 * y) ~ x0"}, "invalid_values"),
    ],
)
def test_refusals(session, fields, code):
    assert session.refusal("penalized", correlated(40, 3), **{"formula": "y ~ ."} | fields).code == code


def test_a_category_of_one_level_adds_no_column(session):
    data, ridge = {"y": [1, 3, 2, 5], "x": [1, 2, 4, 8], "g": [*"aaaa"]}, {"penalty": "ridge", "lambda": 1}
    plain = session.run("penalized", data, formula="y ~ x", **ridge)
    assert session.run("penalized", data, formula="y ~ x * g", **ridge).estimates == plain.estimates
    assert session.refusal("penalized", data, formula="y ~ g", **ridge).code == "invalid_values"
