import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def market():
    """`p` and `r` are endogenous, `z1` to `z3` are instruments, and `noise` is a useless one."""
    random = np.random.default_rng(8)
    unit, year = np.divmod(np.arange(180), 6)
    table = pd.DataFrame(random.normal(size=(180, 6)), columns=["x", "z1", "z2", "z3", "noise", "u"])
    table = table.assign(unit=unit, year=year, region=random.integers(12, size=180), w=random.uniform(1, 4, 180))
    table["place"] = random.uniform(0, 100, 180)
    table["p"] = random.normal(table.z1 + table.z2 / 2 + table.x + table.u)
    table["r"] = random.normal(table.z3 - table.z2 + table.u)
    table["y"] = 1 + table.x - table.p + table.u * (1 + np.abs(table.z1))
    return table


@pytest.fixture(
    params=[
        "iid",
        "hc1",
        "hc3",
        {"type": "cluster", "by": ["unit"]},
        {"type": "cluster", "by": ["region", "year"]},
        {"type": "cr2", "by": ["region"]},
        {"type": "cr3", "by": ["region"]},
        "newey_west",
        "driscoll_kraay",
        {"type": "conley", "axes": ["place"], "cutoff": 25},
    ],
    ids=str,
)
def options(request):
    """Each kind of covariance, with weights."""
    return {"vcov": request.param, "weights": "w", "index": {"entity": "unit", "time": "year"}}
