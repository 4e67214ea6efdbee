"""Write free-quark/*.npz: the synthetic hadronic tensor of a free quark that decays.

    W^{μν} = Tr[(p̸ + M)γ^μ(1 − γ5)(p̸′ + m)γ^ν(1 − γ5)]/(8ME′)·δ(E − E′)

The first quark is at rest, and the second has the momentum k along z. All is in lattice units.
"""

from pathlib import Path

import numpy as np

MASS, FINAL_MASS, MOMENTA = 2.0, 0.6, (0.2, 0.4, 0.6, 0.72, 0.82)
SLICES, MEASUREMENTS, NOISE = 16, 60, 0.004


def tensor(k: float, final_mass: float) -> tuple[float, dict[str, float]]:
    """E′, and the weights of its one state. W03 is the real part, and W12 the imaginary one."""
    energy = float(np.hypot(k, final_mass))
    speed = k / energy
    return energy, {"W00": 1, "W11": 1, "W22": 1, "W33": 1, "W03": speed, "W12": speed}


if __name__ == "__main__":
    rng, t = np.random.default_rng(1), np.arange(SLICES)
    root = np.linalg.cholesky(np.exp(-np.abs(t - t[:, None]) / 3))
    for number, k in enumerate(MOMENTA, 1):
        (energy, weights), arrays = tensor(k, FINAL_MASS), {}
        shared, *own = rng.standard_normal((1 + len(weights), MEASUREMENTS, SLICES)) @ root.T
        for (name, weight), noise in zip(weights.items(), own, strict=True):
            rows = np.exp(-energy * t) * (weight + NOISE * (weight * shared + noise / 2))
            arrays[name] = rows.astype(np.float32)
        np.savez(Path(__file__).with_name("free-quark") / f"synthetic-k{number}.npz", **arrays)
