"""How often the limits a → 0 and σ → 0 hold the exact answer, for docs/validation.md.

    .venv/bin/python benchmarks/limits.py [continuum] [width]

All data are synthetic.
"""

import argparse
import os
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from dataclasses import replace

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
from tables import print_table

import hlt
from hlt.config.fields import HBAR_C_MEV_FM
from hlt.inverse.balls import doubles
from hlt.inverse.kernels import KERNELS
from hlt.inverse.quadrature import gauss_rule
from hlt.models import free_scalar, toy

RECIPES = ["calibrated", "bayes"]
MASS, SIGMA, ENERGIES = 150.0, 500.0, np.array([400.0, 600.0, 800.0])
LATTICES = {0.18: 52, 0.15: 64, 0.12: 80, 0.1: 96}
"""The spacing in fm, and L."""
NOISE = {"bayes": 0.001, "calibrated": 0.004}
"""Of one measurement: so small that the finest `cosh` lattice is over three errors off."""


def noise(rng: np.random.Generator, count: int, slices: int, length: float) -> np.ndarray:
    t = np.arange(slices)
    root = np.linalg.cholesky(np.exp(-np.abs(t - t[:, None]) / length))
    return rng.standard_normal((count, slices)) @ root.T


def lattice_results(seed: int, recipe: str) -> dict[str, hlt.Spectrum]:
    """Two regularisations on each of four lattices, with 80% of their noise in common."""
    rng, members = np.random.default_rng([seed, 0]), {}
    for spacing, size in LATTICES.items():
        t = np.arange(round(3 / spacing))
        settings = {"boundary": "open", "lattice_spacing": f"{spacing} fm", "e0": "280 MeV"}
        settings |= {"sigma": f"{SIGMA} MeV", "energies": [f"{e} MeV" for e in ENERGIES]}
        settings |= {"kernel": "gaussian-full", "recipe": recipe}
        shared = noise(rng, 500, len(t), 0.3 / spacing)
        for name in ("plain", "cosh"):
            levels, weights = free_scalar.lattice_states(MASS * spacing / HBAR_C_MEV_FM, size, name)
            own = np.sqrt(0.8) * shared + np.sqrt(0.2) * noise(rng, 500, len(t), 0.3 / spacing)
            rows = (
                np.exp(-t[:, None] * levels)
                @ weights
                * (1 + NOISE[recipe] * np.exp(t * spacing / 2) * own)
            )
            with suppress(hlt.HltError):
                members[f"{name} {spacing}"] = hlt.reconstruct(rows, **settings)
    return members


def continuum_table(by_recipe: dict[str, list[dict[str, hlt.Spectrum]]]) -> None:
    energies, weights = free_scalar.continuum_states(MASS, 6000)
    exact = KERNELS["gaussian-full"](energies, ENERGIES, SIGMA) @ weights
    groups = {name: [f"{name} {a}" for a in LATTICES] for name in ("plain", "cosh")}
    rows = []
    for recipe, draws in by_recipe.items():
        whole = [own for own in draws if len(own) == 2 * len(LATTICES)]
        for shown, used in (("both", groups), ("`cosh` alone", ["cosh"])):
            of = [{key: [own[name] for name in groups[key]] for key in used} for own in whole]
            found = [hlt.compare("continuum", own, units="physical", dimension=0) for own in of]
            pulls = np.array([np.abs(limit.rho - exact) / limit.total for limit in found])
            finest = [own["cosh"][-1] for own in of]
            alone = np.median([np.abs(own.rho - exact) / own.total for own in finest])
            rows.append(
                [
                    *(f"`{recipe}`", shown, len(found)),
                    *(f"{np.mean(pulls < k):.1%}" for k in (1, 2, 3)),
                    f"{np.median([limit.total / exact for limit in found]):.2%}",
                    f"{np.mean([limit.poor_fit for limit in found]):.0%}",
                    f"{alone:.1f}",
                ]
            )
    header = ["Recipe", "Regularisations", "Draws", "Within 1 error", "2", "3", "Median error"]
    print_table([*header, "Flagged", "Median pull of the finest `cosh` lattice"], rows)


def resonance(mass: float, width: float):
    def density(energy: np.ndarray) -> np.ndarray:
        opening = np.maximum(1 - (0.2 / energy) ** 2, 0) ** 1.5
        return opening * (1 + 0.5 * width / ((energy - mass) ** 2 + width**2 / 4) / np.pi)

    return density


def from_threshold(density, threshold: float = 0.2):
    u, du = gauss_rule(np.linspace(0, np.sqrt(6 - threshold), 301))
    return density, lambda: (threshold + u**2, density(threshold + u**2) * 2 * u * du)


