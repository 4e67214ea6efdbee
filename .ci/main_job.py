"""The main job with an installed hlt: `hlt init` and `hlt run` on a synthetic file, from here."""

import subprocess
import sys
from pathlib import Path

import numpy as np

import hlt

assert Path(hlt.snakefile()).is_relative_to(sys.prefix), "the checkout is in use, not the package"
t = np.arange(32)
exact = np.exp(-0.4 * t) + np.exp(-0.4 * (32 - t))
np.savetxt("synthetic.txt", exact * np.random.default_rng(0).normal(1, 0.02, (200, 32)))
for arguments in (["init", "synthetic.txt"], ["run", "config.yaml"]):
    subprocess.run([Path(sys.executable).with_name("hlt"), *arguments], check=True)
spectrum = hlt.load("results/synthetic", "calibrated")
assert abs(spectrum.energy[np.argmax(spectrum.rho)] - 0.4) < 0.05
assert Path("results/report.html").stat().st_size > 100_000
