"""The scheme by which a fit is bootstrapped. By default it keeps together the rows that the fit's `vcov` does."""

from dataclasses import dataclass
from math import ceil

from estimation.contract.fit import Fit, GenerativeFit, RowsFit, SeriesFit
from estimation.contract.result import Json
from estimation.covariance.conley import read_places
from estimation.covariance.options import AnyVcov, Cluster, ClusterOption, Conley, DriscollKraay, Hc, Iid, NeweyWest
from estimation.errors import Problem
from estimation.language.tree import Name
from estimation.models.causal.did.panel_fit import PanelDidFit
from estimation.models.linear.ols import OlsFit
from estimation.notices import warn
from estimation.numerics.groups import Groups
from estimation.postestimation.complete_values import require_values
from estimation.postestimation.dependence import allowed_by, option_of
from estimation.postestimation.resampling import schemes, units
from estimation.postestimation.resampling.bootstrap_request import (
    SCHEME_FIELDS,
    BootstrapRequest,
    SchemeName,
    require_suitable,
)

_FEW_BLOCKS = 20


@dataclass(frozen=True)
class Plan:
    scheme: schemes.Scheme
    statistics: Json
    equivalent: AnyVcov
    """The covariance that allows for the same dependence as the scheme does."""


@dataclass(frozen=True)
class Planner:
    request: BootstrapRequest
    fit: Fit
    vcov: AnyVcov

    @classmethod
    def of(cls, request: BootstrapRequest, fit: Fit, vcov: Json | None) -> "Planner":
        """`vcov` is that of the fit's result."""
        return cls(request, fit, option_of(vcov))

    def plan(self) -> Plan:
        name = self.request.scheme or self._default_scheme()
        self.request.require_fields_of(name)
        require_suitable(name, type(self.fit), self._takes_blocks)
        if name not in ("pairs", "cluster") and (grouping := getattr(self.fit, "resampling_column", None)):
            raise Problem(
                "invalid_request",
                f'The scheme "{name}" would split the groups of "{grouping}". This model takes "pairs" or "cluster".',
            )
        plan = self._plan(name)
        self._warn_of_ignored_dependence(name, plan.equivalent)
        return Plan(plan.scheme, {"scheme": name} | plan.statistics, plan.equivalent)

    @property
    def _is_panel(self) -> bool:
        return isinstance(self.fit, RowsFit) and self.fit.is_panel

    @property
    def _takes_blocks(self) -> bool:
        """Drawing periods would scramble the dates on which entities adopt a treatment."""
        is_by_period = isinstance(self.vcov, DriscollKraay) and not isinstance(self.fit, PanelDidFit)
        return is_by_period or isinstance(self.vcov, Conley) or self.request.coordinates is not None

    @property
    def _entity(self) -> str | None:
        """The column of entities, where the fit goes by its index and has several."""
        sample, entity = self.fit.sample, self.fit.sample.frame.index.entity
        if entity is None or not (self._is_panel or isinstance(self.vcov, NeweyWest | DriscollKraay | Conley)):
            return None
        return entity if sample.groups(Name.of(entity)).count > 1 else None

    @property
    def _cluster_columns(self) -> list[str]:
        """The columns whose groups are drawn unless the request names one."""
        return units.default_cluster_columns(self.fit, self.vcov)

    def _default_scheme(self) -> SchemeName:
        if isinstance(self.fit, SeriesFit):
            return "parametric"
        if self._takes_blocks:
            return "block"
        if self._cluster_columns:
            return "cluster"
        return "block" if isinstance(self.vcov, NeweyWest) else "pairs"

    def _plan(self, name: str) -> Plan:
        fit, robust = self.fit, Hc(type="hc1")
        match name, fit:
            case (("residual" | "parametric") as shocks, SeriesFit()):
                return Plan(schemes.RegeneratedSeries(fit, shocks), {}, self.vcov)
            case "residual", OlsFit():
                return Plan(schemes.ResidualBootstrap(fit), {}, Iid())
            case "parametric", GenerativeFit():
                return Plan(schemes.ParametricBootstrap(fit), {}, Iid())
            case "wild", OlsFit():
                if self.request.cluster is None and len(self._cluster_columns) != 1:
                    return Plan(schemes.WildBootstrap(fit, self.request.weights, None), {}, robust)
                clusters, equivalent = self._clusters()
                wild = schemes.WildBootstrap(fit, self.request.weights, clusters)
                return Plan(wild, {"clusters": clusters.count}, equivalent)
        assert isinstance(fit, RowsFit)
        if name == "block":
            return self._blocks(fit)
        if name == "cluster" or getattr(fit, "resampling_column", None):
            clusters, equivalent = self._clusters()
            return Plan(schemes.PairsBootstrap(fit, clusters), {"clusters": clusters.count}, equivalent)
        if name == "subsample":
            size = _subsample_size(fit.sample.n, self.request.subsample_size)
            return Plan(schemes.Subsampling(fit, size=size), {"subsample_size": size}, robust)
        return Plan(schemes.PairsBootstrap(fit), {}, robust)

    def _clusters(self) -> tuple[Groups, Cluster]:
        column = units.require_one_column(self.request.cluster, self._cluster_columns)
        clusters = units.drawn_clusters(self.fit.sample, column)
        grouping = getattr(self.fit, "resampling_column", None)
        if grouping and not self.fit.sample.groups(Name.of(grouping)).nested_in(clusters):
            raise Problem("invalid_values", f'"{column}" splits the groups of "{grouping}", which must be drawn whole.')
        if not (isinstance(self.vcov, ClusterOption) and column in self.vcov.by):
            _warn_of_few(clusters.count, f'clusters of "{column}"')
        return clusters, Cluster(by=[column])

    def _blocks(self, fit: RowsFit) -> Plan:
        vcov, length, sample = self.vcov, self.request.block_length, fit.sample
        if self.request.coordinates is not None:
            return self._blocks_of_places(fit, self.request.coordinates.as_vcov())
        if isinstance(vcov, Conley) and (length is None or self._is_panel):
            return self._blocks_of_places(fit, vcov)
        if isinstance(vcov, DriscollKraay):
            self._refuse_for_blocks("periods")
            periods = Groups.of(sample.periods)
            from_lags = max(_root_up(periods.count, 3), int(vcov.lags or 0) + 1)
            length = _block_length(periods.count, length or min(from_lags, periods.count), "periods")
            return Plan(schemes.BlockBootstrap(fit, periods, length=length), {"block_length": length}, DriscollKraay())
        from_vcov = int(vcov.lags or 0) + 1 if isinstance(vcov, NeweyWest) else _root_up(sample.n, 3)
        length = _block_length(sample.n, length or from_vcov, "rows")
        rows = schemes.BlockBootstrap(fit, order=units.time_order(sample), length=length)
        return Plan(rows, {"block_length": length}, NeweyWest())

    def _blocks_of_places(self, fit: RowsFit, near: Conley) -> Plan:
        self._refuse_for_blocks("places", "block_length")
        for node in near.needs(fit.sample.frame.index).numbers:
            require_values(fit.sample, node)
        blocks, width = units.spatial_blocks(read_places(fit.sample, near))
        if self._is_panel and not fit.sample.timeline.entities.nested_in(blocks):
            raise Problem(
                "invalid_values",
                "Some entities move between blocks of places, and a panel's entities must be drawn whole. Use the "
                'scheme "cluster".',
            )
        _warn_of_few(blocks.count, "blocks of places")
        statistics = {"blocks": blocks.count, "block_width": width * (near.cutoff_km or near.cutoff or 0)}
        return Plan(schemes.PairsBootstrap(fit, blocks), statistics, near)

    def _refuse_for_blocks(self, kind: str, *fields: str) -> None:
        """A replicate's own covariance would treat two copies of a period or a place as dependent."""
        if self.request.interval == "studentized":
            raise Problem("invalid_request", f'The interval "studentized" is not available for blocks of {kind}.')
        for field in fields:
            if getattr(self.request, field) is not None:
                raise Problem("invalid_request", f'"{field}" does not apply to blocks of {kind}.')

    def _warn_of_ignored_dependence(self, name: str, equivalent: AnyVcov) -> None:
        allowed = allowed_by(self.vcov, self.fit.sample, self._entity)
        if not (ignored := [each.description for each in allowed if not each.is_allowed_by(equivalent)]):
            return
        is_default = name == self._default_scheme() and self.request.cluster is None and not self.request.coordinates
        if isinstance(self.vcov, ClusterOption) and len(self.vcov.by) > 1:
            advice, remedy = 'A bootstrap draws by one "cluster" column at most, so prefer the fit\'s own errors.', None
        elif is_default and self.request.block_length is None:
            advice, remedy = "No scheme keeps that for this model, so prefer the fit's own errors.", None
        else:
            advice = "The default scheme keeps the dependent rows together."
            remedy = dict.fromkeys(["scheme", "interval", *SCHEME_FIELDS])
        warn(
            "clusters_ignored",
            f'The fit allows for errors that are {" and ".join(ignored)}, but the scheme "{name}" draws such rows '
            f"independently, so its standard errors may be far too small. {advice}",
            remedy=remedy,
        )


def _warn_of_few(count: int, what: str) -> None:
    if count < _FEW_BLOCKS:
        warn("few_clusters", f"Only {count} {what} are drawn, so the intervals may be too narrow.")


def _root_up(value: int, degree: int) -> int:
    """⌈value^(1/degree)⌉, free of rounding error."""
    root = ceil(value ** (1 / degree))
    return next(guess for guess in (root - 1, root, root + 1) if guess**degree >= value)


def _block_length(count: int, length: int, unit: str) -> int:
    if length > count:
        raise Problem(
            "invalid_request", f'"block_length" is {length:,}, and cannot exceed the fit\'s {count:,} {unit}.'
        )
    if length == count:
        warn(
            "one_block",
            'Each replicate holds every row once, so their spread means nothing. Lower "block_length".',
            remedy={"block_length": _root_up(count, 3)} if count > 2 else None,
        )
    return length


def _subsample_size(n: int, size: int | None) -> int:
    size = size or _root_up(n * n, 3)
    if size >= n:
        raise Problem("invalid_request", f'"subsample_size" is {size:,}, and must be less than the fit\'s {n:,} rows.')
    return size
