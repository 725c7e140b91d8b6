"""`experiment` beside tea-tasting, and how often its sequential intervals err in A/A tests that are looked at often.

The comparison needs tea-tasting and polars.
"""

import numpy as np
import pyarrow as pa

from bench.harness import Session, claim, seconds

USERS, SEGMENTS = 1_000_000, {"device": 3, "region": 5, "plan": 2}
METRICS = {
    "revenue": {"value": "revenue"},
    "orders": {"value": "orders"},
    "sessions": {"value": "sessions"},
    "converted": {"value": "converted"},
    "revenue_cuped": {"value": "revenue", "cuped": "pre_revenue"},
    "sessions_cuped": {"value": "sessions", "cuped": "pre_sessions"},
    "per_session": {"numerator": "orders", "denominator": "sessions"},
    "per_session_cuped": {
        "numerator": "revenue",
        "denominator": "sessions",
        "cuped": {"numerator": "pre_revenue", "denominator": "pre_sessions"},
    },
}
RUNS, LOOKS, UNITS_PER_LOOK = 2_000, 30, 100


def users(count: int, random: np.random.Generator) -> dict[str, np.ndarray]:
    appetite = random.gamma(2, 1, count)
    pre_sessions, sessions = 1.0 + random.poisson(appetite, (2, count))
    pre_orders, orders = (1.0 * random.binomial(each.astype(int), 0.25) for each in (pre_sessions, sessions))
    pre_revenue, revenue = (each * random.lognormal(2, 0.7, count) for each in (pre_orders, orders))
    before = {"pre_sessions": pre_sessions, "pre_revenue": pre_revenue}
    return before | {"sessions": sessions, "orders": orders, "revenue": revenue, "converted": 1.0 * (orders > 0)}


def beside_tea_tasting() -> None:
    import polars
    import tea_tasting

    random = np.random.default_rng(1)
    labels = {name: random.integers(levels, size=USERS) for name, levels in ({"arm": 3} | SEGMENTS).items()}
    table, session = pa.table(users(USERS, random) | labels), Session()
    request = {"method": "experiment", "dataset": session.upload(table), "arm": "arm", "control": 0}
    request |= {"metrics": METRICS, "segments": list(SEGMENTS)}

    def theirs_for(metric: dict) -> object:
        if "value" in metric:
            return tea_tasting.Mean(metric["value"], metric.get("cuped"))
        return tea_tasting.RatioOfMeans(metric["numerator"], metric["denominator"], *metric.get("cuped", {}).values())

    peer = tea_tasting.Experiment({name: theirs_for(metric) for name, metric in METRICS.items()}, variant="arm")
    frame = polars.DataFrame(table)

    def theirs() -> list:
        parts = [frame, *(part for name in SEGMENTS for part in frame.partition_by(name))]
        return [peer.analyze(part, control=0, all_variants=True) for part in parts]

    job, expected = session.submit(request), theirs()[0][0, 2]
    gap = max(abs(job[f"difference[{name},2]"]["p_value"] - expected[name].pvalue) for name in METRICS)
    claim("largest difference from tea-tasting's p-values", gap, at_most=1e-6)
    own_time, their_time = seconds(lambda: session.submit(request), runs=5), seconds(theirs)
    claim(f"{USERS:,} users, 3 arms, 8 metrics, 3 segments", own_time, at_most=1, unit=" s")
    claim("  tea-tasting on polars", their_time, unit=" s")
    claim("  share of its time", own_time / their_time, at_most=1 / 3)


def repeated_looks() -> None:
    """Each run is one level of a segment, so that one job makes one look at all of them."""
    random, count = np.random.default_rng(2), RUNS * LOOKS * UNITS_PER_LOOK
    look, run = np.divmod(np.arange(count) // UNITS_PER_LOOK, RUNS)
    session, names = Session(), ("converted", "revenue_cuped", "per_session_cuped")
    table = pa.table(users(count, random) | {"arm": random.integers(2, size=count), "look": look, "run": run})
    request = {"method": "experiment", "dataset": session.upload(table), "arm": "arm", "control": 0}
    request |= {"metrics": {name: METRICS[name] for name in names}, "segments": ["run"]}
    for title, sequential in (("sequential", {"planned_n": LOOKS * UNITS_PER_LOOK}), ("fixed-horizon", None)):
        erring: dict[str, set[str]] = {f"{kind}[{name}": set() for kind in ("difference", "lift") for name in names}
        for last in range(LOOKS):
            job = session.submit(request | {"where": f"look <= {last}", "sequential": sequential})
            for row in job.estimates:
                if "p_adjusted" in row and row["segment"] and not row["conf_low"] <= 0 <= row["conf_high"]:
                    erring[row["term"].split(",")[0]].add(row["segment"])
            session.delete(session.jobs.pop(job.id).id)
        for term, runs in erring.items():
            what = f"{title} {term}]: runs whose interval ever excludes 0 in {LOOKS} looks"
            claim(what, 100 * len(runs) / RUNS, at_most=5 if sequential else None, unit="%")


def main() -> None:
    beside_tea_tasting()
    repeated_looks()


if __name__ == "__main__":
    main()