MODELS = {
    "Three scalars": (toy.density, lambda: map(doubles, toy.infinite_volume_states(4))),
    "Free scalar": from_threshold(lambda energy: free_scalar.density(energy, 0.1)),
    "Second threshold": from_threshold(
        lambda energy: free_scalar.density(energy, 0.1) + free_scalar.density(energy, 0.25)
    ),
    "Broad resonance": from_threshold(resonance(0.45, 0.3)),
    "Narrow resonance": from_threshold(resonance(0.35, 0.05)),
}
WIDTH_ENERGIES = np.linspace(0.22, 0.9, 35)
Draw = tuple[str, list[hlt.Spectrum]]


def smeared_results(task: tuple[str, int]) -> Draw:
    """Each draw has its own noise level and its own smallest width."""
    name, seed = task
    rng, t = np.random.default_rng([seed, len(name)]), np.arange(48)
    energies, weights = MODELS[name][1]()
    level, smallest = 10 ** rng.uniform(-3.5, -2.5), rng.uniform(0.05, 0.1)
    rows = (
        np.exp(-t[:, None] * energies)
        @ weights
        * (1 + level * np.exp(t / 30) * noise(rng, 1000, 48, 3))
    )
    spectra = hlt.reconstruct_all(
        rows,
        boundary="open",
        e0=0.19,
        kernel="gaussian-full",
        sigma=smallest * np.linspace(1, 2.5, 7),
        energies=WIDTH_ENERGIES,
        recipe=RECIPES,
        on_misfit="warn",
    )
    return name, [replace(item, details={}) for item in spectra]


def without_reconstruction(name: str, seed: int, template: hlt.Spectrum) -> Draw:
    """The exact smeared values with 0.1% to 1% of noise, so that the fit's own error leads."""
    rng, (energies, weights) = np.random.default_rng([seed, len(name)]), MODELS[name][1]()
    widths = rng.uniform(0.03, 0.1) * np.linspace(1, 2.5, 7)
    exact = np.array(
        [KERNELS["gaussian-full"](energies, WIDTH_ENERGIES, s) @ weights for s in widths]
    )
    shapes = np.vstack([(widths[0] / widths) ** [[0], [1.5], [3]], 0.02 * np.eye(7)])
    draws = np.einsum("sek,kw->swe", rng.standard_normal((401, exact.shape[1], 10)), shapes)
    own, *samples = exact * 10 ** rng.uniform(-3, -2) * draws
    blank = dict.fromkeys(("mass", "stat", "syst", "total", "covariance", "modes"))
    base = replace(template, **blank, recipe="paper", shifts=0 * exact[:1])
    return name, [
        replace(base, rho=rho, samples=rho + np.array(samples)[:, k], sigma=widths[k])
        for k, rho in enumerate(exact + own)
    ]


def width_table(draws: list[Draw]) -> None:
    """No threshold is declared. Only the flags of the limit count, and not `poor_match`."""
    rows = []
    draws = draws + [
        without_reconstruction(n, k, draws[0][1][0]) for n in MODELS for k in range(1, 41)
    ]
    for recipe in [*RECIPES, "paper"]:
        for name, (density, _) in MODELS.items():
            own = [[s for s in draw if s.recipe == recipe] for of, draw in draws if of == name]
            limits = [hlt.compare("zero-width", spectra) for spectra in own if spectra]
            exact = density(WIDTH_ENERGIES)
            pulls = np.array([np.abs(limit.rho - exact) / limit.total for limit in limits])
            sound = ~np.array([limit.poor_fit for limit in limits])
            rows.append(
                [
                    *(
                        "exact, with noise" if recipe == "paper" else f"`{recipe}`",
                        name,
                        f"{sound.mean():.0%}",
                    ),
                    *(f"{np.mean(pulls[sound] < k):.1%}" for k in (1, 3)),
                    f"{pulls[sound].max():.1f}",
                    f"{np.median(np.array([limit.total / exact for limit in limits])[sound]):.1%}",
                    f"{np.mean(pulls[~sound] > 3):.0%}" if not sound.all() else "",
                ]
            )
    header = ["Input", "Model", "Unflagged", "Of those, within 1 error", "3", "Worst pull"]
    print_table([*header, "Median error", "Flagged, and over 3 errors off"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["continuum", "width"])
    parser.add_argument("--draws", type=int, default=200, help="for a → 0 with `bayes`")
    parser.add_argument("--slow-draws", type=int, default=24, help="and with `calibrated`")
    parser.add_argument("--width-draws", type=int, default=10, help="for σ → 0, of each model")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    with ProcessPoolExecutor() as pool:
        if "continuum" in options.parts:
            counts = {"bayes": options.draws, "calibrated": options.slow_draws}
            continuum_table(
                {
                    recipe: list(pool.map(lattice_results, range(1000, 1000 + n), [recipe] * n))
                    for recipe, n in counts.items()
                    if n
                }
            )
        if "width" in options.parts:
            tasks = [(name, 1000 + k) for name in MODELS for k in range(options.width_draws)]
            width_table(list(pool.map(smeared_results, tasks)))


if __name__ == "__main__":
    main()
