"""`diagnostics` on a million rows, beside the plain fit."""

from bench.harness import Lab, claim, peak_bytes, seconds
from bench.tables import TEN_REGRESSORS, cross_section

ROWS = 1_000_000


def main() -> None:
    lab = Lab()
    table = cross_section(ROWS)
    table["large"] = (table["x9"] > 1).astype(float)
    dataset = lab.upload(table)
    formulas = {"ten regressors": TEN_REGRESSORS, "one of them a dummy": TEN_REGRESSORS.replace("x9", "large")}
    for name, regressors in formulas.items():
        request = {"method": "ols", "dataset": dataset, "formula": f"y ~ {regressors}", "vcov": "hc1"}
        audit = {"method": "diagnostics", "fit": lab.submit(request).id}
        fit_time, audit_time = (seconds(lambda body=body: lab.submit(body), runs=5) for body in (request, audit))
        claim(f"diagnostics on {ROWS:,} rows, {name}", audit_time, unit=" s")
        claim("  over the plain hc1 fit", audit_time / fit_time, at_most=10, unit=" times")
    claim("its memory over that of the columns used", peak_bytes(lambda: lab.submit(audit)) / (8 * 11 * ROWS))


if __name__ == "__main__":
    main()
