"""Errors that several results share, through sums, limits and conversions."""

import gvar
import numpy as np
import pytest
from support import codes, measurements, run_config, table

import hlt

KEYS = {"boundary": "periodic", "energies": [0.3, 0.55], "sigma": 0.15, "e0": 0.25}
PHYSICAL = {"units": "physical", "dimension": 0}


def lattices(sigma="400 MeV", **keys):
    """Two states, whose weights have an artefact of a², on four spacings."""
    for k, a in enumerate((0.11, 0.09, 0.07, 0.05)):
        t, unit = np.arange(round(2.2 / a)), a / 197.327
        exact = (np.exp(-600 * unit * t) + 2 * np.exp(-1300 * unit * t)) * unit * (1 + 5 * a * a)
        rows = exact * (1 + 0.02 * np.random.default_rng(k).standard_normal((300, len(t))))
        own = {"e0": "500 MeV", "energies": ["600 MeV", "1000 MeV"], "lattice_spacing": f"{a} fm"}
        yield hlt.reconstruct_all(rows, boundary="open", sigma=sigma, **own | keys)


def line(**keys):
    return hlt.compare("continuum", list(lattices(**keys)), **PHYSICAL, models="line")


@pytest.mark.parametrize(
    "keys",
    [
        {"stated_errors": {"own": "10%"}},
        {"factor": "1.00(10)"},
        {"variations": {"v": {"times": [1, 12]}}, "variations_in_budget": True},
    ],
)
@pytest.mark.parametrize("to_zero_width", [False, True])
def test_an_error_of_the_whole_curve_moves_no_limit(keys, to_zero_width):
    def limit(**own):
        if not to_zero_width:
            return line(**own)[0]
        widths = [f"{mev} MeV" for mev in (300, 400, 500, 600)]
        return hlt.compare("zero-width", next(lattices(widths, **own)), terms=1)

    plain, found = limit(), limit(**keys)
    np.testing.assert_allclose(found.rho, plain.rho, rtol=1e-9)
    if "variations" not in keys:
        np.testing.assert_allclose(found.total**2, plain.total**2 + (0.1 * plain.rho) ** 2, 1e-6)


def test_a_limit_has_the_shift_of_its_varied_points():
    """Against a line through the shifts with the plain limit's weights, found by moving each."""
    changes = {"variations": {"v": {"times": [1, 12]}}, "variations_in_budget": True}
    members, (found,) = list(lattices(**changes)), line(**changes)
    (plain,) = line()
    expected = 0
    for k, (own,) in enumerate(members):
        tagged = list(lattices())
        tagged[k] = list(lattices(variations={"u": {"factor": 2}}, variations_in_budget=True))[k]
        weight = hlt.compare("continuum", tagged, **PHYSICAL, models="line")[0]
        row = weight.shifts[weight.shift_names.index("variations u")] / own.rho
        expected = expected + row * own.variations["v"][0]
    np.testing.assert_allclose(found.budget["variations"], np.abs(expected), rtol=1e-6)
    assert (found.total > plain.total).all()


def test_another_spacing_is_refused_as_a_variation_of_the_budget():
    keys = {"variations": {"a": {"lattice_spacing": "0.102 fm"}}, "variations_in_budget": True}
    with pytest.raises(hlt.HltError, match="spacing's error"):
        hlt.reconstruct(measurements(), **KEYS, lattice_spacing="0.1 fm", **keys)


def test_the_widths_of_a_limit_stay_correlated_as_gvars():
    one, two = line(sigma=["400 MeV", "420 MeV"])
    np.testing.assert_allclose(gvar.sdev(one.to_gvar()), one.total, rtol=1e-6)
    found = gvar.sdev(one.to_gvar(False) - two.to_gvar(False))
    np.testing.assert_allclose(found, (one.samples - two.samples).std(axis=0, ddof=1), rtol=0.1)
    assert (found < 0.3 * one.stat).all()


def test_a_sum_of_paired_results_has_their_joint_error_as_gvars():
    parts = [hlt.reconstruct(measurements(), **KEYS, times=[k, 16]) for k in (1, 2)]
    both, less = (hlt.compare("sum", parts, factors=[1, sign]) for sign in (1, -1))
    found = gvar.sdev(both.to_gvar(False) + less.to_gvar(False))
    np.testing.assert_allclose(found, 2 * parts[0].stat, rtol=0.1)


def as_gvars(seed, **keys):
    data = gvar.dataset.avg_data(rows := measurements(seed=seed))
    return hlt.reconstruct(data, **KEYS, configurations=len(rows), bootstrap={"seed": 1}, **keys)


def test_covariances_move_together_only_if_they_are_the_same_data():
    one, scaled, other = as_gvars(0), as_gvars(0, factor=-2), as_gvars(1)
    same = hlt.compare("sum", [one, scaled], factors=[3, 1])
    np.testing.assert_allclose(same.stat, one.stat, rtol=1e-3)
    assert "unknown-correlation" not in codes(same)
    apart = hlt.compare("sum", [one, other])
    np.testing.assert_allclose(apart.stat, np.hypot(one.stat, other.stat), rtol=0.06)
    assert "unknown-correlation" in codes(apart)
    with pytest.warns(hlt.HltWarning, match="convert the members"):
        apart.to_gvar()
    named = [as_gvars(k, gauge_ensemble=name) for k, name in enumerate("AB")]
    assert "unknown-correlation" not in codes(hlt.compare("sum", named))


