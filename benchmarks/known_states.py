"""Results with known states, and the test that refuses wrong ones.

    .venv/bin/python benchmarks/known_states.py [window] [density] [refusals] [--seed 2026]

All data are synthetic. Prints the tables of docs/validation.md.
"""

import argparse
import os
import sys
import warnings
from concurrent.futures import Executor, ProcessPoolExecutor
from functools import partial
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests" / "helpers"))

import numpy as np
import vectors
from support import gaussian, steps
from tables import print_header, print_row

import hlt

FAMILIES = list(vectors.FAMILIES.values())


def draw(seed, number):
    rng = np.random.default_rng([seed, number])
    case = vectors.draw(rng, FAMILIES[number % 2])
    return case, case.with_two_levels(rng)


def describe(pulls):
    shares = " / ".join(f"{100 * np.mean(np.abs(pulls) < n):.1f}" for n in (1, 2, 3))
    return shares, f"{pulls.mean():+.2f}".replace("-", "−")


def window_trial(seed, number):
    """For each method: its distance from the truth, and its error, as shares of the truth."""
    case, settings = draw(seed, number)
    found = hlt.integrate(case.rows, "g-2-long", **settings, on_misfit="warn")
    plain = hlt.integrate(case.rows, "g-2-long", **case.settings)
    table = [(found.value, found.total), found.improved_bounding, (plain.value, plain.total)]
    return np.array(table) / case.truth(1.0) - [1, 0]


def window(pool: Executor, seed: int) -> None:
    table = np.array(list(pool.map(partial(window_trial, seed), range(200))))
    header = "Within 1 / 2 / 3 errors, in %", "Mean pull", "Median error"
    print_header("Long window, 200 correlators", *header, "Over the first: median, least")
    methods = "`calibrated`, with `known`", "improved bounding method", "`calibrated`, without"
    for name, (misses, errors) in zip(methods, table.transpose(1, 2, 0), strict=True):
        ratios = errors / table[:, 0, 1]
        sizes = f"{np.median(errors):.1%}", f"{np.median(ratios):.2f}, {ratios.min():.2f}"
        print_row(name, *describe(misses / errors), *sizes)


def density_trial(seed, number):
    """The pulls of two recipes at five energies, and whether the bounds hold at all of them."""
    case, settings = draw(seed + 1, number)
    unit = case.spacing / vectors.HBAR_C
    energies, sigma = unit * np.array([0.4, 0.6, 0.8, 1.0, 1.3]), unit * 0.2
    keys = {"energies": energies, "sigma": sigma, "recipe": ["calibrated", "bayes"]}
    found = hlt.reconstruct_all(case.rows, **settings, **keys, bounds=True, on_misfit="warn")
    truth = gaussian(unit * case.energies, energies[:, None], sigma) @ case.weights * unit**3
    holds = found[0].lower is None or ((found[0].lower < truth) & (truth < found[0].upper)).all()
    return [(result.rho - truth) / result.total for result in found], holds


def density(pool: Executor, seed: int) -> None:
    pulls, holds = zip(*pool.map(partial(density_trial, seed), range(60)), strict=True)
    print_header(
        "Density, 60 correlators × 5 energies", "Within 1 / 2 / 3 errors, in %", "Mean pull"
    )
    for name, rows in zip(("`calibrated`", "`bayes`"), np.swapaxes(pulls, 0, 1), strict=True):
        print_row(name, *describe(rows))
    print_row("the bounds at 95%", f"hold in {sum(holds)}", "")


FAULTS = {
    "none": (1, 1),
    "both weights doubled": (1, 2),
    "both weights halved": (1, 0.5),
    "both energies 10% low": (0.9, 1),
    "both energies 10% high": (1.1, 1),
}


def refusal_trial(seed, fault, number):
    """Whether the states are refused, get a warning, or pass with g − 2 over three errors off."""
    case, settings = draw(seed + 2, number)
    states = [
        [
            " ± ".join(str(f * float(x)) for x in text.split("±"))
            for f, text in zip(fault, state, strict=True)
        ]
        for state in settings["known"]["states"]
    ]
    settings["known"] = {"states": states}
    try:
        (run := steps(case.rows, **settings))["mass"]
    except hlt.HltError:
        return True, False, False
    if "known-misfit" in [notice.code for notice in run.warnings_of("mass")]:
        return False, True, False
    found = fault != (1, 1) and hlt.integrate(case.rows, "g-2-long", **settings)
    return False, False, bool(found) and abs(found.value - case.truth(1.0)) > 3 * found.total


def refusals(pool: Executor, seed: int) -> None:
    print_header(
        "Fault of the states", "Correlators", "Refused", "Warned", "Silent, and 3 errors off"
    )
    for name, fault in FAULTS.items():
        count = 200 if name == "none" else 30
        found = np.array(list(pool.map(partial(refusal_trial, seed, fault), range(count))))
        print_row(name, count, *map(int, found.sum(axis=0)))


def main() -> None:
    parts = {"window": window, "density": density, "refusals": refusals}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    parser.add_argument("--seed", type=int, default=2026)
    options = parser.parse_args()
    with ProcessPoolExecutor(initializer=warnings.simplefilter, initargs=("ignore",)) as pool:
        for name in options.parts or parts:
            parts[name](pool, options.seed)


if __name__ == "__main__":
    main()
