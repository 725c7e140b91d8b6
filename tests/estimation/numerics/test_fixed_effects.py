"""Absorbed effects against least squares on the dummies themselves."""

import numpy as np
import pytest
from pytest import approx

from estimation.numerics.fixed_effects.identification import unidentified_shifts
from estimation.numerics.fixed_effects.projection import FixedEffects
from estimation.numerics.groups import Groups, singletons

ROWS = np.arange(1_200)
RANDOM = np.random.default_rng(2)
DESIGNS = {
    "one": [RANDOM.integers(40, size=1_200)],
    "random": [RANDOM.integers(size, size=1_200) for size in (7, 90, 30, 4)],
    "chain": [ROWS // 4, (ROWS + 2) // 4],
    "ring": [ROWS // 3, ROWS % 307, ROWS % 3],
    "nested": [ROWS // 100, ROWS // 10],
    "islands": [ROWS // 6, ROWS // 60 * 3 + ROWS % 3],
}


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("design", DESIGNS)
def test_projection(design, weighted):
    random = np.random.default_rng(3)
    order = random.permutation(1_200) if weighted else ROWS
    sets = [Groups.of(codes[order]) for codes in DESIGNS[design]]
    weights = np.exp(2 * random.normal(size=1_200)) if weighted else None
    root = np.sqrt(weights) if weighted else np.ones(1_200)
    dummies = np.hstack([np.eye(groups.count)[groups.codes] for groups in sets])
    left, singular, _ = np.linalg.svd(dummies * root[:, None], full_matrices=False)
    basis = left[:, singular > 1e-9]
    y = random.normal(size=1_200)
    expected = y - basis @ (basis.T @ (y * root)) / root

    effects = FixedEffects(sets)
    projection = effects.weighted(weights)
    assert projection.residuals(y + 1e6) == approx(expected, abs=1e-7)
    assert dummies @ np.concatenate(projection.coefficients(y)) == approx(y - expected, abs=1e-7)
    assert projection.leverages() == approx((basis**2).sum(axis=1), abs=1e-8)
    assert effects.parameters == basis.shape[1]


def test_a_long_chain_is_absorbed():
    rows = np.arange(200_000)
    sets = [Groups.of(rows // 4), Groups.of((rows + 2) // 4)]
    values = np.random.default_rng(4).normal(size=len(rows))
    left = FixedEffects(sets).weighted(None).residuals(values)
    # The only contrast that a chain leaves is within the pairs of rows that share both levels.
    assert np.abs(left - values + Groups.of(rows // 2).mean(values)[rows // 2]).max() < 1e-8


def test_singletons_are_peeled_off_a_chain():
    first, second = np.array([0, 0, 1, 1, 2, 2, 3, 3]), np.array([0, 1, 1, 2, 2, 3, 2, 3])
    assert list(singletons([Groups.of(first), Groups.of(second)])) == [True] * 4 + [False] * 4


@pytest.mark.parametrize("values", [[2**62, -(2**62), 2**62 + 1, 2**62], [0.5, -0.0, 7, 0.5], [5, 3, 9, 5]])
def test_groups_follow_sorted_order(values):
    assert list(Groups.of(np.array(values)).codes) == [1, 0, 2, 1]


@pytest.mark.parametrize("seed", range(12))
def test_sparse_designs_with_wild_weights_converge_even_where_the_effects_explain_everything(seed):
    random = np.random.default_rng(seed)
    rows = np.arange(20_000)
    near = (rows // 20 + random.integers(2, size=20_000) * (random.random(20_000) < 0.1)) * (seed % 3 + 1)
    sets = [Groups.of(codes) for codes in (rows // 4, near + rows % (seed % 3 + 1), rows % 4)[: 2 + seed % 2]]
    weights = np.exp(seed / 2 * random.normal(size=20_000))
    projection = FixedEffects(sets).weighted(weights)
    explained = sum(random.normal(size=groups.count)[groups.codes] for groups in sets)
    noise = projection.residuals(random.normal(size=20_000))
    for share in (0, 1e-5, 1):
        error = projection.residuals(explained + share * noise) - share * noise
        assert np.sqrt(np.average(error**2, weights=weights)) < 1e-8


@pytest.mark.parametrize("are_tied", [False, True])
def test_three_sets_of_many_rows_are_tied_only_as_age_period_and_cohort(are_tied):
    random = np.random.default_rng(0)
    person, year = np.divmod(np.arange(40_000), 8)
    age = random.integers(20, size=5_000)[person] + year if are_tied else random.integers(27, size=len(year))
    shifts = unidentified_shifts(FixedEffects([Groups.of(codes) for codes in (person, year, age)]))
    if are_tied:
        totals = shifts[0][person] + shifts[1][year] + shifts[2][age]
        assert np.abs(totals).max() < 1e-6 and np.ptp(shifts[1]) > 0.01
    else:
        assert shifts == [None] * 3
