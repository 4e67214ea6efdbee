"""The main jobs with an installed hlt, in this folder: the default analysis, and `hlt init`."""

import subprocess
import sys
from pathlib import Path

import numpy as np

import hlt


def command(*arguments: str, folder: str = ".") -> None:
    subprocess.run([Path(sys.executable).with_name("hlt"), *arguments], check=True, cwd=folder)


assert Path(hlt.snakefile()).is_relative_to(sys.prefix), "the checkout is in use, not the package"
command("example", "default")
command("run", "config.yaml", folder="default")
command("init", "default/data/pion.txt")
command("run", "config.yaml")
for folder in ("default/results/qcd", "results/pion"):
    spectrum = hlt.load(folder, "calibrated")
    low = spectrum.energy < 0.5
    assert abs(spectrum.energy[np.argmax(spectrum.rho[low])] - spectrum.mass) < 0.04
    assert not spectrum.label and not spectrum.warnings
    assert Path(folder).with_name("report.html").stat().st_size > 100_000
