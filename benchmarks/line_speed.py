"""The time and memory of `calibrated` on 1000 bins, as the grid in τ gets finer.

.venv/bin/python benchmarks/line_speed.py
"""

import resource
import time
import warnings

import numpy as np
from line_coverage import BETA, SIGMA
from tables import print_header, print_row

import hlt
from hlt.models.line_spectra import LINE_FAMILIES


def reconstruct(points):
    """Return the seconds that the reconstruction of synthetic bins takes, and its result."""
    energies, weights = LINE_FAMILIES["peak at zero"](rng := np.random.default_rng(0))
    decays = np.exp(-np.outer(np.linspace(0, BETA, points), 3 * energies))
    exact = decays @ (weights / (1 + np.exp(-3 * BETA * energies)))
    bins = rng.normal(exact, 1e-4 * np.sqrt(1000), (1000, points))
    keys = {"energies": np.linspace(-4, 4, 81), "sigma": SIGMA, "recipe": "calibrated"}
    start = time.process_time()
    result = hlt.reconstruct(bins, boundary="fermion", beta=BETA, **keys)
    return time.process_time() - start, result


if __name__ == "__main__":
    warnings.simplefilter("ignore", hlt.HltWarning)
    reconstruct(101)  # This loads the sampler.
    print_header("Points", "Modes", "Seconds", "Over 101 points", "Peak memory of the process")
    first = None
    for points in (101, 1001, 10_001):
        seconds, result = reconstruct(points)
        first, peak = first or seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
        cells = f"{seconds:.1f}", f"{seconds / first:.1f}", f"{peak:.2f} GB"
        print_row(f"{points:,}", len(result.times), *cells)
