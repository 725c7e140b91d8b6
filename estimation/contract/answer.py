"""From whatever a method returns to a result with its warnings, or to parts that will give one."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from estimation.contract.context import Context
from estimation.contract.equation import stored_equations
from estimation.contract.fit import Fit, IndexFit
from estimation.contract.inherited_warnings import repeat_warnings
from estimation.contract.model import MODELS, model_rows, with_training
from estimation.contract.parts import Advance, Parts
from estimation.contract.request import FitRequest, Request
from estimation.contract.result import Result
from estimation.notices import Notice, collecting


def respond(request: Request, context: Context, with_model: bool = False) -> Result | Parts:
    """Floating-point trouble raises no Python warning here: methods look at their numbers instead."""
    with collecting() as notices, np.errstate(all="ignore"):
        answer = context.answer(request)
        if (
            isinstance(request, FitRequest)
            and request.inherits_all_warnings
            and not context.is_of_all_groups(request.fit)
        ):
            repeat_warnings(context.result(request.fit))
        if isinstance(answer, Fit):
            fit, answer = answer, answer.report(request.level)
            if with_model:
                answer = _with_notices(answer, notices)
                add_model(fit, answer)
    return _with_notices(answer, notices) if isinstance(answer, Result) else _deferred(answer, notices)


def add_model(fit: Fit, result: Result) -> None:
    """Put the fit's stored model into its result, with the table of any fixed effects."""
    with collecting():
        model = fit.to_model(result)
    result.model = {MODELS: with_training(model_rows(model), fit.sample.frame)}
    if isinstance(fit, IndexFit) and (equation := stored_equations(model)[""]).sets:
        result.tables["fixed_effects"] = equation.effects_table(model)


def _with_notices(result: Result, notices: list[Notice]) -> Result:
    return replace(result, warnings=list(dict.fromkeys([*notices, *result.warnings])))


def _deferred(parts: Parts, earlier: list[Notice]) -> Parts:
    def run(number: int, advance: Advance) -> pa.Table:
        with collecting(), np.errstate(all="ignore"):
            return parts.run(number, advance)

    def combine(tables: Sequence[pa.Table]) -> Result:
        with collecting() as notices, np.errstate(all="ignore"):
            result = parts.combine(tables)
        return _with_notices(result, earlier + notices)

    return replace(parts, run=run, combine=combine)
