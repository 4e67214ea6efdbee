"""Synthetic data, and ways to run the product, for all the tests."""

import csv
import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import yaml

import hlt
from hlt.api import _start
from hlt.config.settings import IngestSettings, PrepareSettings
from hlt.correlator.given import Given, read_given
from hlt.correlator.prepare import prepare
from hlt.diagnosis.screening import ingest
from hlt.errors import collect_warnings
from hlt.reading.raw import Raw
from hlt.storage.correlators import flattened
from website.folders import EXAMPLE_RUNS

ROOT = Path(__file__).resolve().parents[2]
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
    """The fields that the ingest step stores, with its `warnings` and the `correlator` itself."""
    parsed = IngestSettings.parse({"boundary": "periodic", "data": data} | settings)
    with collect_warnings() as warnings:
        correlator = ingest(read_given(parsed, tmp_path))
    return SimpleNamespace(**flattened(correlator), warnings=warnings, correlator=correlator)


def codes(source):
    """Return the code of each warning of a result, of `read`, or of a run's folder."""
    if isinstance(source, Path):
        return [code for _, code, _ in json.loads((source / "warnings.json").read_bytes())]
    if isinstance(source, hlt.Levels):
        source = source.pick(0)
    if isinstance(source, hlt.Integral):
        source = source._spectrum
    if isinstance(source, hlt.Spectrum):
        source = source._result
    return [notice.code for notice in source.warnings]


def steps(measurements, **settings):
    """The pipeline for what `hlt.reconstruct` takes. Index it by a step's name."""
    return _start(measurements, {"boundary": "periodic"} | settings)


def unchecked(rows, **settings):
    """The correlator of these rows, which need not look like one."""
    return prepare(Given(Raw(rows), PrepareSettings.parse({"boundary": "periodic"} | settings)))[0]


def three_spacings(**keys):
    """Yield a result for the same two states at each of three lattice spacings."""
    keys |= {"boundary": "periodic", "energies": ["600 MeV"], "sigma": "300 MeV", "e0": "400 MeV"}
    for k, a in enumerate((0.12, 0.1, 0.08)):
        rows = measurements([(3 * a, a), (7 * a, a)], seed=k)
        yield hlt.reconstruct(rows, **keys, lattice_spacing=f"{a} fm", bootstrap={"seed": k})


def made_up(template, rho, samples, sources, **others):
    """A `Spectrum` with these values and errors."""
    count, shifts = len(rho), np.vstack(list(sources.values()))
    blank = dict.fromkeys(("stat", "syst", "total", "covariance", "modes", "ground_share"))
    blank |= dict.fromkeys(("disagrees", "below_ground_state"))
    return replace(
        template,
        **blank | others,
        rho=rho,
        samples=samples,
        shifts=shifts,
        shift_names=[name for name, rows in sources.items() for _ in rows],
        unresolved=np.zeros(count, bool),
        numerical_error=np.zeros(count),
    )


def hlt_command(folder, *arguments, check=True):
    done = subprocess.run(
        [*HLT, *map(str, arguments)], cwd=folder, capture_output=True, text=True, timeout=900
    )
    assert "Traceback" not in done.stderr + done.stdout, done.stderr + done.stdout
    assert done.returncode == 0 or not check, done.stderr + done.stdout
    return done


def run_example(name):
    """Run an example where `./run docs` does, and return its folder of results and the process.

    If the results there are current, nothing is computed again.
    """
    (folder := EXAMPLE_RUNS / name).mkdir(parents=True, exist_ok=True)
    return folder / "results", hlt_command(folder, "run", ROOT / f"config/examples/{name}.yaml")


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
