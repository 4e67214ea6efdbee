"""How often the error of `kind: fit` holds the physical point, on synthetic campaigns.

    .venv/bin/python benchmarks/physical_point.py [--campaigns 600] [--seed 2026]

The campaigns are those of tests/helpers/campaigns.py. Prints the table of docs/validation.md.
"""

import argparse
import os
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests" / "helpers"))

import campaigns
import numpy as np
from tables import print_header, print_row

import hlt

FEW = {"terms": ["a^2", [None, "a^4"], "mpi^2", [None, "mpi^4"]], "cuts": None}


def trial(seed: int, keys: dict, number: int) -> tuple[float, float, bool]:
    """The pull, the error, and whether the result is flagged. Every third has an unlisted form."""
    campaign = campaigns.draw(np.random.default_rng([seed, number]), number % 3 > 0)
    found = hlt.compare("fit", campaign.members, **campaigns.KEYS | keys)
    return (found.value - campaign.truth) / found.total, found.total, any(found.flags.values())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--campaigns", type=int, default=600)
    parser.add_argument("--seed", type=int, default=2026)
    options = parser.parse_args()
    with ProcessPoolExecutor(initializer=warnings.simplefilter, initargs=("ignore",)) as pool:
        table, few = (
            np.array(list(pool.map(partial(trial, options.seed, keys), range(options.campaigns))))
            for keys in ({}, FEW)
        )
    is_listed = np.arange(len(table)) % 3 > 0
    groups = {"among the models": table[is_listed], "not among them": table[~is_listed]}
    groups |= {"either": table, "either, with only a⁴ and m⁴ as alternatives, and no cuts": few}
    header = "Campaigns", "Within 1 / 2 / 3 errors, in %", "Median error", "Flagged"
    print_header("The true form is", *header)
    for name, rows in groups.items():
        pulls, errors, flags = rows.T
        shares = " / ".join(f"{100 * np.mean(np.abs(pulls) < n):.1f}" for n in (1, 2, 3))
        print_row(name, len(pulls), shares, f"{np.median(errors):.2%}", int(flags.sum()))


if __name__ == "__main__":
    main()
