"""Designs for `did`, `ate`, `rd`, `synthetic_control`, `randomization_test` and `sensitivity`. No treatment has an
effect, unless a design gives its `truth`."""

from typing import Any

import numpy as np

from bench.size import Design, Table
from bench.size.tables import PANEL, Draw, autoregressive, cluster, grouped, long_panel, policy
from tests.support.session import Job

ROBUST_ESTIMATORS = ("callaway_santanna", "sun_abraham", "imputation")


def did(name: str, draw: Draw, is_sound: bool = False, truth: float = 0.0, **fields: Any) -> Design:
    panel = {} if "group" in fields else {"treatment": "x", "index": PANEL}
    return Design(name, draw, {"method": "did", "outcome": "y", **panel, **fields}, is_sound, "att", truth)


def ate(name: str, draw: Draw, is_sound: bool = False, **fields: Any) -> Design:
    request = {"method": "ate", "outcome": "y", "treatment": "x", **fields}
    return Design(name, draw, request, is_sound, fields.get("target", "ate"))


def rd(name: str, draw: Draw, is_sound: bool = False, **fields: Any) -> Design:
    return Design(name, draw, {"method": "rd", "outcome": "y", "running": "r", **fields}, is_sound, "robust")


def synthetic(name: str, draw: Draw, is_sound: bool = False, **fields: Any) -> Design:
    request = {"method": "synthetic_control", "outcome": "y", "treatment": "x", "index": PANEL, **fields}
    routine = frozenset({"no_standard_errors"})
    return Design(name, draw, request, is_sound, rejects=lambda job: job["att"]["p_value"] <= 0.05, routine=routine)


def permuted(name: str, draw: Draw, is_sound: bool, fit: dict[str, Any], **fields: Any) -> Design:
    def rejects(job: Job) -> bool:
        return bool(job.test("randomization")["p_value"] <= 0.05)

    later = {"method": "randomization_test", "replications": 199, "seed": 1, **fields}
    return Design(
        name, draw, {"method": "ate", "outcome": "y", "treatment": "x", **fit}, is_sound, later=later, rejects=rejects
    )


def staggered(sizes: tuple[int, ...], never: int, growth: float = 0.0, states: int = 0, trend: float = 0.0) -> Draw:
    """Cohorts of these sizes adopt from the third period on. The effect starts at 0 and has this `growth` per period.

    With `states`, that many neighboring units share their date and half of their shocks.
    """
    periods = len(sizes) + 4
    adopts = np.repeat([*range(2, 2 + len(sizes)), periods], [*sizes, never])[:, None]
    since, state = np.arange(periods) - adopts, np.arange(len(adopts)) // max(states, 1)

    def draw(random: np.random.Generator) -> Table:
        y = autoregressive(random, 0.5, len(adopts), periods) + growth * since.clip(0)
        y += trend * (adopts < periods) * np.arange(periods)
        if not states:
            return long_panel(x=1.0 * (since >= 0), y=y)
        y += autoregressive(random, 0.5, state[-1] + 1, periods)[state]
        return long_panel(x=1.0 * (since >= 0), y=y, state=random.permutation(state[-1] + 1)[state, None])

    return draw


def two_groups(random: np.random.Generator) -> Table:
    """Repeated cross-sections of 20 states, each with a shock of its own before and after."""
    state, post = random.integers(20, size=1_000), random.integers(2, size=1_000)
    y = random.normal(random.normal(scale=0.5, size=(20, 2))[state, post])
    return {"state": state, "treated": state % 2, "post": post, "y": y}


def observational(
    rows: int, selection: float = 0.5, covariates: int = 2, share: float = 0.0, curve: float = 0.0
) -> Draw:
    """The covariates `z0`, `z1`… raise both the outcome and, by `selection`, the log odds, which start at `share`."""

    def draw(random: np.random.Generator) -> Table:
        z = random.normal(size=(covariates, rows))
        total = z.sum(axis=0) / np.sqrt(covariates)
        x = 1.0 * (random.logistic(share + selection * total) > 0)
        x[:6] = 0, 1, 0, 1, 0, 1
        return {f"z{j}": each for j, each in enumerate(z)} | {"x": x, "y": random.normal(2 * total + curve * total**3)}

    return draw


def villages(random: np.random.Generator) -> Table:
    """Twenty of 40 villages are treated."""
    return {**grouped(np.full(40, 15), 0, 0.3, treated=20)(random), "z0": random.normal(size=600)}


def running(sorting: float = 0.0, step: float = 0.0, compliance: float = 1.0) -> Draw:
    """A share `sorting` of the better rows just left of the cutoff cross it. Taking `x` is endogenous."""

    def draw(random: np.random.Generator) -> Table:
        r, e = random.uniform(-1, 1, 2_000), random.normal(size=2_000)
        r = np.where((r > -0.3) & (e > -0.5) & (random.random(2_000) < sorting), np.abs(r), r)
        x = np.where(random.random(2_000) < compliance, r >= 0, e > 0)
        if step:  # Each value departs from the smooth curve in its own way.
            r = step * np.floor(r / step)
            e += random.normal(scale=0.3, size=100)[np.rint(r / step).astype(int)]
        return {"r": r, "x": 1.0 * x, "y": np.sin(2 * r) + e}

    return draw


