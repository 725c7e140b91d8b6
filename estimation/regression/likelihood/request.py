"""The request fields of a maximum-likelihood regression."""

from typing import ClassVar

from pydantic import Field

from estimation.contract.request import DataRequest, FormulaText
from estimation.covariance.likelihood import ObservedInformation, RegressionVcov
from estimation.design.frame import Frame
from estimation.design.matrix import is_categorical
from estimation.design.needs import Needs
from estimation.errors import Problem, quoted
from estimation.language.formula import Formula, read_formula
from estimation.language.tree import Name


class LikelihoodRequest(DataRequest):
    ancillary_names: ClassVar[tuple[str, ...]] = ()
    """The model's own parameters, such as `sigma`, whose names no regressor may have."""

    formula: FormulaText = Field(description="`y ~ regressors`, without fixed effects or instruments.")
    vcov: RegressionVcov = ObservedInformation()
    max_iterations: int = Field(1000, ge=1, le=100_000, description="The most Newton steps to take.")

    def needs(self, frame: Frame) -> Needs:
        return Needs.of(self.read_formula(frame)) + self.vcov.needs(self.index)

    def read_formula(self, frame: Frame, text: str | None = None) -> Formula:
        """The field `formula`, or another formula of the request."""
        formula = read_formula(self.formula if text is None else text, frame.names)
        if formula.instruments is not None:
            raise Problem("invalid_formula", f'This formula has instruments, which "{self.method}" cannot use.')
        if formula.effects:
            raise Problem(
                "invalid_formula",
                f'"{self.method}" cannot absorb fixed effects. Write them among the regressors, as in C(group).',
            )
        refuse_ancillary_names(formula, self.ancillary_names, frame)
        return formula


def refuse_ancillary_names(formula: Formula, names: tuple[str, ...], frame: Frame) -> None:
    for node, *others in formula.regressors.terms:
        if isinstance(node, Name) and node.name in names and not others and not is_categorical(node, frame):
            raise name_clash(node.name)


def name_clash(name: str) -> Problem:
    return Problem(
        "invalid_request",
        f'{quoted([name])} names both a regressor and a parameter of the model. Copy the column in "columns" under '
        "another name.",
    )
