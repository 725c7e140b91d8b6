"""Writes reference.json: other packages' answers to requests on the tables of designs.py.

    RSCRIPT=Rscript python -m tests.estimation.models.causal.reference

It needs rdrobust 2.1, rddensity 3.0, pyfixest and PySensemakr (with pandas 2), and in R did 2.5, DRDID 1.3, fixest,
Matching and bacondecomp.
"""

import json
import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from tests.estimation.models.causal import designs

HERE = Path(__file__).parent
TABLES = {
    "balanced": designs.cohorts,
    # R keeps an entity that has no untreated row, where estimand drops it, and pyfixest fails on one that has only one.
    "unbalanced": lambda: designs.cohorts(balanced=False).groupby("id").filter(lambda d: (~d.w).sum() > 1),
    "observational": designs.observational,
    "threshold": designs.threshold,
}
REGIONS, SCHOOLS = ({"type": "cluster", "by": [name]} for name in ("region", "school"))
BOTH, NOT_YET, KEEP = {"covariates": "~ x + z"}, {"control": "not_yet_treated"}, {"unbalanced": "keep"}
PANELS = {
    "callaway_santanna": [
        ("balanced", NOT_YET),
        ("balanced", {"anticipation": 1}),
        ("balanced", {"covariates": "~ x", "weights": "size", "vcov": REGIONS}),
        ("balanced", BOTH | NOT_YET | {"anticipation": 1}),
        ("balanced", BOTH | {"adjustment": "ipw", "weights": "size"}),
        ("balanced", BOTH | NOT_YET | {"adjustment": "regression", "vcov": REGIONS}),
        ("unbalanced", KEEP | NOT_YET | {"weights": "size"}),
        ("unbalanced", KEEP | BOTH | {"weights": "size", "vcov": REGIONS}),
        ("unbalanced", KEEP | BOTH | NOT_YET | {"adjustment": "ipw", "anticipation": 1}),
        ("unbalanced", KEEP | BOTH | {"adjustment": "regression"}),
    ],
    "sun_abraham": [
        ("unbalanced", {}),
        ("unbalanced", {"covariates": "~ z", "weights": "size", "vcov": REGIONS}),
        ("unbalanced", {"covariates": "~ z", "vcov": "hc1"}),
        ("balanced", {"vcov": "iid"}),
    ],
}
EFFECTS = [
    {"estimator": "ipw", "target": "att"} | BOTH,
    {"estimator": "aipw", "target": "att"} | BOTH,
    {"estimator": "matching"} | BOTH,
    {"estimator": "matching", "covariates": "~ a + b", "neighbors": 9},
    {"estimator": "matching", "covariates": "~ a + b", "target": "att", "distance": "euclidean"},
    {"estimator": "matching", "covariates": "~ x + z + a", "neighbors": 2, "bias_correction": True},
    {"estimator": "matching", "covariates": "~ x", "target": "att", "bias_correction": True},
]
IMPUTATIONS = [{}, {"covariates": "~ z", "weights": "size", "vcov": REGIONS}]
DISCONTINUITIES = [
    {},
    {"degree": 0, "kernel": "uniform", "vcov": "hc0"},
    {"degree": 3, "bandwidth": "cer", "vcov": "hc1", "covariates": "~ z"},
    {"degree": 2, "kernel": "epanechnikov", "vcov": "hc2", "treatment": "took"},
    {"bandwidth": "mse_two", "treatment": "took", "covariates": "~ z"},
    {"bandwidth": "cer", "treatment": "offered", "covariates": "~ z", "vcov": SCHOOLS},
    {"bandwidth": 3, "bias_bandwidth": 2, "vcov": "hc3"},
    {"bandwidth": 2, "vcov": SCHOOLS, "treatment": "took"},
    {"running": "coarse", "bandwidth": "mse_two", "covariates": "~ z"},
    {"running": "coarse", "kernel": "uniform", "bandwidth": 2, "bias_bandwidth": 3},
]


def case(method, data, fields):
    shared = {"did": {"cohort": "g", "index": designs.INDEX}, "ate": {"treatment": "w"}, "rd": {"cutoff": 10}}[method]
    return {"method": method, "data": data, "fields": {"outcome": "y"} | shared | fields}


