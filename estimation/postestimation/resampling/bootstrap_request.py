"""The request of `bootstrap`, and which schemes suit which kind of fit."""

from typing import ClassVar, Literal, Self

from pydantic import Field, model_validator

from estimation.contract.fit import Fit, GenerativeFit, RowsFit, SeriesFit
from estimation.contract.request import ColumnName, Expression, FitRequest, Preview, Seed
from estimation.covariance.options import Conley, DriscollKraay
from estimation.errors import Problem, quoted
from estimation.language.parse import parse_expression
from estimation.models.linear.ols import OlsFit
from estimation.postestimation.dependence import Coordinates
from estimation.postestimation.resampling.replications import Replications, require_replications
from estimation.postestimation.resampling.wild_weights import WildWeights

SchemeName = Literal["pairs", "cluster", "block", "subsample", "residual", "wild", "parametric"]

_SUITS: dict[str, tuple[type[Fit], ...]] = {
    **dict.fromkeys(["pairs", "cluster", "block", "subsample"], (RowsFit,)),
    "residual": (OlsFit, SeriesFit),
    "wild": (OlsFit,),
    "parametric": (GenerativeFit, SeriesFit),
}
SCHEME_FIELDS = {
    "cluster": ("cluster", "wild"),
    "weights": ("wild",),
    "block_length": ("block",),
    "coordinates": ("block",),
    "subsample_size": ("subsample",),
}


class BootstrapRequest(FitRequest):
    inherits_all_warnings: ClassVar[bool] = False
    method: Literal["bootstrap"]
    scheme: SchemeName | None = Field(
        None, description="How a replicate's data are drawn; by default it follows the fit."
    )
    replications: Replications = 999
    interval: Literal["percentile", "basic", "normal", "bca", "studentized"] = Field(
        "percentile", description="The kind of confidence interval."
    )
    expressions: dict[str, Expression] = Field(
        default_factory=dict, max_length=1_000, description="Functions of the terms to bootstrap too, by name."
    )
    cluster: ColumnName | None = Field(None, description="For cluster and wild: the clusters; by default the fit's.")
    weights: WildWeights = "rademacher"
    block_length: int | None = Field(
        None, ge=1, description="For block: the rows or periods in a run; about n^(1/3) by default."
    )
    coordinates: Coordinates | None = Field(
        None, description="For block: draws blocks of neighboring places. By default those of a `conley` fit."
    )
    subsample_size: int | None = Field(
        None, ge=1, description="For subsample: the rows drawn; about n^(2/3) by default."
    )
    seed: Seed = None

    @model_validator(mode="after")
    def _fields_of_the_scheme(self) -> Self:
        if self.scheme is not None:
            self.require_fields_of(self.scheme)
        return self

    def check(self, preview: Preview) -> None:
        require_replications(self.replications)
        fitted = preview.fit(self.fit, self.method)
        for text in self.expressions.values():
            parse_expression(text)
        if self.scheme is not None:
            takes_blocks = isinstance(getattr(fitted, "vcov", None), DriscollKraay | Conley) or bool(self.coordinates)
            require_suitable(self.scheme, preview.methods.kind_of(fitted), takes_blocks)
        if self.scheme == "parametric":
            fitted.check_capability("parametric_bootstrap")
        if self.cluster is not None:
            preview.frame(fitted)[self.cluster]
        if self.coordinates is not None:
            self.coordinates.as_vcov().needs(fitted.index).check(preview.frame(fitted))

    def require_fields_of(self, scheme: str) -> None:
        """Refuse the fields of other schemes."""
        for name, owners in SCHEME_FIELDS.items():
            if scheme not in owners and name in self.model_fields_set and getattr(self, name) is not None:
                raise Problem(
                    "invalid_request", f'"{name}" is for the scheme {quoted(owners)}, and this is "{scheme}".'
                )
        if self.interval == "bca" and scheme not in ("pairs", "cluster"):
            raise Problem(
                "invalid_request", f'The interval "bca" needs the scheme "pairs" or "cluster", not "{scheme}".'
            )


def require_suitable(scheme: str, kind: type, takes_blocks: bool) -> None:
    """Refuse a scheme that this kind of fit does not support. A panel takes blocks only of periods or places."""
    if issubclass(kind, RowsFit) and kind.is_panel:
        suitable = ["cluster", *["block"] * takes_blocks]
    else:
        suitable = [name for name, kinds in _SUITS.items() if issubclass(kind, kinds)]
    if scheme not in suitable:
        raise Problem(
            "invalid_request", f'The scheme "{scheme}" does not suit this model, which takes {quoted(suitable)}.'
        )
