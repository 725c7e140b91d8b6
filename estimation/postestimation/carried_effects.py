"""A fit's fixed effects, carried over to other rows by their labels."""

from functools import reduce
from itertools import combinations

import numpy as np

from estimation.contract.fit import IndexFit
from estimation.design.matrix import Design
from estimation.design.sample import Sample
from estimation.language.column import label_text
from estimation.language.formula import Term
from estimation.language.tree import Node
from estimation.numerics.arrays import Codes, Mask, Vector
from estimation.numerics.fixed_effects.projection import FixedEffects
from estimation.numerics.groups import Groups

_RECOVERED = 1e-5


def carried_effects(fit: IndexFit, absorbed: Vector, sample: Sample) -> Vector:
    """The sum of each row's effects, from that sum in the fit's rows. It is NaN where those do not determine it."""
    effects = fit.effects
    assert effects is not None
    levels = [
        _matched_groups(term, groups, fit.sample, sample)
        for term, groups in zip(fit.formula.effects, effects.sets, strict=True)
    ]
    known = (np.min(levels, axis=0) >= 0) & _identified(effects, levels)
    return np.where(known, _added(effects.weighted(None).coefficients(absorbed), levels), np.nan)


def matched_levels(node: Node, fitted: Sample, sample: Sample) -> tuple[Codes, Codes]:
    """Each row's position among the fit's sorted levels: for its own rows, and for the others with −1 for none."""
    groups, values = fitted.levels(node)
    names = [label_text(label) for label in values.labels()]
    return groups.codes, Design((), {node: names}).level_codes(node, sample)


def _matched_groups(term: Term, groups: Groups, fitted: Sample, sample: Sample) -> Codes:
    """The group of the fit's rows that has each new row's labels, or −1."""
    both = reduce(Groups.cross, (Groups.of(np.concatenate(matched_levels(node, fitted, sample))) for node in term))
    group_of = np.full(both.count, -1, np.int32)
    group_of[both.codes[: fitted.n]] = groups.codes
    return group_of[both.codes[fitted.n :]]


def _identified(effects: FixedEffects, levels: list[Codes]) -> Mask:
    """Whether the sum of a row's effects is the same in every solution."""
    identified = np.ones(len(levels[0]), bool)
    for (first, a), (second, b) in combinations(zip(effects.sets, levels, strict=True), 2):
        parts = first.components(second)
        identified &= parts[a] == parts[first.count + b]
    if len(levels) > 2:
        # Three sets can be tied in other ways too, as age, period and cohort are. Made-up effects show where.
        random = np.random.default_rng(0)
        made_up = [random.normal(size=groups.count) for groups in effects.sets]
        found = effects.weighted(None).coefficients(_added(made_up, [groups.codes for groups in effects.sets]))
        identified &= np.abs(_added(found, levels) - _added(made_up, levels)) < _RECOVERED
    return identified


def _added(coefficients: list[Vector], levels: list[Codes]) -> Vector:
    return np.sum([values[codes] for values, codes in zip(coefficients, levels, strict=True)], axis=0)
