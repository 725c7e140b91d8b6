"""What `forecast` and `auto_forecast` share: the horizon, the columns of the intervals, and undoing a logarithm."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import AfterValidator, Field

from estimation.errors import Problem, quoted
from estimation.language.parse import parse_expression
from estimation.language.tree import Call, Node, spell, unbracketed
from estimation.models.timeseries.history import History
from estimation.numerics.arrays import Matrix, Vector

MOST_PERIODS_AHEAD = 10_000

Bands = Mapping[float, tuple[Matrix, Matrix]]
"""By level, the low and the high ends: a row for each period ahead and a column for each variable."""


def _suffix(level: float) -> str:
    return f"{100 * level:.10g}"


def _distinct(levels: list[float]) -> list[float]:
    if len(set(map(_suffix, levels))) < len(levels):
        raise ValueError("give each level once")
    return levels


Horizon = Annotated[int, Field(ge=1, le=MOST_PERIODS_AHEAD, description="The number of periods ahead.")]
Levels = Annotated[list[Annotated[float, Field(gt=0, lt=1)]], Field(max_length=50), AfterValidator(_distinct)]


def interval_columns(bands: Bands) -> dict[str, Vector]:
    """`low_80`, `high_80` and so on."""
    return {
        f"{side}_{_suffix(level)}": end.ravel()
        for level, ends in bands.items()
        for side, end in zip(("low", "high"), ends, strict=True)
    }


def logarithm_argument(node: Node) -> str:
    """The x of `log(x)`. Any other variable has no back-transformation."""
    call = unbracketed(node)
    if not (isinstance(call, Call) and call.function == "log" and len(call.arguments) == 1):
        raise Problem(
            "invalid_request",
            f'"back_transform" undoes a variable written log(x), and {quoted([spell(node)])} is not. Leave it out.',
        )
    return spell(call.arguments[0])


def exponentiated(history: History, means: Matrix, bands: Bands) -> tuple[History, Matrix, Bands]:
    """From log(x) to x. Quantiles carry over, so the means become medians."""
    names = [logarithm_argument(parse_expression(name)) for name in history.names]
    bands = {level: (np.exp(low), np.exp(high)) for level, (low, high) in bands.items()}
    return replace(history, names=names, values=np.exp(history.values)), np.exp(means), bands
