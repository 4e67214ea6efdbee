"""How often each recipe's errors hold the truth, on synthetic spectra of twelve families.

    .venv/bin/python benchmarks/error_coverage.py [--spectra 60] [--seed 2026]

Each family is spread evenly over T = 48, 64, 96, N = 100, 1000, and constant or growing noise.
The covariance is estimated from the N measurements. Prints tables of docs/validation.md.
"""

import argparse
import itertools
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests" / "helpers"))

import numpy as np
from spectra import weak_ladder
from tables import print_table

from hlt.bounds.element import find_bounds
from hlt.config.settings import AnalysisSettings
from hlt.correlator.given import Given
from hlt.correlator.prepare import prepare
from hlt.fitting.ground_state import FLOOR, find_ground_state, fit_mass
from hlt.inverse.balls import doubles
from hlt.inverse.basis import Basis
from hlt.models import random_spectra, toy
from hlt.pipeline import Run
from hlt.reading.raw import Raw
from hlt.recipes.job import Job
from hlt.studies.closure import estimates

RECIPES = ["paper", "stability", "eigenspace", "bayes", "calibrated"]
CELLS = list(itertools.product((48, 64, 96), (100, 1000), (False, True)))


def three_scalars(rng: np.random.Generator) -> random_spectra.States:
    energies, weights = map(doubles, toy.finite_volume_states(int(rng.integers(20, 65)), 1.25))
    return energies / energies.min(), weights


def rolling_continuum(rng: np.random.Generator) -> random_spectra.States:
    """No pole: the exponential of a random sum of waves in log E, above a sharp threshold."""
    energies = np.geomspace(1, 14, 900)
    waves = rng.uniform(2, 12, (5, 1)) * np.log(energies) + rng.uniform(0, 2 * np.pi, (5, 1))
    density = np.exp(rng.normal(0, 0.6, 5) @ np.cos(waves))
    return energies, density * np.gradient(energies)


def doublets(rng: np.random.Generator) -> random_spectra.States:
    """A weak ground state under close pairs of levels, and a flat continuum far above."""
    centres = np.sort(rng.uniform(1.4, 4.5, rng.integers(1, 4)))
    pairs = np.concatenate([centres, centres + rng.uniform(0.05, 0.3, len(centres))])
    tail = np.linspace(rng.uniform(5, 7), 15, 100)
    weights = [[rng.uniform(0.03, 0.3)], rng.uniform(0.3, 2, len(pairs)), np.full(100, 0.05)]
    return np.concatenate([[1], pairs, tail]), np.concatenate(weights)


def any_ordinary(rng: np.random.Generator) -> random_spectra.States:
    return list(random_spectra.FAMILIES.values())[rng.integers(4)](rng)


def quarkonium(rng: np.random.Generator) -> random_spectra.States:
    """Levels that crowd as in a Coulomb well, ever weaker, below a sharp edge to a rising band."""
    edge, n = rng.uniform(1.3, 2.6), np.arange(1, rng.integers(3, 7))
    band = np.linspace(edge, 12, 400)
    density = 10 ** rng.uniform(-2, 0) * (band / edge) ** rng.uniform(0, 2) * (band[1] - band[0])
    return np.r_[edge - (edge - 1) / n**2, band], np.r_[n ** -rng.uniform(1, 3), density]


ORDINARY = random_spectra.FAMILIES | {
    "three scalars": three_scalars,
    "rolling continuum": rolling_continuum,
    "doublets": doublets,
}
# The priors of `calibrated` were chosen on all but quarkonium, with other random numbers.
FAMILIES = (
    ORDINARY
    | random_spectra.WEAK_FAMILIES
    | {
        "signal lost in noise": any_ordinary,
        "quarkonium (not tuned on)": quarkonium,
        "weak ladder": weak_ladder,
    }
)


def noisy_rows(
    correlator: np.ndarray, count: int, growth: float, rng: np.random.Generator
) -> np.ndarray:
    """1% to 10% on each measurement: a random mix of white, short- and long-range noise."""
    t = np.arange(len(correlator))
    distance, shares = np.abs(t[:, None] - t), rng.dirichlet([0.7, 1.5, 1.5])
    correlation = (
        (shares[0] + 0.003) * np.eye(len(t))
        + shares[1] * np.exp(-distance / rng.uniform(1, 8))
        + shares[2] * np.exp(-((distance / rng.uniform(4, 20)) ** 2))
    )
    noise = rng.standard_normal((count, len(t))) @ np.linalg.cholesky(correlation).T
    return correlator * (1 + 10 ** rng.uniform(-2, -1) * np.exp(growth * t) * noise)


