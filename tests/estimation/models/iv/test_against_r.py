"""`iv` against the R packages that its manual page names: AER, estimatr and fixest."""

import pytest
from pytest import approx

from tests.support.textbook import reference_for

R = reference_for(__file__)
COLUMNS = {
    "p": "log(price / cpi)",
    "y": "log(packs)",
    "m": "log(income / population / cpi)",
    "z1": "tax / cpi",
    "z2": "(taxs - tax) / cpi",
}


def demand(session, formula="y ~ m | p ~ z1 + z2", **fields):
    return session.run("iv", "AER/CigarettesSW", formula=formula, columns=COLUMNS, **fields)


def test_estimates_and_diagnostics_equal_ivreg(session):
    job = demand(session)
    assert job.column("estimate") == approx(R["ivreg"]["estimate"])
    assert job.column("std_error") == approx(R["ivreg"]["std_error"])
    statistics = [job.test(name)["statistic"] for name in ("first_stage[p]", "wu_hausman", "sargan")]
    assert statistics == approx(R["ivreg"]["diagnostics"])


@pytest.mark.parametrize("vcov", [{"type": "hc2"}, {"type": "hc3"}, {"type": "cr2", "by": ["state"]}], ids=str)
def test_leverage_corrections_equal_estimatr(session, vcov):
    job, wanted = demand(session, vcov=vcov), R["estimatr"][vcov["type"]]
    assert job.column("std_error") == approx(wanted["std_error"])
    assert [row.get("df", job.vcov["df"]) for row in job.estimates] == approx(wanted["df"])


def test_weights_effects_and_clusters_equal_fixest(session):
    clustered = {"type": "cluster", "by": ["state"]}
    job = demand(session, "y ~ m | state + year | p ~ z1 + z2", weights="population", vcov=clustered)
    assert job.column("estimate") == approx(R["fixest"]["estimate"])
    assert job.column("std_error") == approx(R["fixest"]["std_error"])
    assert job.test("first_stage[p]")["statistic"] == approx(R["fixest"]["first_stage"])
