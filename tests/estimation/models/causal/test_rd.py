"""`rd` where no package gives a reference. `test_reference.py` holds it to rdrobust and rddensity."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from pytest import approx

from tests.estimation.models.causal.designs import threshold

D = threshold()
FIELDS = {"outcome": "y", "running": "x", "cutoff": 10}


@pytest.mark.parametrize("bandwidth", [2.5, 1e300])
def test_a_uniform_kernel_is_least_squares_within_the_bandwidth(session, bandwidth):
    job = session.run("rd", D, **FIELDS, kernel="uniform", bandwidth=bandwidth, vcov="hc2")
    d = D.assign(x=D.x - 10, right=1 * (D.x >= 10)).query("abs(x) <= @bandwidth")
    for term, formula in (("conventional", "y ~ right * x"), ("robust", "y ~ right * (x + I(x**2))")):
        fit = smf.ols(formula, d).fit(cov_type="HC2")
        assert [job[term]["estimate"], job[term]["std_error"]] == approx([fit.params.right, fit.bse.right])


@pytest.mark.parametrize("factor", [1e-60, 1e60])
def test_units_and_order_change_nothing(session, factor):
    fields = FIELDS | {"treatment": "took", "covariates": "~ z + I(2 * z)"}
    plain = session.run("rd", D, **fields)
    job = session.run(
        "rd", D.assign(x=D.x * factor, y=D.y / factor, z=D.z * factor)[::-1], **fields | {"cutoff": 10 * factor}
    )
    assert job.column("statistic") == approx(plain.column("statistic"))
    assert job.test("density") == approx(plain.test("density"))
    assert job.result.dropped_terms == ["I(2*z)"]


def test_bins_cover_each_side_evenly(session):
    bins = session.run("rd", D, **FIELDS, bins=4).table("bins")
    edges = [*np.linspace(D.x.min(), 10, 5), *np.linspace(10, D.x.max(), 5)[1:]]
    counts = np.histogram(D.x, edges)[0]
    assert list(bins.n) == list(counts)
    assert list(bins.mean_outcome) == approx(np.histogram(D.x, edges, weights=D.y)[0] / counts)


def test_each_threat_has_its_warning(session):
    assert not session.run("rd", D, **FIELDS, treatment="took").warned
    assert "mass_points" in session.run("rd", D, **FIELDS | {"running": "coarse"}, mass_points=False).warned
    sorted_across = D.assign(x=D.x.mask(D.x.between(9.5, 10) & (D.z > -0.5), 20 - D.x))
    assert "density_jump" in session.run("rd", sorted_across, **FIELDS).warned
    assert "small_effective_sample" in session.run("rd", D, **FIELDS, bandwidth=0.1).warned
    weak = session.run("rd", D, **FIELDS | {"cutoff": 8}, treatment="took")
    (notice,) = (each for each in weak.warnings if each["code"] == "weak_instruments")
    assert session.submit(notice["remedy"]).terms == ["conventional", "robust"]


def test_few_values_leave_no_density_test(session):
    job = session.run("rd", D.assign(x=np.floor(D.x).clip(7, 12)), **FIELDS, bandwidth=5)
    assert job.test("density")["p_value"] is None
    assert "not_testable" in job.warned


def test_an_outcome_without_noise_has_no_p_value(session):
    job = session.run("rd", D, **FIELDS | {"outcome": "x / 3 + (x >= 10)"}, bandwidth=2, vcov="hc1")
    assert (job["robust"]["estimate"], job["robust"]["p_value"]) == (approx(1), None)
    assert "perfect_fit" in job.warned


@pytest.mark.parametrize(
    ("fields", "code"),
    [
        ({"bias_bandwidth": 2}, "invalid_request"),
        ({"vcov": "hc4"}, "invalid_request"),
        ({"vcov": {"type": "cluster", "by": ["school", "took"]}}, "invalid_request"),
        ({"treatment": "school"}, "invalid_values"),
        ({"cutoff": 0}, "not_identified"),
        ({"treatment": "took", "where": "took == 1"}, "not_identified"),
        ({"treatment": "far", "columns": {"far": "x > 15"}, "bandwidth": 2}, "not_identified"),
        ({"outcome": "0 * y"}, "not_identified"),
        ({"bandwidth": 0.001}, "too_few_observations"),
        ({"running": "max(floor(x), 8)"}, "too_few_observations"),
        ({"columns": {"side": "x >= 10"}, "vcov": {"type": "cluster", "by": ["side"]}}, "too_few_clusters"),
    ],
    ids=str,
)
def test_refusals(session, fields, code):
    assert session.refusal("rd", D, **FIELDS | fields).code == code