@pytest.mark.parametrize("keys", [{"gauge_ensemble": "A"}, {"lattice_spacing": "1.97327 GeV"}])
def test_one_spacing_under_two_names_gives_a_warning_whose_advice_pairs_them(keys):
    own = {"boundary": "periodic", "lattice_spacing": "0.1 fm", "e0": 0.25}
    own |= {"sigma": "300 MeV", "energies": ["600 MeV"]}

    def total(**both):
        parts = [hlt.reconstruct(measurements(), **own | k | both) for k in ({"factor": 2}, keys)]
        return parts[1], hlt.compare("sum", parts, **PHYSICAL)

    assert any("give both the same one" in text for text in total()[1].warnings)
    part, found = total(gauge_ensemble="A")
    np.testing.assert_allclose(found.stat, 3 * part.stat, rtol=0.06)
    assert "unknown-correlation" not in codes(found)


def test_a_result_in_mev_keeps_its_dimension_and_says_so():
    (own,) = next(lattices())
    again = hlt.compare("sum", hlt.compare("sum", own, **PHYSICAL), units="physical", dimension=2)
    assert "dimension-kept" in codes(again)
    assert any("keeps its `dimension: 0`" in text for text in again.warnings)


def test_a_limit_names_its_regularisations_and_refuses_what_it_cannot_draw():
    members = {
        name: [own[0] for own in lattices(factor=k)] for name, k in (("tm", 1), ("os", 1.001))
    }
    found = hlt.compare("continuum", members, **PHYSICAL)
    assert found.models[0]["model"].startswith("constant + tm a^2")
    assert {"tm", "os"} <= {t.get_text().strip() for t in found.draw("fit").get_legend().texts}
    for keys in ({"figure": "smearing"}, {"energy": "600 foo"}, {"to": [found]}):
        with pytest.raises(hlt.HltError):
            found.draw(**{"figure": "fit"} | keys)
    with pytest.raises(hlt.HltError, match="`prior` adds"):
        hlt.compare("continuum", members, **PHYSICAL, models={"order": 2, "prior": True})


def test_a_sign_stays_outside_a_power_and_a_reciprocal_in_gev_is_refused():
    plain = hlt.reconstruct(measurements(), **KEYS)
    found = hlt.reconstruct(measurements(), **KEYS, factor="-0.75(1)^2")
    np.testing.assert_allclose(found.rho, -0.5625 * plain.rho, rtol=1e-6)
    with pytest.raises(hlt.HltError, match="give 1/a itself"):
        hlt.reconstruct(measurements(), **KEYS, lattice_spacing="1/1.973 GeV")


@pytest.mark.slow
def test_errors_merge_with_the_defaults_and_stale_integrals_are_set_aside(tmp_path):
    np.save(tmp_path / "c.npy", measurements())
    own = KEYS | {"data": "c.npy", "figures": "none", "lattice_spacing": "0.1 fm"}
    own |= {"stated_errors": {"own": "4%", "off": None}}
    defaults = {"stated_errors": {"isospin": "3%", "off": "9%"}}
    folder = tmp_path / "results/a"
    run_config(tmp_path, defaults=defaults, ensembles={"a": own | {"integrals": ["g-2"]}})
    budget = table(folder / "budget.csv")
    np.testing.assert_allclose(budget["stated"], 0.05 * np.abs(budget["rho"]))
    run_config(tmp_path, defaults=defaults, ensembles={"a": own})
    assert (folder / "integral-macros.tex").exists()
    assert list(budget)[12:14] == ["width", "total"]
    run_config(tmp_path, defaults=defaults, ensembles={"a": own | {"factor": 2}})
    assert not list(folder.glob("integral*"))
    assert len(list(folder.glob("outdated/integral*"))) == 4


def test_a_slice_that_only_holds_a_place_does_not_hide_a_common_factor():
    data = gvar.dataset.avg_data(measurements()) * gvar.gvar(1, 0.1)
    keys = KEYS | {"recipe": "bayes", "configurations": 200, "normalise_at": 1}
    whole = hlt.reconstruct(data, **keys)
    data[0] = gvar.gvar(0, 0)
    found = hlt.reconstruct(data, **keys)
    np.testing.assert_allclose(found.rho, whole.rho, rtol=0.01)
    np.testing.assert_allclose(found.budget["normalisation"], 0.1 * np.abs(found.rho), rtol=0.01)


def test_bootstrap_samples_beside_measurements_are_warned_of():
    rows = measurements()
    samples = rows[np.random.default_rng(0).integers(len(rows), size=(300, len(rows)))].mean(axis=1)

    def add(*names):
        one = hlt.reconstruct(rows, **KEYS, gauge_ensemble=names[0])
        two = hlt.reconstruct(
            samples, **KEYS, resampled="bootstrap", configurations=120, gauge_ensemble=names[1]
        )
        return hlt.compare("sum", [one, two])

    assert "unknown-correlation" in codes(add(None, None))
    assert "unknown-correlation" not in codes(add("A", "B"))
