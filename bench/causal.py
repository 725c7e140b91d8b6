"""The causal designs beside the fastest other packages, or beside a simpler fit of the same table.

    python -m bench.causal [rd] [staggered] [synthetic] [matching]

The peers are rdrobust, diff-diff and synthdid-py. `PEERS_PYTHON` may name another Python that has them.
"""

import json
import os
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bench.causal_peers import DONORS, INDEX, TABLES
from bench.harness import Session, claim, peak_bytes, seconds


def beside(what: str, job: Callable[[], Any], term: str, peers: list[str], target: float) -> None:
    """Each peer runs in a process of its own, and reports its time and its estimate."""
    ours = seconds(job)
    claim(what, ours, unit=" s")
    for peer in peers:
        command = [os.environ.get("PEERS_PYTHON", sys.executable), "-m", "bench.causal_peers", peer]
        taken, estimate = json.loads(subprocess.check_output(command).splitlines()[-1])
        print(f"  {peer}: {taken:.3g} s, estimate {estimate:.6g} against {job()[term]['estimate']:.6g}")
        claim(f"  times as fast as {peer}", taken / ours, at_least=target)


def rd(session: Session) -> None:
    job = partial(session.run, "rd", session.upload(TABLES["threshold"]()), outcome="y", running="x")
    beside("rd, 1M rows", job, "robust", ["rdrobust"], 5)


def staggered(session: Session) -> None:
    did = partial(session.run, "did", session.upload(TABLES["adoption"]()), outcome="y", treatment="w", index=INDEX)
    two_way = seconds(did, runs=5)
    claim("twfe, 50,000 entities × 10 periods", two_way, unit=" s")
    for estimator in ("sun_abraham", "imputation"):
        job = partial(did, estimator=estimator)
        claim(f"{estimator} over twfe", seconds(job, runs=5) / two_way, at_most=5)
        claim(f"{estimator}, peak memory", peak_bytes(job) / 2**20, unit=" MiB")
    job = partial(did, estimator="callaway_santanna", covariates="x")
    beside("callaway_santanna with a covariate", job, "att", ["diff_diff_callaway"], 3)


def synthetic(session: Session) -> None:
    fields = {"outcome": "y", "treatment": "w", "index": INDEX}
    job = partial(session.run, "synthetic_control", session.upload(TABLES["donors"]()), **fields)
    beside(f"synthetic control with {DONORS} placebos", job, "att", ["synthdid_classic"], 5)
    job = partial(job, estimator="synthetic_did", seed=1)
    beside(f"synthetic_did with {DONORS} placebos", job, "att", ["diff_diff_synthetic"], 5)


def matching(session: Session) -> None:
    def job(rows: int) -> Callable[[], Any]:
        random = np.random.default_rng(3)
        x = random.normal(size=(rows, 5))
        w = random.logistic(x[:, 0] / 2 - 0.5) > 0
        table = pd.DataFrame(x).add_prefix("x").assign(w=w, y=random.normal(x.sum(axis=1) + w))
        return partial(
            session.run,
            "ate",
            session.upload(table),
            outcome="y",
            treatment="w",
            covariates="~ .",
            estimator="matching",
        )

    small, large = seconds(job(10_000)), seconds(job(100_000))
    claim("matching on 5 covariates, 100,000 rows", large, unit=" s")
    claim("  over 10,000 rows", large / small, at_most=20)
    claim("  peak memory", peak_bytes(job(100_000)) / 2**20, unit=" MiB")


def main() -> None:
    parts = {part.__name__: part for part in (rd, staggered, synthetic, matching)}
    for name in sys.argv[1:] or parts:
        parts[name](Session())


if __name__ == "__main__":
    main()
