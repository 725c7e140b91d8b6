import numpy as np
import pytest
from pytest import approx
from scipy import stats
from sklearn.mixture import GaussianMixture

from tests.support.session import r_data

FAITHFUL = "datasets/faithful"


@pytest.mark.parametrize("equal", [False, True])
def test_the_estimates_match_scikit_learn(session, equal):
    waiting = r_data(FAITHFUL)[["waiting"]].to_numpy(float)
    job = session.run("mixture", FAITHFUL, variable="waiting", equal_variances=equal)
    kind = "tied" if equal else "full"
    theirs = GaussianMixture(2, covariance_type=kind, tol=1e-14, reg_covar=0, means_init=[[50], [80]], max_iter=999)
    theirs.fit(waiting)
    deviations = np.broadcast_to(np.sqrt(theirs.covariances_.ravel()), 2)
    assert job.terms == ["mean[1]", "mean[2]", "sd[1]", "sd[2]", "weight[1]", "weight[2]"]
    assert job.column("estimate") == approx(np.r_[theirs.means_.ravel(), deviations, theirs.weights_], rel=1e-6)
    assert (job.statistics["aic"], job.statistics["bic"]) == approx((theirs.aic(waiting), theirs.bic(waiting)))
    assert job.table("membership").to_numpy() == approx(
        np.c_[theirs.predict_proba(waiting), theirs.predict(waiting) + 1], abs=1e-6
    )


@pytest.mark.parametrize("vcov", ["iid", "opg", "hc1", {"type": "cluster", "by": ["eruptions"]}, "newey_west"])
@pytest.mark.parametrize("second", ["s1", "s2"])
def test_the_errors_are_those_of_the_likelihood_written_out(session, vcov, second):
    job = session.run("mixture", FAITHFUL, variable="waiting", vcov=vcov, equal_variances=second == "s1")
    written = session.run(
        "mle",
        FAITHFUL,
        log_likelihood=f"log(w*dnorm((waiting - m1)/s1)/s1 + (1 - w)*dnorm((waiting - m2)/{second})/{second})",
        parameters={"m1": 50, "m2": 80, "s1": 5, second: 5, "w": 0.5},
        vcov=vcov,
    )
    errors = [written[name]["std_error"] for name in ("m1", "m2", "s1", second, "w", "w")]
    assert job.column("std_error") == approx(errors, rel=1e-6)


@pytest.mark.parametrize(("unit", "shift"), [(1e-8, 0), (1e8, 0), (1, 1e9)])
def test_units_and_origin_change_nothing(session, unit, shift):
    plain, job = (
        session.run("mixture", FAITHFUL, variable=text) for text in ("waiting", f"waiting * {unit} + {shift}")
    )
    units = np.repeat([unit, unit, 1], 2)
    assert (job.column("estimate") - np.repeat([shift, 0, 0], 2)) / units == approx(plain.column("estimate"))
    assert job.column("std_error") / units == approx(plain.column("std_error"))


def test_the_seed_does_not_matter(session):
    jobs = [session.run("mixture", "MASS/galaxies", variable="dat", components=4, seed=seed) for seed in range(3)]
    assert all(job.column("estimate") == approx(jobs[0].column("estimate")) for job in jobs)


def test_a_component_does_not_shrink_onto_tied_values(session):
    random = np.random.default_rng(1)
    values = np.r_[random.normal(0, 1, 150), random.normal(6, 1, 150), np.full(12, 1.0)]
    assert session.run("mixture", {"v": values}, variable="v").column("estimate")[:4] == approx([0, 6, 1, 1], abs=0.25)


def test_a_small_narrow_component_is_found_among_many_rows(session):
    random = np.random.default_rng(2)
    job = session.run("mixture", {"v": np.r_[random.normal(size=20_000), random.normal(1, 0.03, 300)]}, variable="v")
    assert np.abs(job.column("estimate") - [0, 1, 1, 0.03, 200 / 203, 3 / 203]).max() < 0.025


def test_one_component_is_the_normal_law(session):
    job, waiting = session.run("mixture", FAITHFUL, variable="waiting", components=1), r_data(FAITHFUL).waiting
    mean, deviation = stats.norm.fit(waiting)
    assert job.column("estimate") == approx([mean, deviation, 1])
    assert job.column("std_error") == approx([deviation / 272**0.5, deviation / 544**0.5, 0])


@pytest.mark.parametrize(
    ("values", "code"),
    [
        ([1, 2, 3, 4, 5] * 9, "too_few_observations"),
        ([*np.linspace(0, 1, 20), *np.linspace(1e4, 1e4 + 1, 20)], "not_converged"),
        (list("abcdefgh"), "wrong_type"),
    ],
)
def test_refusals(session, values, code):
    assert session.refusal("mixture", {"v": values}, variable="v").code == code
