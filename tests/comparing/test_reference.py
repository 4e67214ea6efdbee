"""A tabulated curve, smeared with a result's own kernel."""

import tracemalloc
from itertools import pairwise

import numpy as np
import pytest
from damage import noise
from scipy.integrate import quad
from support import measurements, run_example, table

import hlt
from hlt.comparing.tabulated import smear_curve
from hlt.inverse.kernels import KERNELS
from hlt.reading.side_tables import read_curve

ENERGY = np.array([0.25, 0.3, 0.5, 0.501, 0.502, 0.9, 1.3, 4.0, 60.0])
VALUES = np.array([0.0, 1.0, 1.5, 40.0, 1.5, 0.8, 2.0, 0.0, 0.0])
KEYS = {"boundary": "periodic", "energies": [0.3, 0.55, 0.9], "sigma": 0.12, "e0": 0.2}


def curve(energy):
    return np.interp(energy, ENERGY, VALUES, left=0)


def by_quadrature(function):
    return sum(quad(lambda e: curve(e) * function(e), *ends)[0] for ends in pairwise(ENERGY[:-1]))


@pytest.mark.parametrize("kernel", ["gaussian", "cauchy", "step", "tau-transverse", "transport"])
def test_smear_is_the_integral_of_the_lines_between_the_points(kernel):
    result = hlt.reconstruct(measurements(), **KEYS, kernel=kernel)
    expected = [
        by_quadrature(lambda e, c=c: KERNELS[kernel].shape(e, c, 0.12)) for c in result.energy
    ]
    np.testing.assert_allclose(result.smear(ENERGY[::-1], VALUES[::-1]), expected, rtol=1e-7)


def test_a_kernel_of_ones_own_and_a_limit_of_zero_width():
    own = hlt.reconstruct(measurements(), **KEYS, kernel=lambda e, c, s: np.exp(-e / s) * c)
    np.testing.assert_allclose(
        own.smear(ENERGY, VALUES), by_quadrature(lambda e: np.exp(-e / 0.12)) * own.energy
    )
    widths = hlt.reconstruct_all(measurements(), **KEYS | {"sigma": [0.1, 0.12, 0.14, 0.16]})
    limit = hlt.compare("zero-width", widths)
    np.testing.assert_allclose(limit.smear(ENERGY, VALUES), curve(limit.energy))


def test_a_long_table_is_smeared_without_an_array_of_lines_times_energies():
    result = hlt.reconstruct(measurements(), **KEYS | {"energies": np.linspace(0.3, 0.9, 250)})
    energy = np.union1d(ENERGY[:-1], np.linspace(0.25, 4, 50_001))
    errors = 1.0 * (np.arange(len(energy)) == 5000)
    tracemalloc.start()
    smeared, covariance = smear_curve(result._member, result._result, energy, curve(energy), errors)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * len(energy) * len(result.energy)
    np.testing.assert_allclose(smeared, result.smear(ENERGY, VALUES), rtol=1e-7)
    shift = result.smear(energy[4999:5002], errors[4999:5002])
    np.testing.assert_allclose(covariance, np.outer(shift, shift), rtol=1e-7)


def rows_of_the_curve(seed):
    e, t = np.linspace(0.25, 4, 15001), np.arange(20)
    exact = np.exp(-np.outer(t, e)) @ curve(e) * (e[1] - e[0])
    return exact * (1 + 0.01 * noise(np.random.default_rng(seed), 400, 20))