def draw(
    seed: int, family: str, number: int, **changes: object
) -> tuple[list[Job], AnalysisSettings, np.ndarray]:
    """A job for each recipe, and the true smeared density. `changes` replace settings."""
    rng = np.random.default_rng([seed, list(FAMILIES).index(family), number])
    extent, count, grows = CELLS[number % len(CELLS)]
    levels, weights = FAMILIES[family](rng)
    mass = 3 * toy.M_PI if family == "three scalars" else rng.uniform(0.12, 0.35)
    exact = Basis("periodic", tuple(range(extent // 2 + 1)), extent).values(mass * levels) @ weights
    rows = noisy_rows(exact, count, grows * rng.uniform(0.25, 0.6) * mass, rng)
    if family == "signal lost in noise":
        # The error of the mean is the same on every slice, and equals C at t = 6 to 10.
        noise = rows / exact - 1
        rows = exact + noise / noise.std(axis=0) * exact[rng.integers(6, 11)] * np.sqrt(count)
    settings = AnalysisSettings.parse(
        {
            "boundary": "periodic",
            "time_extent": extent,
            "energies": mass * np.linspace(0.5 if family == "weak low state" else 1, 4, 9),
            "sigma": mass * rng.uniform(0.3, 0.8),
            "recipe": RECIPES,
        }
        | changes
    )
    correlator = prepare(Given(Raw(rows), settings))[0]
    # The default E₀ and floor. They are set by the fitted mass where that is the point at issue.
    plateau = fit_mass(correlator, settings).plateau if family == "weak low state" else None
    scale = plateau.mass if plateau else mass
    ground = find_ground_state(correlator, settings.model_copy(update={"e0": 0.0}))
    ground = replace(ground, e0=0.9 * scale, floor=FLOOR * scale)
    jobs = Run(settings, ingest=correlator, mass=ground)["jobs"]
    return jobs, settings, jobs[0].targets(mass * levels) @ weights


def trial(seed: int, family: str, number: int) -> np.ndarray:
    """Rows for the truth, each recipe's ρ and error, and the two bounds, at nine energies."""
    jobs, settings, truth = draw(seed, family, number)
    (bounds,) = find_bounds(jobs, settings)
    return np.array(
        [
            truth,
            *(values for pair in estimates(jobs, settings) for values in pair),
            *(
                np.full(9, np.nan) if side is None else side
                for side in (bounds.lower, bounds.upper)
            ),
        ]
    )


def coverage(table: np.ndarray, recipe: str) -> list[str]:
    """A point without a result counts as a miss."""
    k, other = (1 + 2 * RECIPES.index(name) for name in (recipe, "stability"))
    pulls = (table[:, k] - table[:, 0]) / table[:, k + 1]
    return [
        " / ".join(f"{100 * np.mean(np.abs(pulls) <= n):.1f}" for n in (1, 2, 3)),
        f"{np.nanmax(np.abs(pulls)):.0f}",
        f"{np.abs(np.nanmean(pulls, axis=0)).max():.2f}",
        f"{np.nanmedian(table[:, k + 1] / table[:, other + 1]):.2f}",
    ]


def print_tables(groups: dict[str, np.ndarray]) -> None:
    header = [
        "Within 1 / 2 / 3 errors, in %",
        "Worst pull",
        "Largest mean pull",
        "Error / `stability`",
    ]
    print_table(["Recipe", *header], [[f"`{r}`", *coverage(groups["all"], r)] for r in RECIPES])
    rows = [[name, *coverage(table, "calibrated")] for name, table in groups.items()]
    print_table(["Spectra", *header], rows[:-1])
    rows = [[name, *(coverage(own, r)[0] for r in RECIPES[:-1])] for name, own in groups.items()]
    print_table(["Spectra", *(f"`{recipe}`" for recipe in RECIPES[:-1])], rows[:-1])
    rows = []
    for name, table in groups.items():
        inside = (table[:, -2] <= table[:, 0]) & (table[:, 0] <= table[:, -1])
        width = np.nanmedian((table[:, -1] - table[:, -2]) / 2 / table[:, -3])
        rows.append(
            [
                name,
                f"{inside.all(axis=1).mean():.1%}",
                f"{width:.1f}",
                np.isnan(table[:, -1, 0]).sum(),
            ]
        )
    print_table(
        ["Spectra", "Inside at all energies", "Half-width / `calibrated`", "No bounds"], rows
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--spectra", type=int, default=60, help="for each family")
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--save", help="an .npz file for every number")
    options = parser.parse_args()
    numbers = range(options.spectra)
    with ProcessPoolExecutor() as pool:
        groups = {
            family: np.array(
                list(
                    pool.map(
                        trial, *zip(*((options.seed, family, k) for k in numbers), strict=True)
                    )
                )
            )
            for family in FAMILIES
        }
    if options.save:
        np.savez(options.save, **groups)
    print_tables(groups | {"all": np.concatenate(list(groups.values()))})


if __name__ == "__main__":
    main()
