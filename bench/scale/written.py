"""A logit written as `mle` beside the built-in one, and the sampler's speed and efficiency."""

from bench.harness import Session, claim, seconds
from bench.tables import TEN_REGRESSORS, cross_section

ROWS, SAMPLER_ROWS = 100_000, 5_000
FORMULA = f"event ~ {TEN_REGRESSORS}"
LOGITS = ("event * xb - log(1 + exp(xb))", "ifelse(event == 1, log(logistic(xb)), log(logistic(-xb)))")


def written_logit(session: Session) -> None:
    dataset = session.upload(cross_section(ROWS))
    built_in = seconds(lambda: session.run("logit", dataset, formula=FORMULA), runs=7)
    model = {
        "definitions": {"xb": "a + " + " + ".join(f"b{j} * x{j}" for j in range(10))},
        "parameters": {"a": 0} | {f"b{j}": 0 for j in range(10)},
    }
    for text in LOGITS:
        written = seconds(lambda text=text: session.run("mle", dataset, log_likelihood=text, **model), runs=7)
        claim(f"mle of {text} on {ROWS:,} rows", written, unit=" s")
        claim("  over the built-in logit", written / built_in, at_most=10, unit=" times")


def sampler(session: Session) -> None:
    request = {"method": "bayes", "dataset": session.upload(cross_section(SAMPLER_ROWS)), "seed": 1}
    request |= {"family": "logit", "formula": FORMULA}
    claim(
        f"bayes logit on {SAMPLER_ROWS:,} rows, four chains in turn",
        seconds(lambda: session.submit(request)),
        unit=" s",
    )
    job = session.submit(request)
    least = min(*job.column("ess_bulk"), *job.column("ess_tail"))
    claim("  least effective sample size over the draws", least / len(job.table("draws")), at_least=0.15)


def main() -> None:
    written_logit(Session())
    sampler(Session())


if __name__ == "__main__":
    main()
