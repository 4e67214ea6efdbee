"""Make the configurations and measure on them: python -m simulation.produce

It can be stopped at any time. Started again, it goes on from the last saved links, and gives
the same numbers, since each random draw is keyed by the seed and the step.
"""

import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from simulation import gluons, photons, quarks
from simulation.compiled import CHAINS, Field

WORK = Path(__file__).parent / "work"
CHARGES = {"neutral": 0.0, "up": 2 / 3, "down": -1 / 3}
MESONS = {
    "pion": ("neutral", "neutral"),
    "neutral-kaon": ("down", "down"),
    "charged-kaon": ("down", "up"),
}
SOURCE_SHIFT = 17  # slices between the walls of successive configurations


@dataclass(frozen=True)
class Parameters:
    """The production run. Only the tests use other values."""

    time_extent: int = 48
    size: int = 16
    beta: float = 6.0
    kappa: float = 0.155
    alpha: float = 0.05
    seed: int = 190306476
    separation: int = 20
    first_step: int = 160
    last_step: int = 400
    tolerance: float = 1e-5


def measure(links: Field, run: Parameters, step: int) -> dict[str, NDArray[np.float64]]:
    """Return each chain's plaquette, and its three correlators from one wall and one photon."""
    random = np.random.default_rng([run.seed, step])
    fields = [photons.draw(run.time_extent, run.size, random) for _ in range(CHAINS)]
    photon = np.sqrt(4 * np.pi * run.alpha) * np.stack(fields, axis=-1)
    wall_time = SOURCE_SHIFT * (step // run.separation) % run.time_extent
    source = quarks.wall(links, wall_time, random)
    solutions = {}
    for quark, charge in CHARGES.items():
        seen = quarks.links_of_quark(links, charge * photon)
        solutions[quark], iterations = quarks.solve(seen, run.kappa, source, run.tolerance)
        print(f"  {quark} quark: {iterations} iterations", flush=True)
    correlators = {
        meson: quarks.pseudoscalar(solutions[a], solutions[b], run.kappa, wall_time)
        for meson, (a, b) in MESONS.items()
    }
    return {"plaquette": gluons.plaquette(links), **correlators}


def save(path: Path, arrays: dict[str, NDArray[np.generic]]) -> None:
    """Write the file whole or not at all."""
    partial = path.with_name("partial.npz")
    np.savez(partial, allow_pickle=False, **arrays)
    partial.replace(path)


def produce(run: Parameters, folder: Path) -> None:
    """Run all chains from U = 1, or from `folder`, and write a file for each measured step."""
    folder.mkdir(exist_ok=True)
    links, step = gluons.unit_links(run.time_extent, run.size), 0
    if (folder / "links.npz").exists():
        with np.load(folder / "links.npz") as saved:
            links[:], step = saved["links"], int(saved["step"])
    while step < run.last_step:
        for _ in range(run.separation):
            step += 1
            gluons.update(links, run.beta, run.seed, step)
        plaquette = gluons.plaquette(links).mean()
        print(f"{time.strftime('%X')} step {step}: plaquette {plaquette:.6f}", flush=True)
        if step >= run.first_step:
            save(folder / f"step-{step:04}.npz", dict(measure(links, run, step)))
        save(folder / "links.npz", {"links": links, "step": np.array(step)})


if __name__ == "__main__":
    produce(Parameters(), WORK)
