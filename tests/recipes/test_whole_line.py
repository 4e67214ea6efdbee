"""Fermions and bosons at a temperature, whose energies have both signs."""

import gvar
import numpy as np
import pytest
from greens import (
    BETA,
    CENTRES,
    ENERGIES,
    KEYS,
    SIGMA,
    TAU,
    WEIGHTS,
    assert_holds,
    at_frequencies,
    bins,
    in_tau,
    smeared,
)  # fmt: skip
from support import codes, run_example, steps, table

import hlt
from hlt.storage import correlators

pytestmark = pytest.mark.filterwarnings("ignore::hlt.HltWarning")
FERMION = {"boundary": "fermion", "beta": BETA}
BINS = bins(in_tau())


def linear(rows, **keys):
    return hlt.reconstruct(rows, **{"recipe": "bayes"} | FERMION | KEYS | keys)


def test_every_recipe_and_the_bounds_find_both_half_axes():
    recipes = ["calibrated", "bayes", "stability", "paper", "eigenspace"]
    results = hlt.reconstruct_all(BINS, recipe=recipes, bounds=True, **FERMION, **KEYS)
    assert [result.recipe for result in results] == recipes
    assert_holds(first := results[0], smeared(), 0.01)
    assert (first.lower < smeared()).all()
    assert (smeared() < first.upper).all()
    assert (first.upper - first.lower).max() < 0.15 * smeared().max()
    for result in results:
        np.testing.assert_allclose(result.rho, smeared(), atol=0.1 * smeared().max())


@pytest.mark.parametrize("boundary", ["fermion", "boson"])
def test_one_model_agrees_in_tau_and_at_frequencies(boundary):
    one = linear(bins(in_tau(boundary)), boundary=boundary)
    two = linear(bins(at_frequencies(boundary), seed=1), boundary=boundary, matsubara=True)
    for result in (one, two):
        assert_holds(result, smeared(), 0.05)
    assert (np.abs(one.rho - two.rho) < 3 * np.hypot(one.total, two.total)).all()


def test_a_charged_boson_without_its_last_slice_gives_its_odd_spectral_function():
    rows = bins(in_tau("boson"))[:, :-1]
    result = linear(rows, boundary="boson", time_extent=40, weight=1, recipe="calibrated")
    assert_holds(result, smeared(WEIGHTS * ENERGIES), 0.02)
    assert result.intervals[3, 0] < 0


def test_neither_the_sign_nor_the_unit_of_energy_matters():
    plain = linear(BINS)
    np.testing.assert_allclose(linear(-BINS).rho, plain.rho, rtol=1e-6)
    scaled = linear(BINS, beta=BETA / 1e3, energies=1e3 * CENTRES, sigma=1e3 * SIGMA)
    np.testing.assert_allclose(1e3 * scaled.rho, plain.rho, rtol=1e-4)
    np.testing.assert_allclose(1e3 * scaled.total, plain.total, rtol=1e-4)


@pytest.mark.parametrize(
    "tau", [np.linspace(0, BETA, 2001), BETA * np.sin(np.linspace(0.03, 1.5, 50)) ** 2]
)
def test_the_modes_of_a_fine_or_uneven_grid_have_the_functions_of_its_points(tau):
    correlator = steps(bins(in_tau(tau=tau), 50), **FERMION, tau=tau)["ingest"]
    correlator = correlators.nested(correlators.flattened(correlator))
    assert len(correlator.times) < 30
    functions = correlator.basis(*correlator.times.tolist()).values(ENERGIES)
    exact = correlator.line.projection @ in_tau(tau=tau)
    np.testing.assert_allclose(functions @ WEIGHTS, exact, atol=1e-12)
    assert (np.abs(correlator.element.mean - exact) < 4 * correlator.element.error).all()


