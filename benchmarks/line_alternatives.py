"""`calibrated` beside maximum entropy, on the first fermions of line_coverage.py.

    .venv/bin/python benchmarks/line_alternatives.py [spectra]

It installs ana-cont from PyPI into a temporary environment.
"""

import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from alternatives import METHODS, install
from line_coverage import BETA, COLUMNS, SIGMA, TAU, draw_case, summarise
from tables import print_table

import hlt


def main(count="30"):
    ours, theirs = [], []
    with tempfile.TemporaryDirectory() as name, warnings.catch_warnings(action="ignore"):
        python, path = install(Path(name)), Path(name) / "problem.npz"
        script = Path(__file__).with_name("line_maxent.py")
        for number in range(int(count)):
            _, bins, centres, true = draw_case(number)
            np.savez(path, tau=TAU, bins=bins, centres=centres, sigma=SIGMA)
            command = [python, "-W", "ignore", script, path]
            subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
            if np.isfinite(found := np.load(path.with_suffix(".npy"))).all():
                theirs.append([true, *found])
            keys = {"boundary": "fermion", "beta": BETA, "energies": centres, "sigma": SIGMA}
            result = hlt.reconstruct(bins, recipe="calibrated", **keys)
            ours.append([true, result.rho, result.total])
    rows = [[METHODS[0], *summarise(ours)], [METHODS[1], *summarise(theirs)]]
    print_table(["Method", *COLUMNS], rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
