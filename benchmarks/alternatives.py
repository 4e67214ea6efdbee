"""`calibrated` beside maximum entropy and a Gaussian process, on the same synthetic spectra.

    .venv/bin/python benchmarks/alternatives.py [--spectra 6] [--seed 2026]

It installs ana-cont and fredipy from PyPI into a temporary environment. The spectra are the first
of each family of error_coverage.py. Prints a table of docs/validation.md.
"""

import argparse
import itertools
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import error_coverage
import numpy as np
from tables import print_table

from hlt.studies.closure import estimates

METHODS = ["`calibrated`", "Maximum entropy (ana-cont 1.1.2)", "Gaussian process (fredipy 0.2.1)"]


def install(folder: Path) -> Path:
    uv, python = [sys.executable, "-m", "uv", "--quiet"], folder / "peers/bin/python"
    subprocess.run([*uv, "venv", "--python", sys.executable, folder / "peers"], check=True)
    add = [*uv, "pip", "install", "--python", python]
    subprocess.run([*add, "fredipy==0.2.1", "Cython", "wheel", "setuptools"], check=True)
    subprocess.run([*add, "--no-build-isolation", "ana-cont==1.1.2"], check=True)
    return python


def trial(python: Path, folder: Path, task: tuple[int, str, int]) -> np.ndarray:
    """For each method, its distance from the truth and its error."""
    jobs, settings, truth = error_coverage.draw(*task)
    job, path = jobs[-1], folder / f"{task[1]} {task[2]}.npz"
    errors, correlation, _ = job.data.covariance("full", job.columns)
    np.savez(
        path,
        times=job.basis.times,
        extent=job.basis.extent,
        mean=job.mean,
        covariance=correlation * errors * errors[:, None],
        e0=job.measure.e0,
        centres=job.energies,
        sigma=job.targets.sigma,
    )
    script = Path(__file__).with_name("alternative_methods.py")
    subprocess.run([python, "-W", "ignore", script, path], check=True, stdout=subprocess.DEVNULL)
    found = np.array([*estimates([job], settings), *np.load(path.with_suffix(".npy"))])
    found[:, 0] = np.abs(found[:, 0] - truth)
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--spectra", type=int, default=6, help="of each family")
    parser.add_argument("--seed", type=int, default=2026)
    options, families = parser.parse_args(), list(error_coverage.FAMILIES)
    tasks = itertools.product([options.seed], families, range(options.spectra))
    with tempfile.TemporaryDirectory() as name, ProcessPoolExecutor() as pool:
        table = np.array(list(pool.map(partial(trial, install(Path(name)), Path(name)), tasks)))
    rows = []
    for method, (miss, error) in zip(METHODS, np.moveaxis(table, 0, 2), strict=True):
        solved = np.isfinite(miss + error).all(axis=1)
        shares = (f"{100 * np.mean((miss < k * error)[solved]):.1f}" for k in (1, 2, 3))
        ratios = miss / table[:, 0, 0], error / table[:, 0, 1]
        by_family = np.nanmedian(ratios[0].reshape(len(families), -1), axis=1)
        nearer = ", ".join(itertools.compress(families, by_family < 1))
        medians = (f"{np.nanmedian(own):.2f}" for own in ratios)
        rows.append([method, " / ".join(shares), *medians, (~solved).sum(), nearer])
    header = ["Method", "Within 1 / 2 / 3 errors, in %", "Miss", "Error", "No result"]
    print_table([*header, "Nearer to the truth for"], rows)


if __name__ == "__main__":
    main()