@pytest.mark.slow
def test_an_exact_sum_rule_fixes_the_total_weight():
    exact = BINS.copy()
    exact[:, -1] = 1 - exact[:, 0]
    weight = hlt.integrate(exact, np.ones_like, **FERMION)
    assert abs(weight.value - 1) < 3 * weight.total < 2e-5
    assert "dependent-slices" not in codes(weight)


def test_an_imposed_symmetry_is_not_taken_for_precision():
    plain, even = (steps(rows, **FERMION)["ingest"] for rows in (BINS, (BINS + BINS[:, ::-1]) / 2))
    for correlator in (plain, even):
        errors = correlator.element.error
        assert 0.3 < errors.min() / errors.max() < 1
        assert np.linalg.eigvalsh(correlator.element.correlation)[0] > 0.05


def test_the_noise_of_a_fine_grid_is_found_point_by_point():
    tau = np.linspace(0, BETA, 2001)
    errors = 1e-3 * (1 + 3 * np.cos(np.pi * tau / BETA) ** 4)
    mean = np.random.default_rng(0).normal(in_tau(tau=tau), errors)
    with pytest.raises(hlt.HltError, match="`auto` takes it"):
        linear(mean)
    result = linear(mean, noise="auto")
    assert_holds(result, smeared(), 0.05)
    found = steps(mean, noise="auto", **FERMION)["ingest"].line.error
    assert np.abs(np.log(found / errors)).mean() < 0.15


def test_an_integral_reaches_negative_energies():
    def occupied(energy):
        return (1 - np.tanh(BETA * energy / 2)) / 2

    found = hlt.integrate(BINS, occupied, recipe="bayes", **FERMION)
    assert abs(found.value - occupied(ENERGIES) @ WEIGHTS) < 3 * found.total < 2e-3


def test_a_result_stays_correlated_with_its_gvars():
    given = gvar.gvar(BINS.mean(axis=0), np.full(len(TAU), 1e-4))
    result = linear(given)
    np.testing.assert_allclose(gvar.sdev(values := result.to_gvar(False)), result.stat, rtol=0.01)
    assert np.abs(gvar.evalcorr([values[2], *given])[0, 1:]).max() > 0.2


@pytest.mark.parametrize("boundary", ["fermion", "boson"])
def test_a_missing_last_column_is_doubted_and_the_advice_mends_it(boundary):
    rows = bins(in_tau(boundary))
    shown = rows if boundary == "fermion" else (rows + bins(in_tau(boundary), seed=1)[:, ::-1]) / 2
    assert "assumed-ends" not in codes(linear(shown, boundary=boundary))
    (doubt,) = linear(rows[:, :-1], boundary=boundary).warnings
    assert "set `time_extent: 40`" in doubt
    assert_holds(linear(rows[:, :-1], boundary=boundary, time_extent=40), smeared(), 0.05)


def test_points_that_the_data_do_not_confirm_are_doubted():
    empty_band = bins(in_tau(energies=np.array([2.0]), weights=np.ones(1)))[:, :-1]
    assert "assumed-ends" in codes(linear(empty_band))
    assert "assumed-ends" in codes(linear(bins(in_tau("boson"))[:, :-2], boundary="boson"))
    real = linear(bins(at_frequencies("boson")).real, boundary="boson", matsubara=True)
    assert "assumed-symmetric" in codes(real)


def test_the_bose_occupation_has_its_limit_at_zero():
    def occupied(energy):
        return energy / np.expm1(BETA * energy)

    keys = {"boundary": "boson", "beta": BETA, "time_extent": 40, "recipe": "bayes"}
    found = hlt.integrate(bins(in_tau("boson")), occupied, **keys)
    assert abs(found.value - occupied(ENERGIES) @ WEIGHTS) < 3 * found.total < 2e-3


def test_energies_beyond_the_range_need_a_wider_one():
    with pytest.raises(hlt.HltError, match="raise `e_max`, up to 64"):
        linear(BINS, energies=[-30])
    far = linear(BINS, energies=[-30], e_max=64)
    assert abs(far.rho[0]) < 3 * far.total[0]


