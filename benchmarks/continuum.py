"""How often the continuum limit holds, on synthetic spectra with known lattice artefacts.

    .venv/bin/python benchmarks/continuum.py [--spectra 120] [--seed 2026]

Each spectrum is reconstructed on four lattices. The artefacts are a factor on the correlator, and
so the same factor on the result. Prints tables of docs/validation.md.
"""

import argparse
import itertools
import os
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
from limits import noise
from tables import print_table

import hlt
from hlt.config.fields import HBAR_C_MEV_FM
from hlt.inverse.kernels import KERNELS
from hlt.models.random_spectra import FAMILIES

SPACINGS = np.array([0.11, 0.09, 0.07, 0.05])
Draw = tuple[np.ndarray, list[hlt.Spectrum]]


def lattices(task: tuple[int, int]) -> Draw:
    """The exact smeared density, and the result on each lattice, without artefacts."""
    rng = np.random.default_rng(task)
    levels, weights = list(FAMILIES.values())[task[1] % len(FAMILIES)](rng)
    mass, level = rng.uniform(350, 600), 10 ** rng.uniform(-2.7, -1.7)
    centres, sigma = mass * np.array([1.2, 1.8, 2.4, 3]), mass * rng.uniform(0.6, 1.2)
    keys = {"boundary": "open", "kernel": "gaussian-full", "recipe": "calibrated"}
    keys |= {"e0": f"{0.9 * mass} MeV", "sigma": f"{sigma} MeV"}
    keys |= {"energies": [f"{own} MeV" for own in centres], "bootstrap": {"samples": 300}}
    results = []
    for a in SPACINGS:
        t, unit = np.arange(round(rng.uniform(1.7, 2.6) / a)), a / HBAR_C_MEV_FM
        size = level * rng.uniform(0.6, 1.6) * np.exp(t * a / 2)
        exact = np.exp(-np.outer(t, unit * mass * levels)) @ weights * unit
        rows = exact * (1 + size * noise(rng, 500, len(t), 0.3 / a))
        found = hlt.reconstruct(rows, **keys, lattice_spacing=f"{a} fm", on_misfit="warn")
        results.append(replace(found, details={}))
    return KERNELS["gaussian-full"](mass * levels, centres, sigma) @ weights, results


def limit(results: list[hlt.Spectrum], factors: np.ndarray) -> hlt.Spectrum:
    names = "rho", "samples", "shifts", "stat", "syst", "total"
    scaled = [
        replace(own, covariance=None, modes=None, **{n: f * getattr(own, n) for n in names})
        for own, f in zip(results, factors, strict=True)
    ]
    return hlt.compare("continuum", scaled, units="physical", dimension=0)


def artefacts(rng: np.random.Generator, count: int, is_curved: bool) -> np.ndarray:
    """At the coarsest spacing, a² adds up to ±20%, and a⁴ ±0.15 to ±0.5 of that."""
    x = (SPACINGS[-count:] / SPACINGS[-count]) ** 2
    bend = is_curved * rng.choice([-1, 1]) * rng.uniform(0.15, 0.5)
    return 1 + rng.uniform(-0.2, 0.2) * (x + bend * x**2)


def print_tables(draws: list[Draw], seed: int) -> None:
    rng, rows, outliers = np.random.default_rng(seed), [], []
    for count, is_curved in itertools.product((3, 4), (False, True)):
        found = [limit(own[-count:], artefacts(rng, count, is_curved)) for _, own in draws]
        truth = np.array([own for own, _ in draws])
        rho, total = (np.array([getattr(own, key) for own in found]) for key in ("rho", "total"))
        shares = (f"{100 * np.mean(np.abs(rho - truth) < k * total):.1f}" for k in (1, 2, 3))
        flagged = np.mean([own.flags["poor_continuum_fit"] for own in found])
        sizes = f"{np.median(total / truth):.1%}", f"{flagged:.1%}"
        rows.append([count, "a² and a⁴" if is_curved else "a²", " / ".join(shares), *sizes])
    header = ["Spacings", "Artefacts", "Within 1 / 2 / 3 errors, in %", "Median error"]
    print_table([*header, "`poor_continuum_fit`"], rows)
    for count in (3, 4):
        shares = []
        for k in range(count):
            flags = []
            for _, own in draws:
                factors = artefacts(rng, count, False)[:, None] * np.ones(4)
                moved = list(own[-count:])
                step = 10 * rng.choice([-1, 1]) * moved[k].total
                moved[k] = replace(
                    moved[k], rho=moved[k].rho + step, samples=moved[k].samples + step
                )
                flags.append(limit(moved, factors).flags["poor_continuum_fit"])
            shares.append(f"{np.mean(flags):.0%}")
        outliers.append([count, ", ".join(shares)])
    print_table(
        ["Spacings", "Flagged with one 10 errors off, from the coarsest to the finest"], outliers
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--spectra", type=int, default=120)
    parser.add_argument("--seed", type=int, default=2026)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    with ProcessPoolExecutor() as pool:
        draws = list(pool.map(lattices, itertools.product([options.seed], range(options.spectra))))
    print_tables(draws, options.seed)


if __name__ == "__main__":
    main()
