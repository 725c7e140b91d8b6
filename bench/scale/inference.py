"""`diagnostics` on a million rows with ten regressors, beside the fit that it examines."""

from bench.harness import Session, claim, peak_bytes, seconds
from bench.tables import TEN_REGRESSORS, cross_section

ROWS = 1_000_000


def main() -> None:
    session = Session()
    dataset = session.upload(cross_section(ROWS))

    def run(body: dict[str, str]) -> None:
        del session.jobs[session.submit(body).id]

    for vcov in ("iid", "hc1"):
        request = {"method": "ols", "dataset": dataset, "formula": f"y ~ {TEN_REGRESSORS}", "vcov": vcov}
        audit = {"method": "diagnostics", "fit": session.submit(request).id}
        fit_time, audit_time = (seconds(lambda body=body: run(body), runs=5) for body in (request, audit))
        claim(f"diagnostics of an {vcov} fit on {ROWS:,} rows", audit_time, unit=" s")
        claim("  over the fit", audit_time / fit_time, at_most=10, unit=" times")
    claim("its memory over that of the columns used", peak_bytes(lambda: run(audit)) / (8 * 11 * ROWS))


if __name__ == "__main__":
    main()
