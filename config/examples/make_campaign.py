"""Write campaign/: a synthetic pion and vector correlator on each of twelve ensembles, and a sheet.

The vector's states have weights with artefacts in a², and a ρ that grows heavier with the pion. A
finite box takes a share of the correlator away, which the sheet's correction restores.
"""

from pathlib import Path

import numpy as np

import hlt

HBAR_C, PHYSICAL, MEASUREMENTS, SLICES = 197.3269804, 135.0, 80, 32
NOISE = np.array([0.002, 0.03])[:, None, None]
ENSEMBLES = {  # a in fm, and the masses of its pions in MeV
    "A": (0.0864, (200, 290, 410)),
    "B": (0.0763, (140, 280, 350)),
    "C": (0.0643, (135, 260, 400)),
    "D": (0.0498, (180, 270, 350)),
}
WINDOWS = "g-2-intermediate", "g-2-short"


def vector(spacing: float, pion: float, slices: int, artefact: float = 1.0) -> np.ndarray:
    """Return the exact correlator in lattice units, of a ρ and a continuum from 1.3 GeV on."""
    band = np.arange(1300, 12000, 100.0)
    energies = np.r_[770 + 3.5e-4 * pion**2, band]
    weights = np.r_[1.3e7, 100 * 1.7 * band**2 / (12 * np.pi**2)] * (1 + artefact * 6 * spacing**2)
    unit = spacing / HBAR_C
    return np.exp(-np.outer(np.arange(slices), unit * energies)) @ weights * unit**3


def sum_window(name: str, spacing: float, correlator: np.ndarray) -> float:
    """Return a window of g − 2 as the plain sum over an exact correlator."""
    keys = {"boundary": "open", "lattice_spacing": f"{spacing} fm", "e0": "700 MeV"}
    rows = correlator * (1 + 1e-6 * np.random.default_rng(0).normal(size=(200, len(correlator))))
    return hlt.integrate(rows, name, **keys, recipe="bayes", on_misfit="warn").plain_sum[0]


if __name__ == "__main__":
    rng, folder, t = (
        np.random.default_rng(1),
        Path(__file__).with_name("campaign"),
        np.arange(SLICES),
    )
    root = np.linalg.cholesky(np.exp(-np.abs(t - t[:, None]) / 4))
    lines = ["name,data,lattice_spacing," + ",".join(f"corrections.volume.{w}" for w in WINDOWS)]
    for letter, (spacing, pions) in ENSEMBLES.items():
        quoted = f"{spacing + 1e-4 * rng.normal():.4f}(1)({round(40 * spacing)}) fm"
        for pion in pions:
            lost, whole = 0.02 * (PHYSICAL / pion), vector(spacing, pion, SLICES)
            means = {"pion": np.exp(-t * pion * spacing / HBAR_C), "vector": (1 - lost) * whole}
            noise = rng.standard_normal((2, MEASUREMENTS, SLICES)) @ root.T * NOISE
            rows = {
                key: (mean * (1 + n)).astype(np.float32)
                for (key, mean), n in zip(means.items(), noise, strict=True)
            }
            np.savez(folder / f"synthetic-{letter}{pion}.npz", **rows)
            sizes = [1e10 * lost * sum_window(name, spacing, whole) for name in WINDOWS]
            cells = [f"{size:.2f}({round(10 * size)})e-10" for size in sizes]
            name = f"{letter}{pion}"
            lines.append(",".join([name, f"campaign/synthetic-{name}.npz", quoted, *cells]))
    (folder / "ensembles.csv").write_text("\n".join(lines) + "\n")
    exact = sum_window(WINDOWS[0], 0.02, vector(0.02, PHYSICAL, 120, artefact=0))
    (folder / "exact.txt").write_text(f"{WINDOWS[0]} at the physical point: {exact:.6e}\n")
