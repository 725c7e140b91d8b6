"""Linear models as a textbook writes them, with dummies and n × n matrices: a slow second opinion."""

import json
from pathlib import Path

import numpy as np
import pandas as pd


def design(table, columns, effects=(), weights=None):
    """The columns times √weight and net of the effects' dummies, and those dummies' hat matrix."""
    roots = np.ones((len(table), 1)) if weights is None else np.sqrt(table[[weights]].to_numpy())
    values = table.assign(Intercept=1.0)[list(columns)].to_numpy(float) * roots
    dummies = [pd.get_dummies(table[name]).to_numpy(float) * roots for name in effects]
    absorbed = hat(np.hstack(dummies)) if effects else np.zeros((len(table), len(table)))
    return values - absorbed @ values, absorbed


def hat(x):
    left, singular, _ = np.linalg.svd(x / np.linalg.norm(x, axis=0), full_matrices=False)
    basis = left[:, singular > 1e-10]
    return basis @ basis.T


def solve(x, y):
    return np.linalg.lstsq(x, y)[0]


def sandwich(x, errors, pair_weights):
    """B (Σᵢⱼ cᵢⱼ sᵢsⱼ') B."""
    influences = (x * errors[:, None]) @ np.linalg.inv(x.T @ x)
    return influences.T @ pair_weights @ influences


def cr2(x, errors, absorbed, clusters):
    """The covariance, and each term's degrees of freedom."""
    bread, annihilator = np.linalg.inv(x.T @ x), np.eye(len(x)) - absorbed - hat(x)
    totals, columns = [], []
    for label in np.unique(clusters):
        rows = np.flatnonzero(clusters == label)
        values, vectors = np.linalg.eigh(annihilator[np.ix_(rows, rows)])
        root = (vectors * np.where(values < 1e-8, 0, np.maximum(values, 1e-8) ** -0.5)) @ vectors.T
        totals.append(errors[rows] @ root @ x[rows] @ bread)
        columns.append(annihilator[:, rows] @ (root @ x[rows] @ bread))
    grams = [p @ p.T for p in np.transpose(columns, (2, 0, 1))]
    return np.transpose(totals) @ totals, np.array([np.trace(gram) ** 2 / np.sum(gram**2) for gram in grams])


def jackknife(estimate, table, by):
    changes = np.array([estimate(table[table[by] != label]) for label in table[by].unique()]) - estimate(table)
    return (len(changes) - 1) / len(changes) * changes.T @ changes


def haversine_km(latitude, longitude):
    north, east = np.radians(np.asarray(latitude))[:, None], np.radians(np.asarray(longitude))[:, None]
    squared = np.sin((north - north.T) / 2) ** 2 + np.cos(north) * np.cos(north.T) * np.sin((east - east.T) / 2) ** 2
    return 2 * 6371.0088 * np.arcsin(np.sqrt(squared.clip(0, 1)))


def differences(values):
    return np.abs(np.subtract.outer(np.asarray(values), np.asarray(values)))


def bartlett(periods, lags):
    return np.maximum(0, 1 - differences(periods) / (lags + 1))


def vcov_of(job):
    return job.table("vcov").drop(columns="term").to_numpy()


def assert_same_covariance(got, wanted, tolerance=1e-8):
    """Entry by entry, relative to the standard errors."""
    scale = np.sqrt(np.outer(np.diag(wanted), np.diag(wanted)))
    np.testing.assert_allclose(got / scale, wanted / scale, rtol=0, atol=tolerance)


def reference_for(test_file):
    """R's numbers, as the script `reference.R` beside the test wrote them."""
    return json.loads(Path(test_file).with_name("reference.json").read_text())