def factor_panel(treated: int = 1, noise: float = 1.0, level: float = 0.0) -> Draw:
    """39 donors follow two factors for 25 periods, the last five of them treated."""

    def draw(random: np.random.Generator) -> Table:
        is_treated = (np.arange(39 + treated) < treated)[:, None]
        common = random.normal(size=(39 + treated, 2)) @ autoregressive(random, 0.5, 2, 25)
        y = random.normal(common, np.where(is_treated, noise, 1)) + level * is_treated * np.arange(5, 30)
        return long_panel(x=1.0 * (is_treated & (np.arange(25) >= 20)), y=y)

    return draw


def sensitivity(name: str, draw: Draw, is_sound: bool, **fields: Any) -> Design:
    later = {"method": "sensitivity", "term": "x"}
    return Design(name, draw, {"method": "ols", "formula": "y ~ x", **fields}, is_sound, later=later)


ADJUSTED = {"covariates": "~ z0 + z1"}
MANY = {"covariates": "~ ."}
DESIGNS = [
    did("One treated state of 50", policy(50, 10, 1, 0.5)),
    did("Two untreated states of 50", policy(50, 10, 48, 0.5)),
    did("Serial correlation under `hc1`", policy(50, 20, 25, 0.8), vcov="hc1"),
    did("Growing effects and staggered adoption under `twfe`", staggered((20,) * 4, 10, growth=1), truth=34 / 18),
    did("Two groups of states, classical errors", two_groups, group="treated", post="post"),
    did(
        "A trend among the treated, in an event study",
        staggered((0, 0, 0, 60), 60, trend=0.45),
        estimator="event_study",
    ),
    did("A trend among the treated, under `twfe`", staggered((0, 0, 0, 60), 60, trend=0.45)),
    did("Counties of treated states, clustered by county", staggered((100,), 100, states=10)),
    *(
        did(f"Counties of treated states, `{e}`", staggered((50, 50), 100, states=10), estimator=e)
        for e in ROBUST_ESTIMATORS
    ),
    *(did(f"Three treated of 50, `{e}`", staggered((2, 1), 47), estimator=e) for e in ROBUST_ESTIMATORS),
    did("Twelve cohorts of two, `sun_abraham`", staggered((2,) * 12, 100), estimator="sun_abraham"),
    did("Half of 50 states treated at once", policy(50, 10, 25, 0.5), True),
    *(did(f"Three cohorts of 25, `{e}`", staggered((25,) * 3, 75), True, estimator=e) for e in ROBUST_ESTIMATORS),
    ate("Treated villages, no clustering", villages),
    ate("Treated villages, `aipw`", villages, covariates="z0", estimator="aipw"),
    ate("Two treated villages of 40", grouped(np.full(40, 15), 0, 0.3, treated=2), vcov=cluster("group")),
    ate("Four treated rows of 200", observational(200, 0, share=-5)),
    ate(
        "Few treated rows, `entropy_balancing`",
        observational(200, 0, share=-4),
        **ADJUSTED,
        estimator="entropy_balancing",
        target="att",
    ),
    ate("Poor overlap, `ipw`", observational(500, 2.5), **ADJUSTED, estimator="ipw"),
    ate("Poor overlap and a curved outcome, `lin`", observational(500, 2.5, curve=1), **ADJUSTED),
    ate(
        "Poor overlap and a curved outcome, `double_ml`",
        observational(200, 3, curve=1),
        **ADJUSTED,
        estimator="double_ml",
        seed=1,
        folds=3,
    ),
    ate("Matching on eight covariates", observational(500, 0.8, 8), **MANY, estimator="matching"),
    ate("A randomized experiment", observational(200, 0), True, **ADJUSTED),
    *(
        ate(f"Moderate selection, `{e}`", observational(500), True, **ADJUSTED, estimator=e)
        for e in ("aipw", "entropy_balancing")
    ),
    ate(
        "Moderate selection, corrected matching",
        observational(500),
        True,
        **ADJUSTED,
        estimator="matching",
        bias_correction=True,
    ),
    ate(
        "Moderate selection, `double_ml`",
        observational(300, 0.3, 5),
        True,
        **MANY,
        estimator="double_ml",
        seed=1,
        folds=3,
    ),
    rd("Sorting across the cutoff", running(sorting=0.9)),
    rd("A coarse running variable", running(step=0.02)),
    rd("A weak fuzzy design", running(compliance=0.05), treatment="x"),
    rd("A smooth outcome", running(), True),
    rd("A strong fuzzy design", running(compliance=0.8), True, treatment="x"),
    synthetic("A treated entity beyond all donors", factor_panel(level=0.5)),
    synthetic("A noisy treated entity, `synthetic_did`", factor_panel(noise=3), estimator="synthetic_did", seed=1),
    synthetic(
        "Two treated entities, by the jackknife", factor_panel(2), estimator="synthetic_did", inference="jackknife"
    ),
    synthetic("One of 40 like entities", factor_panel(), True),
    synthetic("One of 40 like entities, `synthetic_did`", factor_panel(), True, estimator="synthetic_did", seed=1),
    permuted("Treated villages, permuted by row", villages, False, {"vcov": cluster("group")}),
    permuted("Treated villages, permuted by row, no clustering", villages, False, {}),
    permuted("Treated villages, permuted by village", villages, True, {}, cluster="group"),
    sensitivity("A clustered regressor and errors", grouped(np.full(50, 20), 0.5, 0.3), False, vcov=cluster("group")),
    sensitivity("Independent rows", grouped(np.full(50, 4), 0, 0), True),
]
