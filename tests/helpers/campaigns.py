"""Synthetic campaigns: one number on each of several ensembles, with a known physical point."""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from support import measurements

import hlt
from hlt.results.budget import Errors
from hlt.storage.records import Provenance

PHYSICAL = 135.0
KEYS = {
    "terms": ["a^2", [None, "a^3", "a^4"], "mpi^2", [None, "mpi^4", "mpi^2 * log(mpi)"]],
    "cuts": {"a": 0.08, "mpi": 360},
    "at": {"a": 0, "mpi": PHYSICAL},
}
"""The models of a cautious analyst."""


@cache
def _template():
    keys = {"boundary": "periodic", "lattice_spacing": "0.1 fm", "e0": 0.2, "recipe": "bayes"}
    return hlt.integrate(measurements(), "g-2", **keys)._spectrum._member


def number(rng, value, error, spacing, **parameters):
    """An ensemble's result with this value and statistical error, and no other."""
    member, noise = _template(), rng.standard_normal((1000, 1))
    samples = value + error * (noise - noise.mean()) / noise.std(ddof=1)
    errors = Errors(samples, {"reconstruction none": np.zeros((1, 1))})
    result = replace(member.spectra[0], rho=np.array([value]), errors=errors, warnings=[], flags={})
    result = replace(result, lattice_spacing=f"{spacing} fm").with_details(cut_scan=None)
    settings = {"lattice_spacing": f"{spacing} fm", "parameters": parameters}
    settings["gauge_ensemble"] = str(rng.integers(2**60))
    made = replace(member, spectra=[result], provenance=Provenance("", settings), data_or_file=None)
    return hlt.Spectrum._of(made)[0]


class Campaign(NamedTuple):
    members: list
    truth: float
    is_among_the_models: bool


def draw(rng, is_among_the_models=True):
    """6 to 15 ensembles, with artefacts and mass effects of some 10%, and errors near 0.5%."""
    count, spacings = rng.integers(6, 16), [0.086, 0.076, 0.064, 0.05, 0.039][: rng.integers(3, 6)]
    a = np.resize(spacings, count)
    mass = rng.permutation(np.r_[rng.uniform(130, 200), np.linspace(200, 420, count - 1)])
    size = rng.normal(0, [0.08, 0.025, 0.12, 0.04])
    x, phi, phi0 = a / 0.086, (mass / 420) ** 2, (PHYSICAL / 420) ** 2
    in_a = [0 * x, x**3, x**4][rng.integers(3)]
    in_mass = [lambda p: 0 * p, lambda p: p**2, lambda p: p * np.log(p)][rng.integers(3)]
    if not is_among_the_models:
        unlisted = rng.integers(3)
        in_a = [x**2 * np.log(x), x**2 * phi, in_a][unlisted] + 0 * x
        in_mass = np.sqrt if unlisted == 2 else in_mass
    exact = 1 + size @ [x**2, in_a, phi - phi0, in_mass(phi) - in_mass(phi0)]
    errors, mass_errors = rng.uniform(0.003, 0.008, count), mass * rng.uniform(0.003, 0.012, count)
    members = [
        number(rng, rng.normal(y, dy), dy, spacing, mpi=f"{rng.normal(m, dm)} ± {dm}")
        for y, dy, spacing, m, dm in zip(exact, errors, a, mass, mass_errors, strict=True)
    ]
    return Campaign(members, 1.0, is_among_the_models)
