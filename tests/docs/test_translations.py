"""Every request in the table of R and Stata commands runs."""

import json
import re

import numpy as np
import pandas as pd
import pytest

from estimation.registry import METHODS
from tests.support.service import ROOT
from tests.support.session import Session

PAGE = (ROOT / "docs/from-r-and-stata.md").read_text()
REQUESTS = [json.loads(cell.replace("\\|", "|")) for cell in re.findall(r'`(\{"method".*\})`', PAGE)]
LOGIT = {"method": "logit", "formula": "d ~ x"}
OLS = {"method": "ols", "formula": "y ~ x + z", "vcov": {"type": "cluster", "by": ["id"]}}
FITS = {
    "randomization_test": {"method": "ols", "formula": "y ~ d"},
    "marginal_effects": LOGIT,
    "roc": LOGIT,
    "forecast": {"method": "arima", "variable": "y", "order": [1, 0, 0]},
}


def table(periods, rows=600):
    random = np.random.default_rng(5)
    id, t = np.divmod(np.arange(rows), periods)
    z = random.normal(size=rows)
    x, d = z + random.normal(size=rows), (z + random.normal(size=rows) > 0).astype(int)
    y = x + 6 * d + random.normal(size=rows) * (1.2 + np.sin(np.arange(rows) / 30))
    place = {"lat": random.uniform(40, 50, rows), "lon": random.uniform(0, 15, rows)}
    others = {"g": id % 3, "w": random.uniform(1, 2, rows), "n": random.poisson(3, rows)}
    others |= {
        "share": others["w"] - 1,
        "first": np.where(id % 3, 2 + id % 3, np.nan),
        "launched": 1 * (id < 5) * (t > 3),
    }
    treated = (id % 3 > 0) & (t >= 2 + id % 3)
    return pd.DataFrame({"id": id, "t": t, "x": x, "z": z, "y": y, "d": d, "treated": treated * 1} | place | others)


@pytest.mark.parametrize("request_", REQUESTS, ids=lambda request: request["method"])
def test_a_request_runs(request_):
    session, fields = Session(), METHODS[request_["method"]].request.model_fields
    data = session.upload(table(periods=600 if request_.get("index") == {"time": "t"} else 6))
    if "fits" in fields:
        subject = {"fits": [session.run("ols", data, formula=formula).id for formula in ("y ~ x", "y ~ x + z")]}
    elif "fit" in fields:
        subject = {"fit": session.submit(FITS.get(request_["method"], OLS) | {"dataset": data}).id}
    else:
        subject = {"dataset": data} if "dataset" in fields and "successes" not in request_ else {}
    job = session.submit(request_ | subject)
    assert job.estimates or job.tests or job.result.tables


def test_every_row_has_a_request():
    assert len(REQUESTS) == PAGE.count("\n| ") - 2 * PAGE.count("\n## ")
