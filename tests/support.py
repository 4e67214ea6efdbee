"""Synthetic data, and ways to run the product, for all the tests."""

import csv
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml

from hlt.analysis.ingest import ingest
from hlt.config.settings import IngestSettings

ROOT = Path(__file__).resolve().parent.parent
REAL_DATA = ROOT.parent / "shared" / "data"
REFERENCE = json.loads((ROOT / "tests" / "data" / "reference.json").read_text())
PEAKS = ((0.3, 1.0), (0.7, 0.8), (1.2, 1.5))
HLT = [sys.executable, "-m", "hlt"]

needs_real_data = pytest.mark.skipif(
    not REAL_DATA.is_dir(), reason="the real correlators of ../shared/data are absent"
)


def basis(boundary, t, energy, extent):
    """b(t, E) as the manual writes it, independently of the library."""
    if boundary == "thermal":
        return energy * np.cosh(energy * (t - extent / 2)) / np.sinh(energy * extent / 2)
    sign = {"open": 0, "periodic": 1, "antiperiodic": -1}[boundary]
    return np.exp(-t * energy) + sign * np.exp(-(extent - t) * energy)


def measurements(peaks=PEAKS, extent=32, count=120, noise=0.02, boundary="periodic", seed=0):
    """Unfolded synthetic rows, with noise that is correlated in t."""
    t = np.arange(extent)
    mean = sum(weight * basis(boundary, t, energy, extent) for energy, weight in peaks)
    root = np.linalg.cholesky(0.6 ** np.abs(t[:, None] - t))
    return mean * (
        1 + noise * np.random.default_rng(seed).standard_normal((count, extent)) @ root.T
    )


def gaussian(energy, centre, sigma):
    from scipy.stats import norm

    return norm.pdf(energy, centre, sigma) / norm.cdf(np.asarray(centre) / sigma)


def smeared(peaks, centres, sigma):
    return sum(weight * gaussian(energy, centres, sigma) for energy, weight in peaks)


def read(data, tmp_path=None, **settings):
    """The correlator that the ingest step makes."""
    parsed = IngestSettings.parse({"boundary": "periodic", "data": data} | settings)
    return ingest(parsed, tmp_path)[0]


def hlt_command(folder, *arguments, check=True):
    done = subprocess.run(
        [*HLT, *map(str, arguments)], cwd=folder, capture_output=True, text=True, timeout=900
    )
    assert "Traceback" not in done.stderr + done.stdout, done.stderr + done.stdout
    assert done.returncode == 0 or not check, done.stderr + done.stdout
    return done


def write_config(folder, **content):
    (folder / "config.yaml").write_text(yaml.safe_dump(content, sort_keys=False))


def run_config(folder, *flags, check=True, **content):
    if content:
        write_config(folder, **content)
    return hlt_command(folder, "run", "config.yaml", *flags, check=check)


def table(path):
    """A CSV file as columns: numbers where they are numbers."""
    with Path(path).open(newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))

    def column(name):
        cells = [row[name] for row in rows]
        try:
            return np.array([cell or "nan" for cell in cells], float)
        except ValueError:
            return np.array(cells)

    return {name: column(name) for name in rows[0]}
