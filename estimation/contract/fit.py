"""What a fitted model offers, so that whatever comes after a fit is written once for all models."""

from abc import ABC, abstractmethod
from typing import ClassVar, Literal

import numpy as np

from estimation.contract.result import Result
from estimation.covariance.matrix import Covariance
from estimation.design.matrix import Design
from estimation.design.sample import Draw, Sample
from estimation.language.formula import Formula
from estimation.language.tree import Node
from estimation.numerics.arrays import Vector
from estimation.numerics.fixed_effects.projection import FixedEffects
from estimation.numerics.glm.links import IDENTITY, Link


class Fit(ABC):
    """Terms estimated from a sample. Leave what only `covariance` or `report` needs to them: a bootstrap skips both."""

    capabilities: ClassVar[tuple[str, ...]] = ("hypothesis", "delta", "compare", "bootstrap")
    """The methods that take this kind of fit. `@method` can add more for one model."""
    sample: Sample
    terms: list[str]
    estimates: Vector

    @property
    @abstractmethod
    def covariance(self) -> Covariance:
        """Under the request's `vcov`."""

    @abstractmethod
    def report(self, level: float) -> Result: ...


class RowsFit(Fit):
    """A model of a cross-section or a panel, which can be fitted again to rows drawn from its sample."""

    is_panel: bool = False
    """Whether only whole entities, or clusters of them, may be drawn."""

    @abstractmethod
    def refit(self, draw: Draw) -> Fit:
        """The same model, with its own options, on `self.sample.resample(draw)`."""


class SeriesFit(Fit):
    """A model of a time series, which can be fitted again to a series that it generates."""

    @abstractmethod
    def regenerate(self, scheme: Literal["residual", "parametric"], random: np.random.Generator) -> Fit:
        """Rebuild a series of the same length from drawn residuals or Gaussian shocks, and fit that."""


class IndexFit(RowsFit):
    """A model whose mean is link(η), with η = Xb + fixed effects + offset."""

    capabilities: ClassVar[tuple[str, ...]] = (*Fit.capabilities, "predict")
    formula: Formula
    design: Design
    """The columns kept: one for each term, in order."""
    outcome: Vector
    """y in the sample; 0 and 1 for a binary model."""
    parameters: int
    """K: the free coefficients and the absorbed parameters."""
    effects: FixedEffects | None = None
    offset: Node | None = None
    link: Link = IDENTITY

    @property
    @abstractmethod
    def linear_predictor(self) -> Vector:
        """η in the sample, with the fixed effects and the offset."""


class GenerativeFit(IndexFit):
    """An index model that says how its outcome is distributed."""

    capabilities: ClassVar[tuple[str, ...]] = (*IndexFit.capabilities, "marginal_effects", "diagnostics")

    @abstractmethod
    def draw_outcome(self, random: np.random.Generator) -> Vector: ...

    @abstractmethod
    def with_outcome(self, outcome: Vector) -> Fit:
        """The same model fitted to another outcome in the same rows."""
