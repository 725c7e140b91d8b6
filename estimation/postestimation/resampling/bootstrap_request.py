"""The request of `bootstrap`, and the scheme that it comes to for a fit."""

from dataclasses import dataclass
from math import ceil
from typing import Literal, Self

from pydantic import Field, model_validator

from estimation.contract.fit import Fit, GenerativeFit, RowsFit, SeriesFit
from estimation.contract.request import ColumnName, Expression, FitRequest, Preview, Seed
from estimation.contract.result import Json
from estimation.errors import Problem, quoted
from estimation.language.parse import parse_expression
from estimation.models.linear.ols import OlsFit
from estimation.notices import warn
from estimation.postestimation.resampling import schemes
from estimation.postestimation.resampling.clusters import (
    cluster_columns,
    drawn_clusters,
    require_one_column,
    time_order,
)
from estimation.postestimation.resampling.replications import Replications, require_replications
from estimation.postestimation.resampling.wild_weights import WildWeights

SchemeName = Literal["pairs", "cluster", "block", "subsample", "residual", "wild", "parametric"]

_SUITS: dict[str, tuple[type[Fit], ...]] = {
    **dict.fromkeys(["pairs", "cluster", "block", "subsample"], (RowsFit,)),
    "residual": (OlsFit, SeriesFit),
    "wild": (OlsFit,),
    "parametric": (GenerativeFit, SeriesFit),
}
_OWN_FIELDS = {
    "cluster": ("cluster", "wild"),
    "weights": ("wild",),
    "block_length": ("block",),
    "subsample_size": ("subsample",),
}


@dataclass(frozen=True)
class Plan:
    scheme: schemes.Scheme
    statistics: Json


class BootstrapRequest(FitRequest):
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
    block_length: int | None = Field(None, ge=1, description="For block: the rows in a run; about n^(1/3) by default.")
    subsample_size: int | None = Field(
        None, ge=1, description="For subsample: the rows drawn; about n^(2/3) by default."
    )
    seed: Seed = None

    @model_validator(mode="after")
    def _fields_of_the_scheme(self) -> Self:
        if self.scheme is not None:
            self._require_own_fields(self.scheme)
        return self

    def check(self, preview: Preview) -> None:
        require_replications(self.replications)
        fitted = preview.fit(self.fit, self.method)
        for text in self.expressions.values():
            parse_expression(text)
        if self.scheme is not None:
            _require_suitable(self.scheme, preview.methods.kind(fitted.method))
        if self.cluster is not None:
            preview.frame(fitted)[self.cluster]

    def plan(self, fit: Fit, vcov: Json | None) -> Plan:
        """`vcov` is that of the fit's result."""
        is_panel = isinstance(fit, RowsFit) and fit.is_panel
        name = self.scheme or _default_scheme(fit, vcov, is_panel)
        self._require_own_fields(name)
        _require_suitable(name, type(fit))
        statistics: Json = {"scheme": name}
        columns = cluster_columns(vcov)
        if is_panel and len(columns) != 1:
            columns = [str(fit.sample.frame.index.entity)]
        clusters = None
        if name == "cluster" or (name == "wild" and (len(columns) == 1 or self.cluster is not None)):
            clusters = drawn_clusters(fit.sample, require_one_column(self.cluster, columns))
            statistics["clusters"] = clusters.count
        elif name == "wild" and columns:
            warn(
                "clusters_ignored",
                f"The fit is clustered by {quoted(columns)}, but each row drew a weight of its own, as if the rows "
                'were independent. Name one column to draw by in "cluster".',
            )

        match name, fit:
            case (("residual" | "parametric") as shocks, SeriesFit()):
                return Plan(schemes.Series(fit, shocks), statistics)
            case "residual", OlsFit():
                return Plan(schemes.Residuals(fit), statistics)
            case "wild", OlsFit():
                return Plan(schemes.Wild(fit, self.weights, clusters), statistics)
            case "parametric", GenerativeFit():
                return Plan(schemes.Outcomes(fit), statistics)
        assert isinstance(fit, RowsFit)
        n = fit.sample.n
        if name == "block":
            from_lags = vcov["lags"] + 1 if vcov and vcov.get("type") == "newey_west" else None
            length = _block_length(n, self.block_length or from_lags or _root_up(n, 3))
            return Plan(
                schemes.Blocks(fit, order=time_order(fit.sample), length=length), statistics | {"block_length": length}
            )
        if name == "subsample":
            size = _subsample_size(n, self.subsample_size or _root_up(n * n, 3))
            return Plan(schemes.Subsample(fit, size=size), statistics | {"subsample_size": size})
        return Plan(schemes.Units(fit, clusters), statistics)

    def _require_own_fields(self, scheme: str) -> None:
        for name, owners in _OWN_FIELDS.items():
            if scheme not in owners and name in self.model_fields_set and getattr(self, name) is not None:
                raise Problem(
                    "invalid_request", f'"{name}" is for the scheme {quoted(owners)}, and this is "{scheme}".'
                )
        if self.interval == "bca" and scheme not in ("pairs", "cluster"):
            raise Problem(
                "invalid_request", f'The interval "bca" needs the scheme "pairs" or "cluster", not "{scheme}".'
            )


def _default_scheme(fit: Fit, vcov: Json | None, is_panel: bool) -> SchemeName:
    if isinstance(fit, SeriesFit):
        return "parametric"
    if is_panel or cluster_columns(vcov):
        return "cluster"
    return "block" if vcov and vcov.get("type") == "newey_west" else "pairs"


def _require_suitable(scheme: str, kind: type) -> None:
    is_panel = issubclass(kind, RowsFit) and kind.is_panel
    suitable = ["cluster"] if is_panel else [name for name, kinds in _SUITS.items() if issubclass(kind, kinds)]
    if scheme not in suitable:
        raise Problem(
            "invalid_request", f'The scheme "{scheme}" does not suit this model, which takes {quoted(suitable)}.'
        )


def _root_up(value: int, degree: int) -> int:
    """⌈value^(1/degree)⌉, free of rounding."""
    root = ceil(value ** (1 / degree))
    return next(guess for guess in (root - 1, root, root + 1) if guess**degree >= value)


def _block_length(n: int, length: int) -> int:
    if length > n:
        raise Problem("invalid_request", f'"block_length" is {length:,}, and cannot exceed the fit\'s {n:,} rows.')
    if length == n:
        warn("one_block", 'Each replicate holds every row once, so their spread means nothing. Lower "block_length".')
    return length


def _subsample_size(n: int, size: int) -> int:
    if size >= n:
        raise Problem("invalid_request", f'"subsample_size" is {size:,}, and must be less than the fit\'s {n:,} rows.')
    return size
