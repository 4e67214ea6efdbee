"""Write free-quark/*.npz: the synthetic two- and four-point functions of a free quark that decays.

    W^{μν} = Tr[(p̸ + M)γ^μ(1 − γ5)(p̸′ + m)γ^ν(1 − γ5)]/(8ME′)·δ(E − E′)

The first quark is at rest, and the second has the momentum k along z. All is in lattice units.
With the currents t apart, and the sink `SEPARATION` from the source,

    C2(t) = Z·e^(−Mt),      C4^{μν}(t) = C2(SEPARATION − t)·∫ dE W^{μν}·e^(−tE).
"""

from pathlib import Path

import numpy as np

MASS, FINAL_MASS, MOMENTA = 2.0, 0.6, (0.2, 0.4, 0.6, 0.72, 0.82)
SLICES, MEASUREMENTS, NOISE = 16, 60, 0.004
SEPARATION, OVERLAP = 19, 3.0


def tensor(k: float, final_mass: float) -> tuple[float, dict[str, float]]:
    """E′, and the weights of its one state. W03 is the real part, and W12 the imaginary one."""
    energy = float(np.hypot(k, final_mass))
    speed = k / energy
    return energy, {"W00": 1, "W11": 1, "W22": 1, "W33": 1, "W03": speed, "W12": speed}


if __name__ == "__main__":
    rng, t = np.random.default_rng(1), np.arange(SLICES)
    root = np.linalg.cholesky(np.exp(-np.abs(t - t[:, None]) / 3))
    folder, long = Path(__file__).with_name("free-quark"), np.arange(SEPARATION + 1)
    # The overlap and the masses differ a little from one configuration to the next.
    overlap, heavy, light = NOISE * rng.standard_normal((3, MEASUREMENTS, 1))
    initial = OVERLAP * np.exp(-MASS * long) * (1 + overlap + heavy * long / 4)
    final = np.exp(-FINAL_MASS * long) * (1 + light * long / 4)
    two_point = {
        name: (rows * (1 + NOISE / 4 * rng.standard_normal(rows.shape))).astype(np.float32)
        for name, rows in {"initial": initial, "final": final}.items()
    }
    np.savez(folder / "synthetic-two-point.npz", **two_point)
    for number, k in enumerate(MOMENTA, 1):
        (energy, weights), arrays = tensor(k, FINAL_MASS), {}
        shared, *apart = rng.standard_normal((1 + len(weights), MEASUREMENTS, SLICES)) @ root.T
        for (name, weight), noise in zip(weights.items(), apart, strict=True):
            rows = np.exp(-energy * t) * (weight + NOISE * (weight * shared + noise / 2))
            arrays[name] = (initial[:, SEPARATION - t] * rows).astype(np.float32)
        np.savez(folder / f"synthetic-k{number}.npz", **arrays)
