"""Writes reference.json, which the tests beside it read. Run it with ArviZ 0.23.4 installed: python reference.py"""

import json
from pathlib import Path

import numpy as np
from scipy.signal import lfilter


def chains(correlation, length, shift=0.0):
    shocks = np.random.default_rng(5).normal(size=(4, length))
    return lfilter([1], [1, -correlation], shocks, axis=1) + shift * np.arange(4)[:, None]


DRAWS = {
    "independent": chains(0.0, 1000),
    "antithetic and of odd length": chains(-0.5, 501),
    "skewed": np.exp(chains(0.7, 400) / 2),
    "tied": np.round(chains(0.5, 1000)),
    "apart": chains(0.6, 1000, shift=0.5),
}

if __name__ == "__main__":
    import arviz

    reference = {
        name: np.hstack([arviz.rhat(each), arviz.ess(each), arviz.ess(each, method="tail"), arviz.mcse(each)]).tolist()
        for name, each in DRAWS.items()
    }
    Path(__file__).with_name("reference.json").write_text(json.dumps(reference, indent=2) + "\n")
