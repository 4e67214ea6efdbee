"""Widths that vary with the energy: how often the errors hold, and how much is flagged.

    .venv/bin/python benchmarks/widths.py [--spectra 60] [--data ../shared/data]

The spectra are those of error_coverage.py. Prints tables of docs/validation.md.
"""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path

from error_coverage import FAMILIES, draw  # isort: split

import numpy as np
from tables import print_table

import hlt
from hlt.recipes import calibrated

ROOT = Path(__file__).resolve().parent.parent
SEED = 2026


def trial(family: str, number: int) -> np.ndarray:
    """For `auto` and `0.35 E`: rows of the pull, the flag, σ/E⋆, and the hits of both intervals."""
    posterior, rows = None, []
    for sigma in ("auto", "0.35 E"):
        (job,), _, truth = draw(SEED, family, number, sigma=sigma, recipe="calibrated")
        try:
            posterior = posterior or calibrated.prepare(job)
            found = calibrated.estimate(job, posterior)
        except hlt.HltError:
            rows.append(np.full((5, len(truth)), np.nan))
            continue
        stat = job.starting_at(found.times[0]).stat(found.coefficients)
        pull = (found.rho - truth) / np.hypot(stat, np.linalg.norm(found.shifts, axis=0))
        hits = (found.intervals[::2] <= truth) & (truth <= found.intervals[1::2])
        rows.append([pull, found.unresolved, job.targets.sigma / job.energies, *hits])
    return np.array(rows, float)


def summarise(table: np.ndarray) -> list[str]:
    """A point without a result counts as a miss, and as flagged."""
    pulls, flags, shares, *hits = table.transpose(1, 0, 2)
    return [
        " / ".join(f"{100 * np.mean(np.abs(pulls) <= n):.1f}" for n in (1, 2, 3)),
        f"{np.nanmax(np.abs(pulls)):.0f}",
        " / ".join(f"{100 * np.mean(inside == 1):.1f}" for inside in hits),
        f"{np.mean((flags == 0) & np.isfinite(pulls)):.0%}",
        f"{np.nanmedian(shares):.2f}",
    ]


def print_coverage(count: int) -> None:
    with ProcessPoolExecutor() as pool:
        tables = np.array(
            list(pool.map(trial, *zip(*product(FAMILIES, range(count)), strict=True)))
        )
    rows = [
        [f"`{sigma}`, all spectra", *summarise(tables[:, k])]
        for k, sigma in enumerate(("auto", "0.35 E"))
    ]
    by_family = zip(FAMILIES, np.split(tables[:, 0], len(FAMILIES)), strict=True)
    rows += [[f"`auto`, {family}", *summarise(table)] for family, table in by_family]
    header = ["Within 1 / 2 / 3 errors, in %", "Worst pull", "Inside the 68 / 95% intervals, in %"]
    print_table(["`sigma`", *header, "Without a flag", "Median σ/E⋆"], rows)


def print_real_data(folder: Path) -> None:
    """The other settings are those that `hlt init` writes for these files."""
    names = "pion", "charged-kaon", "neutral-kaon"
    files = {name.replace("-", " "): ROOT / f"config/data/{name}.txt" for name in names}
    files |= {"η_s": folder / "etas.data", "Sp(4) vector": folder / "sp4/gi_fund.txt"}
    widths, rows = ["0.5 m0", "0.35 E", "auto"], []
    for name, path in files.items():
        keys = {"boundary": "periodic", "bin": "auto", "times": [1 + (name == "η_s"), "end"]}
        results = hlt.reconstruct_all(hlt.read(path), **keys, recipe="calibrated", sigma=widths)
        flags = (r.poor_match | r.below_ground_state | np.isnan(r.rho) for r in results)
        rows.append([name, *(f"{np.mean(~flagged):.0%}" for flagged in flags)])
    print_table(["Real data: energies without a flag", *(f"`{width}`" for width in widths)], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--spectra", type=int, default=60, help="for each family")
    parser.add_argument("--data", type=Path, default=ROOT.parent / "shared" / "data")
    options = parser.parse_args()
    warnings.simplefilter("ignore", hlt.HltWarning)
    print_coverage(options.spectra)
    if options.data.is_dir():
        print_real_data(options.data)