def from_r():
    cases = [case("did", data, {"estimator": name} | more) for name, each in PANELS.items() for data, more in each]
    cases += [case("ate", "observational", fields) for fields in EFFECTS]
    with tempfile.TemporaryDirectory() as folder:
        for name in {each["data"] for each in cases}:
            TABLES[name]().to_csv(Path(folder, f"{name}.csv"), index=False)
        Path(folder, "cases.json").write_text(json.dumps(cases))
        subprocess.run([os.environ.get("RSCRIPT", "Rscript"), HERE / "reference.R", folder], check=True)
        answers = json.loads(Path(folder, "answers.json").read_text())
    return [each | {"estimates": rows} for each, rows in zip(cases, answers["cases"], strict=True)], answers["bacon"]


def did2s(fields):
    import pyfixest

    d, options = TABLES["unbalanced"](), {"weights": fields.get("weights"), "treatment": "w"}
    d = d.reset_index().assign(k=lambda d: np.where(d.w, d.t - d.g, -1), w=lambda d: d.w * 1)
    options |= {"first_stage": f"{fields.get('covariates', '~ 0')} | id + t", "cluster": "region" if fields else "id"}
    fits = [pyfixest.did2s(d, "y", second_stage=stage, **options) for stage in ("~ w", "~ i(k, ref=-1)")]
    rows = np.vstack([np.column_stack([fit.coef(), fit.se()]) for fit in fits]).tolist()
    estimates = dict(zip(["att", *(f"event[{k}]" for k in range(len(rows) - 1))], rows, strict=True))
    return case("did", "unbalanced", {"estimator": "imputation"} | fields) | {"estimates": estimates}


def discontinuity(fields):
    from rddensity import rddensity
    from rdrobust import rdplot, rdrobust

    d, fields = TABLES["threshold"](), {"running": "x"} | fields
    x, bandwidth, vcov = d[fields["running"]], fields.get("bandwidth", "mse"), fields.get("vcov", "nn")
    rules = {"mse": "mserd", "mse_two": "msetwo", "cer": "cerrd"}
    options = (
        {"bwselect": rules[bandwidth]} if bandwidth in rules else {"h": bandwidth, "b": fields.get("bias_bandwidth")}
    )
    options |= {"cluster": d.school, "vce": "cr1"} if vcov == SCHOOLS else {"vce": vcov}
    options |= {"covs": d[["z"]] if "covariates" in fields else None, "fuzzy": d.get(fields.get("treatment"))}
    fit = rdrobust(d.y, x, 10, p=fields.get("degree", 1), kernel=fields.get("kernel", "triangular"), **options)
    rows = {"conventional": (fit.coef.iat[0, 0], fit.se.iat[0, 0]), "robust": (fit.coef.iat[2, 0], fit.se.iat[2, 0])}
    if "treatment" in fields:
        rows["first_stage"] = fit.tau_T.iat[0, 0], fit.se_T.iat[0, 0]
    names = [f"{name}_{side}" for name in ("bandwidth", "bias_bandwidth", "n_effective") for side in ("left", "right")]
    statistics = dict(zip(names, map(float, [*fit.bws.to_numpy().ravel(), *fit.N_h]), strict=True))
    bins = rdplot(d.y, x, 10, hide=True).vars_bins
    more = {"density": rddensity(x, 10).test["t_jk"], "bins": [len(bins), bins.rdplot_mean_y.sum()]}
    return case("rd", "threshold", fields) | {"estimates": rows, "statistics": statistics} | more


def sensemakr():
    import statsmodels.formula.api as smf
    from sensemakr import Sensemakr

    d = TABLES["observational"]()
    fit = smf.ols("y ~ w + x + z + C(b)", d).fit()
    found = Sensemakr(fit, "w", benchmark_covariates=["z", "x"], kd=[0.5, 2], q=0.6, alpha=0.1)
    names = {"partial_r2": "r2yd_x", "robustness_value": "rv_q", "robustness_value_alpha": "rv_qa"}
    columns = {
        "r2_treatment": "r2dz_x",
        "r2_outcome": "r2yz_dx",
        "estimate": "adjusted_estimate",
        "std_error": "adjusted_se",
    }
    return {
        "statistics": {ours: float(np.ravel(found.sensitivity_stats[theirs])[0]) for ours, theirs in names.items()},
        "bounds": {ours: found.bounds[theirs].tolist() for ours, theirs in columns.items()},
    }


def main():
    cases, bacon = from_r()
    cases += [*map(did2s, IMPUTATIONS), *map(discontinuity, DISCONTINUITIES)]
    lines = ",\n".join(f"  {json.dumps(each)}" for each in cases)
    others = f'"bacon": {json.dumps(bacon)},\n "sensitivity": {json.dumps(sensemakr())}'
    (HERE / "reference.json").write_text(f'{{"cases": [\n{lines}\n ],\n {others}}}\n')


if __name__ == "__main__":
    main()
