"""Inclusive rates, against the free quark's closed form."""

import numpy as np
import pytest
from damage import noise
from support import codes, run_example, table

import hlt

pytestmark = pytest.mark.xdist_group("inclusive")
MASS, RATIO = 2.0, 0.3
Z = RATIO**2
RATE = MASS**5 / (192 * np.pi**3) * (1 - 8 * Z + 8 * Z**3 - Z**4 - 12 * Z**2 * np.log(Z))
LEPTON_ENERGY = {1: MASS * 0.2923078551, -1: MASS * 0.2599039275}
MOMENTA = [0.0, 0.45, 0.65, 0.8]
TERMS = ["Z0-0", "Z1-1", "Z2-2", "Z0-1", "Z1-2", "Z2-3", "A-1", "A-2"]
KEYS = {"mass": MASS, "final_mass": RATIO * MASS}


def tensors(k):
    """From the trace of the Dirac matrices."""
    one, pauli = np.eye(2), np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
    g = [np.kron(pauli[2], one), *(np.kron(1j * pauli[1], own) for own in pauli)]
    left, energy = np.eye(4) - 1j * g[0] @ g[1] @ g[2] @ g[3], np.hypot(k, RATIO * MASS)
    before, after = g[0] + np.eye(4), energy * g[0] - k * g[3] + RATIO * MASS * np.eye(4)
    w = np.array([[np.trace(before @ a @ left @ after @ b @ left) for b in g] for a in g]) / (
        8 * energy
    )
    z2, mixed = (w[1, 1] + w[2, 2] + w[3, 3]).real, w[0, 3].real
    weights = {"Z0": (w[0, 0] + w[3, 3]).real + 2 * mixed, "Z1": 2 * (z2 + mixed), "Z2": z2}
    return energy, weights | {"A": w[1, 2].imag}


@pytest.fixture(scope="module")
def terms():
    found, rng, t = {name: [] for name in TERMS}, np.random.default_rng(0), np.arange(14)
    for k in MOMENTA:
        (energy, weights), scatter = tensors(k), 0.002 * noise(rng, 200, len(t))
        for name, own in found.items():
            rows = np.exp(-energy * t) * (weights[name[:-2]] + scatter)
            keys = {"kernel": f"semileptonic-{name[-1]}", "energies": MASS - k, "sigma": 0.02}
            keys |= {"recipe": "calibrated", "positive": False, "lattice_spacing": "0.1 fm"}
            own.append(hlt.reconstruct(rows, boundary="open", e0=0.55, **keys))
    return found


def test_the_rate_in_lattice_units_and_in_mev(terms):
    three = {name: terms[name] for name in TERMS[:3]}
    rate = hlt.compare("inclusive", three, **KEYS)
    assert abs(rate.rho[0] - RATE) < min(2 * rate.total[0], 0.02 * RATE)
    assert 0 < rate.budget["momenta"][0] < 0.02 * RATE
    scale = 197.3269804 / 0.1
    in_mev = {key: f"{scale * own} MeV" for key, own in KEYS.items()}
    physical = hlt.compare("inclusive", three, **in_mev, units="physical")
    assert physical.rho[0] == pytest.approx(rate.rho[0] * scale**5, rel=1e-7)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_mean_lepton_energy(terms, sign):
    found = hlt.compare("inclusive", terms, **KEYS, quantity="lepton-energy", axial_sign=sign)
    assert abs(found.rho[0] - LEPTON_ENERGY[sign]) < min(2 * found.total[0], 0.02 * found.rho[0])
    assert found.samples.mean() == pytest.approx(found.rho[0], abs=found.stat[0])


def test_terms_that_do_not_go_together_are_refused(terms):
    three = {name: terms[name] for name in TERMS[:3]}
    for given, keys, message in [
        (three, {"quantity": "lepton-energy"}, "takes the terms"),
        (three | {"Z1-1": terms["Z1-2"]}, {}, "needs `kernel: semileptonic-1`"),
        (three | {"Z1-1": terms["Z1-1"][::-1]}, {}, "must have the same energy"),
        (three, {"final_mass": 1.2}, "from 0 to 0.64"),
    ]:
        with pytest.raises(hlt.HltError, match=message):
            hlt.compare("inclusive", given, **KEYS | keys)
    early = hlt.compare("inclusive", {name: own[:3] for name, own in three.items()}, **KEYS)
    assert "few-momenta" in codes(early)


@pytest.mark.slow
def test_the_example_goes_from_the_tensor_to_both_numbers_at_zero_width():
    results, _ = run_example("semileptonic")
    for name, exact in (("rate", RATE), ("lepton-energy", LEPTON_ENERGY[1])):
        found = table(results / "comparisons" / name / "comparison.csv")
        assert abs(found["rho"][0] - exact) < 2 * found["total"][0] < 0.04 * exact


@pytest.mark.parametrize("in_mev", [False, True])
def test_the_error_of_the_spacing_is_the_change_on_another_spacing(in_mev):
    """Momenta in lattice units go as 1/a, and those in MeV stay."""
    t, unit = np.arange(14), 1973.269804

    def rate(spacing, moves=1.0):
        found, rng = {name: [] for name in TERMS[:3]}, np.random.default_rng(0)
        for k in MOMENTA:
            (energy, weights), scatter = tensors(k), 0.002 * noise(rng, 200, len(t))
            keys = {"energies": MASS - k, "sigma": 0.02, "lattice_spacing": spacing, "e0": 0.55}
            keys |= {"energies": f"{(MASS - k) * unit} MeV"} if in_mev else {}
            for name, own in found.items():
                keys |= {"kernel": f"semileptonic-{name[-1]}", "recipe": "bayes"}
                rows = np.exp(-energy * t) * (weights[name[:-2]] + scatter)
                own.append(hlt.reconstruct(rows, boundary="open", **keys))
        masses = {key: f"{unit * own / moves} MeV" for key, own in KEYS.items()}
        return hlt.compare("inclusive", found, **masses, units="physical")

    above, below = (rate(f"{0.1 * x} fm", 1.0 if in_mev else x).rho for x in (1.01, 0.99))
    found = rate("0.100(1) fm").budget["scale"]
    assert found == pytest.approx(np.abs(above - below) / 2, rel=0.03)
