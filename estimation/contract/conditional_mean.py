"""An outcome's mean as a function of a fit's linear predictors, with the derivatives that marginal effects need."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from estimation.contract.fit import IndexFit
from estimation.covariance.matrix import Covariance
from estimation.design.matrix import Design
from estimation.design.sample import Sample
from estimation.language.formula import Formula
from estimation.language.tree import Node
from estimation.numerics.arrays import Matrix, Vector
from estimation.numerics.glm.links import Link


@dataclass(frozen=True, eq=False)
class Differentiated:
    """A quantity in each row, with its derivatives."""

    value: Vector
    by_predictor: Sequence[Vector]
    """With respect to each linear predictor."""
    by_ancillary: Mapping[int, Vector] = field(default_factory=dict)
    """With respect to the other parameters that it depends on, by their positions among the estimates."""


class ConditionalMean(ABC):
    """A model has one mean, named "", or one for each level of its outcome. `predictors` have a row for each η."""

    names: Sequence[str] = ("",)
    positions: np.ndarray
    """A row for each linear predictor: the positions of its coefficients among the fit's estimates."""

    @abstractmethod
    def means(self, predictors: Matrix) -> list[Differentiated]: ...

    @abstractmethod
    def slopes(self, predictors: Matrix, direction: Matrix) -> list[Differentiated]:
        """The derivative of each mean as the predictors move in this direction, which is held fixed."""


class LinkMean(ConditionalMean):
    """μ = g⁻¹(η), where the first `size` estimates are the coefficients."""

    def __init__(self, link: Link, size: int) -> None:
        self.link, self.positions = link, np.arange(size)[None]

    def means(self, predictors: Matrix) -> list[Differentiated]:
        return [Differentiated(self.link.mean(predictors[0]), [self.link.slope(predictors[0])])]

    def slopes(self, predictors: Matrix, direction: Matrix) -> list[Differentiated]:
        (eta,), (change,) = predictors, direction
        return [Differentiated(self.link.slope(eta) * change, [self.link.curvature(eta) * change])]


class RegressionFit(Protocol):
    """What `marginal_effects` reads. A fit that is no `IndexFit` also has the attribute `conditional_mean`."""

    formula: Formula
    design: Design
    offset: Node | None
    sample: Sample
    estimates: Vector

    @property
    def covariance(self) -> Covariance: ...


def conditional_mean_of(fit: Any) -> ConditionalMean:
    return LinkMean(fit.link, len(fit.design.regressors)) if isinstance(fit, IndexFit) else fit.conditional_mean
