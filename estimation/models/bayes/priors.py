"""The priors that a request can name."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator
from scipy import special

from estimation.contract.request import Options
from estimation.models.bayes.mcmc.posterior import PriorKernel
from estimation.numerics.arrays import Vector

Positive = Annotated[float, Field(gt=0)]


class Prior(Options):
    type: str

    @property
    def support(self) -> tuple[float, float]:
        return -np.inf, np.inf

    @property
    def kernel(self) -> PriorKernel:
        return PriorKernel()

    def cdf(self, x: Vector) -> Vector:
        """For x within the support or at its ends. NaN where the prior is improper."""
        return np.full(len(x), np.nan)


class _OnPositives(Prior):
    @property
    def support(self) -> tuple[float, float]:
        return 0.0, np.inf


class Flat(Prior):
    """The same density everywhere."""

    type: Literal["flat"] = "flat"


class Normal(Prior):
    type: Literal["normal"] = "normal"
    mean: float = Field(0.0, description="The mean.")
    sd: Positive = Field(description="The standard deviation.")

    @property
    def kernel(self) -> PriorKernel:
        return PriorKernel(location=self.mean, scale=self.sd, normal=1)

    def cdf(self, x: Vector) -> Vector:
        return special.ndtr((x - self.mean) / self.sd)


class StudentT(Prior):
    type: Literal["student_t"] = "student_t"
    df: Positive = Field(description="The degrees of freedom; 1 gives the Cauchy distribution.")
    location: float = Field(0.0, description="The center.")
    scale: Positive = Field(description="The scale.")

    @property
    def kernel(self) -> PriorKernel:
        return PriorKernel(location=self.location, scale=self.scale * self.df**0.5, tails=(self.df + 1) / 2)

    def cdf(self, x: Vector) -> Vector:
        return special.stdtr(self.df, (x - self.location) / self.scale)


class HalfNormal(_OnPositives):
    type: Literal["half_normal"] = "half_normal"
    scale: Positive = Field(description="The standard deviation of the normal distribution that is folded at 0.")

    @property
    def kernel(self) -> PriorKernel:
        return PriorKernel(scale=self.scale, normal=1)

    def cdf(self, x: Vector) -> Vector:
        return special.erf(x / self.scale / np.sqrt(2))


class Gamma(_OnPositives):
    type: Literal["gamma"] = "gamma"
    shape: Positive = Field(description="The shape.")
    rate: Positive = Field(description="The rate: the mean is shape/rate.")

    @property
    def kernel(self) -> PriorKernel:
        return PriorKernel(power=self.shape - 1, rate=self.rate)

    def cdf(self, x: Vector) -> Vector:
        return special.gammainc(self.shape, self.rate * x)


class InverseGamma(_OnPositives):
    type: Literal["inverse_gamma"] = "inverse_gamma"
    shape: Positive = Field(description="The shape.")
    scale: Positive = Field(description="The scale: the mode is scale/(shape + 1).")

    @property
    def kernel(self) -> PriorKernel:
        return PriorKernel(power=-self.shape - 1, inverse_rate=self.scale)

    def cdf(self, x: Vector) -> Vector:
        return special.gammaincc(self.shape, self.scale / x)


class Beta(Prior):
    type: Literal["beta"] = "beta"
    alpha: Positive = Field(description="The first shape: the mean is alpha/(alpha + beta).")
    beta: Positive = Field(description="The second shape.")

    @property
    def support(self) -> tuple[float, float]:
        return 0.0, 1.0

    @property
    def kernel(self) -> PriorKernel:
        return PriorKernel(power=self.alpha - 1, power_of_rest=self.beta - 1)

    def cdf(self, x: Vector) -> Vector:
        return special.betainc(self.alpha, self.beta, x)


class Uniform(Prior):
    type: Literal["uniform"] = "uniform"
    lower: float = Field(description="The least value.")
    upper: float = Field(description="The greatest value.")

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.lower >= self.upper:
            raise ValueError('"lower" must be less than "upper"')
        return self

    @property
    def support(self) -> tuple[float, float]:
        return self.lower, self.upper

    def cdf(self, x: Vector) -> Vector:
        return (x - self.lower) / (self.upper - self.lower)


_Object = Annotated[
    Normal | StudentT | HalfNormal | Gamma | InverseGamma | Beta | Uniform | Flat, Field(discriminator="type")
]
AnyPrior = Annotated[
    _Object,
    BeforeValidator(
        lambda given: {"type": given} if isinstance(given, str) else given,
        json_schema_input_type=Literal["flat"] | _Object,
    ),
]
