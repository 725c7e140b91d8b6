"""References: the optimality conditions of the weights, and the papers' formulas applied to those weights."""

from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy.optimize import linprog

from estimation.models.causal.synthetic_control.weights import simplex_weights
from tests.estimation.models.causal.designs import INDEX, donors

FIELDS = {"outcome": "y", "treatment": "w", "index": INDEX}
SYNTHETIC_DID = FIELDS | {"estimator": "synthetic_did"}


def paths(d):
    return d.pivot(index="id", columns="t", values="y").to_numpy()


def assert_optimal(weights, candidates, target, zeta):
    """The gradient is equal where a weight is positive, and no lower elsewhere."""
    gradient = candidates @ (weights @ candidates - target) / len(target) + zeta**2 * weights
    assert weights.min() >= 0 and weights.sum() == approx(1)
    assert_allclose(gradient[weights > 0], gradient.min(), atol=1e-10)


def centered(values):
    return values - values.mean(axis=-1, keepdims=True)


@pytest.mark.parametrize("seed", range(5))
def test_among_exact_fits_the_weights_have_the_least_norm(seed):
    random = np.random.default_rng(seed)
    candidates = random.normal(size=(80, 8)).cumsum(axis=1) + 100
    target = random.dirichlet(np.full(80, 0.05)) @ candidates
    weights, design = simplex_weights(candidates, target, 1e-6), np.column_stack([np.ones(80), candidates - target])
    assert_allclose(weights @ candidates, target, atol=1e-7)
    # No other exact fit lies in a direction that lowers the norm.
    assert linprog(weights, A_eq=design.T, b_eq=np.eye(9)[0]).fun == approx(weights @ weights, rel=1e-6)


def test_equal_donors_share_their_weight():
    candidates = np.array([[0.0, 0, 1], [0, 0, 1], [1, 0, 0], [9, 9, 9]])
    assert simplex_weights(candidates, np.array([0.5, -1, 0.5]), 1e-6) == approx([0.25, 0.25, 0.5, 0], abs=1e-4)


def test_the_classic_estimator_and_its_placebos(session):
    d = donors(count=60, before=30)
    job, y = session.run("synthetic_control", d.sample(frac=1, random_state=0), **FIELDS), paths(d)
    weights, placebos = job.table("weights").weight.to_numpy(), job.table("placebos")
    assert_optimal(weights, y[1:, :30], y[0, :30], 0)
    gaps = y[0] - weights @ y[1:]
    assert_allclose(job.table("gaps").gap, gaps, atol=1e-10)
    assert (job["att"]["estimate"], job["att"]["std_error"]) == (approx(gaps[30:].mean()), None)
    ratio = np.sqrt(np.mean(gaps[30:] ** 2) / np.mean(gaps[:30] ** 2))
    assert job.test("placebo")["statistic"] == approx(ratio)
    assert job["att"]["p_value"] == job.test("placebo")["p_value"] == approx((1 + sum(placebos.ratio >= ratio)) / 61)
    last = session.run("synthetic_control", d[d.id > 0].assign(w=(d.id == 60) & (d.t >= 30)), **FIELDS)
    expected = [60, last["att"]["estimate"], last.statistics["pre_rmspe"], last.test("placebo")["statistic"]]
    assert list(placebos.iloc[-1]) == approx(expected)


def test_synthetic_did_with_every_placebo_and_the_jackknife(session):
    d = donors(treated=2)
    job, y = session.run("synthetic_control", d, **SYNTHETIC_DID), paths(d)
    sigma = np.diff(y[2:, :10]).std(ddof=1)

    def problems(treated, controls):
        earlier = controls[:, :10]
        yield centered(earlier), centered(treated[:, :10].mean(axis=0)), 8**0.25 * sigma
        yield centered(earlier.T), centered(controls[:, 10:].mean(axis=1)), 1e-6 * sigma

    def effect(treated, controls, omega, lambda_):
        return (treated.mean(axis=0) - omega @ controls / omega.sum()) @ np.append(-lambda_, np.full(4, 1 / 4))

    omega, lambda_ = (job.table(name).weight.to_numpy() for name in ("weights", "time_weights"))
    for weights, problem in zip((omega, lambda_), problems(y[:2], y[2:]), strict=True):
        assert_optimal(weights, *problem)
    splits = [(y[2:][list(pair)], np.delete(y[2:], pair, axis=0)) for pair in combinations(range(12), 2)]
    placebos = [effect(*split, *(simplex_weights(*problem) for problem in problems(*split))) for split in splits]
    assert [job["att"]["estimate"], job["att"]["std_error"]] == approx(
        [effect(y[:2], y[2:], omega, lambda_), np.std(placebos)]
    )

    left_out = [effect(y[[1 - i]], y[2:], omega, lambda_) for i in range(2)]
    left_out += [effect(y[:2], y[2:], omega * (np.arange(12) != j), lambda_) for j in range(12)]
    jackknife = session.run("synthetic_control", d, **SYNTHETIC_DID, inference="jackknife")
    assert jackknife["att"]["std_error"] == approx(np.sqrt(13 * np.var(left_out)))
    (notice,) = jackknife.warnings
    assert session.submit(notice["remedy"]).estimates == job.estimates

    drawn = session.run("synthetic_control", d, **SYNTHETIC_DID, replications=60, seed=1)
    assert drawn["att"]["std_error"] == approx(np.std(placebos), rel=0.25)
    assert drawn.vcov["replications"] == 60


def test_a_treated_entity_above_all_donors_is_sent_to_synthetic_did(session):
    d = donors()
    job = session.run("synthetic_control", d.assign(y=d.y + 50 * (d.id == 0)), **FIELDS)
    (notice,) = (each for each in job.warnings if each["code"] == "outside_convex_hull")
    assert session.submit(notice["remedy"])["att"] == approx(
        session.run("synthetic_control", d, **SYNTHETIC_DID)["att"]
    )


def test_text_entities_are_sorted_and_incomplete_ones_dropped(session):
    d = donors()
    job = session.run("synthetic_control", d.assign(id=d.id.map("s{}".format))[::-1][1:], **FIELDS)
    assert list(job.table("weights").entity) == sorted(f"s{number}" for number in range(1, 12))
    assert job.sample["dropped"]["unbalanced"] == 13


@pytest.mark.parametrize(
    ("fields", "code"),
    [
        ({"inference": "jackknife"}, "invalid_request"),
        ({"replications": 10}, "invalid_request"),
        ({"columns": {"w": "id < 2 and t >= 10"}}, "invalid_values"),
        ({"columns": {"w": "id < 2 and t >= 10 + id"}, "estimator": "synthetic_did"}, "invalid_values"),
        ({"columns": {"w": "w and t < 13"}}, "invalid_values"),
        ({"where": "id > 0"}, "not_identified"),
        ({"where": "id == 0"}, "not_identified"),
        ({"where": "t >= 9"}, "too_few_observations"),
        ({"where": "id < 2"}, "too_few_observations"),
        ({"estimator": "synthetic_did", "inference": "jackknife"}, "too_few_observations"),
        ({"where": "t != 3"}, "time_gaps"),
    ],
    ids=str,
)
def test_refusals(session, fields, code):
    assert session.refusal("synthetic_control", donors(), **FIELDS | fields).code == code