def test_chi2_passes_the_true_curve_and_fails_one_that_is_five_percent_off(tmp_path):
    for name, factor in (("true", 1), ("off", 1.05)):
        np.savetxt(tmp_path / name, np.c_[ENERGY, factor * VALUES])
    np.savetxt(tmp_path / "unsure", np.c_[ENERGY, 1.05 * VALUES, 0.2 * VALUES])
    keys = KEYS | {"boundary": "open", "energies": np.linspace(0.3, 1.2, 30), "sigma": 0.2}
    results = [hlt.reconstruct(rows_of_the_curve(k), **keys, recipe="calibrated") for k in range(6)]
    true, off, unsure = (
        [hlt.compare("reference", own, table=str(tmp_path / name)) for own in results]
        for name in ("true", "off", "unsure")
    )
    assert all(own.p_value[0] > 0.002 for own in true + unsure)
    assert all(own.p_value[0] < 1e-6 for own in off)
    np.testing.assert_allclose(
        true[0].details["pull"],
        (results[0].rho - results[0].smear(ENERGY, VALUES)) / results[0].total,
    )


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("0.3 1\n0.8 1\n", {}, "ends at 0.8, but the kernel at E⋆ = 0.55"),
        ("300 1\n8000 1\n", {}, "starts at 300"),
        ("0.3 1\n8 1\n", {"table_units": "GeV"}, "needs `units: physical`"),
        ("0.3 1 -1\n8 1 1\n", {}, "a negative error"),
        ("0.3 0.1 1\n2 0.1 1\n4 0.1 1\n8 0.1 1\n", {}, "may not be the error"),
        ("0.0003 1\n0.008 0\n", {}, "far below all"),
        ("0.3 1 1 1\n8 1 1 1\n", {}, "has 4 columns"),
        ("0.3 nan\n8 1\n9 1\n", {}, "finite|NaN|nan"),
    ],
)
def test_a_table_that_cannot_serve_is_refused(tmp_path, text, keys, message):
    (tmp_path / "r.dat").write_text(text)
    with pytest.raises(hlt.HltError, match=message):
        hlt.compare(
            "reference",
            hlt.reconstruct(measurements(), **KEYS),
            table=str(tmp_path / "r.dat"),
            **keys,
        )


@pytest.mark.parametrize(
    ("header", "order"),
    [
        ("E,R,error", "012"),
        ("error,R,E", "210"),
        ("E/GeV,dR,R", "021"),
        ("R,sqrt(s),R_err", "102"),
        ("R,energy", "10"),
        ("R,Ecm,err", "102"),
        ("q0,W,sigma", "012"),
        ("x,y,dy", "012"),
        ("E,delta,R", "021"),
    ],
)
def test_a_header_orders_the_columns_of_a_table(tmp_path, header, order):
    columns = np.array([ENERGY, VALUES, VALUES / 50 * (len(order) == 3)])
    np.savetxt(
        tmp_path / "r.csv", columns[[*map(int, order)]].T, "%s", ",", header=header, comments=""
    )
    np.testing.assert_array_equal(read_curve(tmp_path / "r.csv")[:3], columns)


def test_a_repeated_energy_is_a_jump_and_the_advice_ends_a_table():
    from scipy.stats import norm

    found = hlt.reconstruct(measurements(), **KEYS, kernel="gaussian-full")
    with pytest.raises(hlt.HltError, match="the last energy and the value 0"):
        found.smear([0.3, 0.5, 0.5, 0.8], [1, 1, 3, 3])
    below = norm.cdf([[0.3], [0.5], [0.8]], found.energy, 0.12)
    energy, values = [0.3, 0.5, 0.5, 0.8, 0.8], [1, 1, 3, 3, 0]
    for way in (1, -1):
        np.testing.assert_allclose(found.smear(energy[::way], values[::way]), [-1, -2, 3] @ below)
    with pytest.raises(hlt.HltError, match="rise and fall"):
        found.smear([0.3, 9, 0.5, 10], [1, 1, 3, 0])


def test_the_spacing_moves_a_result_along_the_table_in_whatever_units_it_was_asked_for(tmp_path):
    np.savetxt(path := tmp_path / "r.dat", np.c_[2000 * ENERGY, VALUES])
    keys = KEYS | {"lattice_spacing": "2.000(20) GeV", "recipe": "bayes"}
    in_mev = {"energies": [f"{2000 * own} MeV" for own in KEYS["energies"]], "sigma": "240 MeV"}
    units = {"table": str(path), "units": "physical", "dimension": 0}
    lattice, physical = (
        hlt.compare("reference", hlt.reconstruct(measurements(), **keys | own), **units)
        for own in ({}, in_mev)
    )
    above, below = (
        hlt.reconstruct(measurements(), **keys | {"lattice_spacing": f"{x} GeV"})
        for x in (2.02, 1.98)
    )
    change = above.smear(ENERGY / 1.01, VALUES) - below.smear(ENERGY / 0.99, VALUES)
    np.testing.assert_allclose(lattice.budget["scale"], np.abs(change) / 2, rtol=0.01)
    np.testing.assert_allclose(lattice.details["reference"], physical.details["reference"])


@pytest.mark.slow
def test_the_example_agrees_with_its_table():
    results, done = run_example("r-ratio")
    found = table(results / "comparisons/experiment/comparison.csv")
    assert np.abs(found["pull"]).max() < 3
    assert found["p_value"].min() > 0.002
    assert "against the table" in done.stdout
