"""Binary and count models on a million rows, and what the search for separation adds."""

from bench.harness import Session, claim, peak_bytes, seconds
from bench.tables import TEN_REGRESSORS, cross_section, workers_and_firms
from estimation.errors import Problem

ROWS = 1_000_000


def main() -> None:
    session = Session()
    plain, panel = session.upload(cross_section(ROWS)), session.upload(workers_and_firms(ROWS))

    def timed(method: str, dataset: str, formula: str, refusal: str | None = None) -> float:
        def work() -> None:
            code = None
            try:
                session.run(method, dataset, formula=formula)
            except Problem as problem:
                code = problem.code
            assert code == refusal, code

        return seconds(work, runs=3 if refusal is None else 1)

    ordinary = {name: timed(name, plain, f"event ~ {TEN_REGRESSORS}") for name in ("logit", "probit", "cloglog")}
    for name, time in ordinary.items():
        claim(f"{name} on {ROWS:,} rows and ten regressors", time, unit=" s")
    for name, outcome, refusal in (("nearly separated", "x0 + y / 100", None), ("separated", "x0 + x1", "separation")):
        time = timed("logit", plain, f"I({outcome} > 0) ~ {TEN_REGRESSORS}", refusal)
        claim(f"logit, {name}, over the ordinary one", time / ordinary["logit"], unit=" times")
    memory = peak_bytes(lambda: session.run("logit", plain, formula=f"event ~ {TEN_REGRESSORS}"))
    claim("logit's memory over that of the columns used", memory / (8 * 11 * ROWS), at_most=3)
    for method, outcome in (("poisson", "count"), ("logit", "I(count > 3)")):
        time = timed(method, panel, f"{outcome} ~ x0 + x1 | worker + firm + year")
        claim(f"{method} on {ROWS:,} rows with three sets of effects", time, unit=" s")


if __name__ == "__main__":
    main()