@pytest.mark.parametrize(
    ("rows", "keys", "message"),
    [
        (BINS, {"beta": None}, "needs `beta`"),
        (BINS, {"beta": 41}, "`time_extent`"),
        (BINS, {"tau": TAU / 2}, "must span 0 to β"),
        (BINS, {"tau": TAU[1:]}, "40 points for 41 columns"),
        (BINS, {"matsubara": True}, "must be complex"),
        (bins(at_frequencies()), {}, "`matsubara: true`"),
        (bins(at_frequencies()), {"boundary": "boson", "matsubara": True}, "No positive spectrum"),
        (bins(in_tau(weights=WEIGHTS * [1, -1, 1, 1])), {}, "No positive spectrum"),
        ((BINS.sum(axis=0) - BINS) / 149, {}, "`resampled`"),
        (BINS.mean(axis=0), {}, "`noise`"),
        (BINS.mean(axis=0), {"noise": 2e-5}, "scatter"),
        (BINS.mean(axis=0), {"noise": "auto"}, "needs 500 points"),
        (BINS, {"noise": 1e-4}, "several rows"),
        (BINS, {"staggered": True}, "`staggered` does not go"),
        (BINS, {"positive": False}, "`positive` does not go"),
        (BINS, {"lattice_spacing": "0.1 fm"}, "`lattice_spacing` does not go"),
        (BINS, {"times": [1, 9]}, "`times` does not go"),
        (BINS, {"sigma": "2 m0"}, "plain numbers"),
        (BINS, {"weight": -1}, "`weight` must be"),
        (BINS, {"kernel": "transport"}, "is for E ≥ 0"),
        (BINS, {"recipe": "backus-gilbert"}, "does not go"),
        (BINS, {"e_max": 1e3}, "Lower `e_max`"),
        (BINS, {"boundary": "open"}, "`beta` needs"),
        (BINS, {"boundary": "open", "beta": None}, "Both signs need"),
    ],
)
def test_what_cannot_be_right_is_refused(rows, keys, message):
    with pytest.raises(hlt.HltError, match=message):
        linear(rows, **keys)


def test_levels_and_differences_are_refused():
    with pytest.raises(hlt.HltError, match="`levels` does not go"):
        hlt.levels(BINS, **FERMION)
    one, two = linear(BINS), linear(BINS + bins(0 * TAU, noise=1e-5, seed=1))
    with pytest.raises(hlt.HltError, match="`sum`"):
        hlt.compare("difference", [one, two])
    change = hlt.compare("sum", [one, two], factors=[1, -1])
    np.testing.assert_allclose(change.rho, one.rho - two.rho)


@pytest.mark.slow
def test_the_closure_test_draws_spectra_on_both_half_axes():
    (trials,) = hlt.closure(BINS, recipe="bayes", closure={"spectra": 20}, **FERMION, **KEYS)
    assert len(set(trials.families)) == 5
    assert trials.energy.min() == CENTRES.min()
    assert trials.summary()["within_3_sigma"] > 0.95


@pytest.mark.slow
def test_the_example_finds_its_spectrum():
    results, _ = run_example("fermion")
    found = table(results / "metal/spectrum.csv")
    x = np.linspace(-1, 1, 2001)
    bands = (0.0, 0.15, 0.3, 2.5), (-2.4, 1.3, 0.3, 0.5), (2.0, 1.5, 0.4, 0.5)
    energy, sigma, true = found["energy"][:, None], found["sigma"][:, None], 0
    for centre, width, weight, power in bands:
        kernel = np.exp(-(((centre + width * x - energy) / sigma) ** 2) / 2) / sigma
        true += weight * np.average(kernel, 1, (1 - x**2) ** power) / np.sqrt(2 * np.pi)
    assert (np.abs(found["rho"] - true) < 3 * found["total"]).all()
    assert not (results / "metal/figures/effective_mass.png").exists()
