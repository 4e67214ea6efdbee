"""How often `calibrated` and the bounds hold the truth, on synthetic matrices.

    .venv/bin/python benchmarks/matrix_coverage.py [--matrices 40] [--seed 2026]

Each family is spread evenly over 2 to 6 operators, N = 100 and 1000, and constant or growing noise.
Half of the matrices also vary in their overall size. All settings but the energies and the width
are the defaults. Prints the table of docs/validation.md.
"""

import argparse
import itertools
import os
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.insert(0, str(Path(__file__).parent.parent / "tests" / "helpers"))

import numpy as np
from error_coverage import FAMILIES as ALL_FAMILIES
from matrices import measured, with_operators, with_parallel_states, with_varying_size
from tables import print_table

import hlt

FAMILIES = {
    name.partition(" (")[0]: draw
    for name, draw in ALL_FAMILIES.items()
    if name.startswith(
        ("isolated", "pole", "resonance", "crowding", "doublets", "quark", "weak low")
    )
}
CELLS = list(itertools.product((False, True), (2, 3, 4, 4, 5, 6), (100, 1000)))


def is_skewed(family: str, number: int) -> bool:
    return (number // 2 + list(FAMILIES).index(family)) % 2 == 1


def draw(seed: int, family: str, number: int):
    rng = np.random.default_rng([seed, list(FAMILIES).index(family), number])
    grows, operators, count = CELLS[number % len(CELLS)]
    mass = rng.uniform(0.15, 0.35)
    truth = with_operators(*FAMILIES[family](rng), mass, operators, rng)
    noise, growth = 10 ** rng.uniform(-2, -1), grows * rng.uniform(0.25, 0.6) * mass
    rows = measured(truth, "periodic", int(rng.choice([48, 64])), count, rng, noise, growth)
    if is_skewed(family, number):
        rows = with_varying_size(rows, rng.uniform(0.1, 0.3), rng)
    return (
        truth,
        rows,
        {"energies": mass * np.linspace(1, 4, 9), "sigma": mass * rng.uniform(0.3, 0.8)},
    )


def density(truth, data, settings: dict, element=(0, 0)) -> np.ndarray:
    """Rows of the pull, the error, whether the bounds hold, and their width. NaN if refused."""
    exact = truth.smeared(settings["energies"], settings["sigma"], element)
    given = {"element": element} if data.ndim == 4 else {}
    try:
        found = hlt.reconstruct(
            data, boundary="periodic", recipe="calibrated", bounds=True, **settings, **given
        )
    except hlt.HltError:
        return np.full((4, len(exact)), np.nan)
    lower, upper = (np.nan * exact if side is None else side for side in (found.lower, found.upper))
    holds = np.where(np.isnan(lower), np.nan, (lower <= exact) & (exact <= upper))
    return np.array([np.abs(found.rho - exact) / found.total, found.total, holds, upper - lower])


def trial(task: tuple[int, str, int]) -> dict:
    truth, rows, settings = draw(*task)
    found = {"family": task[1], "operators": rows.shape[-1], "count": len(rows)}
    found["noise"] = "skewed" if is_skewed(*task[1:]) else "Gaussian"
    found["matrix"] = density(truth, rows, settings)
    found["alone"] = density(truth, rows[:, :, 0, 0], settings)
    if task[2] % 5 == 0:
        found["off"] = density(truth, rows, settings, (0, 1))
    return found


def parallel_trial(task: tuple[int, int]) -> dict:
    truth, rows, settings = with_parallel_states(np.random.default_rng(task), 0.03 * (task[1] % 2))
    return {
        "family": "parallel overlaps",
        "matrix": density(truth, rows, settings),
        "alone": density(truth, rows[:, :, 0, 0], settings),
    }


def groups(trials: list[dict]) -> dict[str, list[dict]]:
    found = {name: [own for own in trials if own["family"] == name] for name in FAMILIES}
    for key, label in (("operators", "{} operators"), ("count", "N = {}"), ("noise", "{} noise")):
        for value in sorted({own[key] for own in trials}):
            found[label.format(value)] = [own for own in trials if own[key] == value]
    return found | {"all": trials}


def density_table(trials: list[dict], parallel: list[dict]) -> None:
    """A point without a result counts as a miss. The gains are medians over all points."""

    def row(name: str, own: list[dict], key: str = "matrix") -> list[str]:
        table, alone = (np.array([item[k] for item in own]) for k in (key, "alone"))
        gains = [
            f"{np.nanmedian(alone[:, k] / table[:, k]):.1f}" * (key == "matrix") for k in (1, 3)
        ]
        has_bounds = ~np.isnan(table[:, 2, 0])
        return [
            name,
            *(f"{np.mean(table[:, 0] < k):.1%}" for k in (1, 2, 3)),
            f"{np.nanmax(table[:, 0]):.1f}",
            gains[0],
            f"{table[has_bounds, 2].all(axis=1).sum()} of {has_bounds.sum()}",
            gains[1],
        ]

    rows = [row(name, own) for name, own in groups(trials).items()]
    rows.append(row("off the diagonal", [own for own in trials if "off" in own], "off"))
    rows.append(row("the element alone", trials, "alone"))
    rows.append(row("parallel overlaps", parallel))
    header = ["Spectra", "Within 1 error", "2", "3", "Worst pull", "Gain"]
    print_table([*header, "Bounds hold at all energies", "Their gain"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--matrices", type=int, default=24, help="of each family")
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--save", help="an .npy file for every number")
    options = parser.parse_args()
    tasks = itertools.product([options.seed], FAMILIES, range(options.matrices))
    with ProcessPoolExecutor(initializer=warnings.simplefilter, initargs=("ignore",)) as pool:
        trials = list(pool.map(trial, tasks))
        more = itertools.product([options.seed], range(2 * options.matrices))
        parallel = list(pool.map(parallel_trial, more))
    if options.save:
        np.save(options.save, np.array(trials + parallel))
    density_table(trials, parallel)


if __name__ == "__main__":
    main()
