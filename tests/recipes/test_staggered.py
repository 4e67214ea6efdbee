"""Two parities: the solver against quadrature, and every recipe against a known spectrum."""

import numpy as np
import pytest
import staggered
from damage import Case, advice_in, attempt, following
from newcomer import with_init
from support import (
    PEAKS,
    basis,
    codes,
    gaussian,
    measurements,
    run_example,
    smeared,
    steps,
    table,
)

import hlt

PARTNERS = ((0.42, 1.1), (0.9, 1.2))
T = np.arange(48)
ENERGIES = np.array([0.3, 0.45, 0.7])
KEYS = {"boundary": "periodic", "staggered": True, "energies": ENERGIES, "sigma": 0.15, "e0": 0.27}


def rows(sign=-1, partners=PARTNERS, **keys):
    one, two = (
        measurements(own, 48, 300, seed=k, **keys) for k, own in enumerate([PEAKS, partners])
    )
    return one + sign * (-1) ** T * two


@pytest.mark.parametrize(
    ("keys", "kernel"),
    [({}, gaussian), ({"kernel": "cauchy", "weight": -1, "e_max": 4}, None)],
    ids=["closed forms", "quadrature"],
)
def test_the_coefficients_minimise_the_distance_on_both_copies_of_the_axis(keys, kernel):
    data, times = rows(), np.arange(1, 9)
    found = hlt.reconstruct(data, **KEYS | keys, times=[1, 8], lambda_=0.3, area_constraint=False)
    x, w = np.polynomial.legendre.leggauss(400)
    top = keys.get("e_max", 25)
    energy, w = 0.27 + (top - 0.27) * (x + 1) / 2, w * (top - 0.27) / 2
    b = basis("periodic", times[:, None], energy, 48) / energy ** keys.get("weight", 0)
    offsets = energy - ENERGIES[:, None]
    target = (
        kernel(energy, ENERGIES[:, None], 0.15) if kernel else 0.15 / np.pi / (offsets**2 + 0.15**2)
    )
    other = b * (-1) ** times[:, None]
    folded = (data[:, times] + data[:, 48 - times]) / 2
    noise = np.diag(folded.var(axis=0, ddof=1)) / max(data[:, 0].mean(), folded[:, 0].mean()) ** 2
    gram = (b * w) @ b.T + (other * w) @ other.T
    g = np.linalg.solve(0.7 * gram + 0.3 * noise, 0.7 * (b * w) @ target.T).T
    np.testing.assert_allclose(found.coefficients, g, 1e-6, 1e-7 * np.abs(g).max())
    np.testing.assert_allclose(found.A, ((g @ b - target) ** 2 + (g @ other) ** 2) @ w, 1e-6)


@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize(("which", "states"), [(True, PEAKS), ("partner", PARTNERS)])
def test_each_parity_comes_out_of_every_recipe_the_bounds_and_the_mass_fit(sign, which, states):
    recipes = ["calibrated", "bayes", "stability", "paper"]
    found = hlt.reconstruct_all(
        rows(sign), **KEYS | {"staggered": which}, recipe=recipes, bounds=True
    )
    truth = smeared(states, ENERGIES, 0.15)
    for own in found[:3]:
        assert (np.abs(own.rho - truth) < 3.5 * own.total).all()
    # The errors of `paper` do not hold, with one parity or two.
    assert (np.abs(found[3].rho - truth) < 0.15 * truth.max()).all()
    first = found[0]
    assert first.warnings == []
    assert first.total[0] < 0.05 * truth[0]
    assert ((first.lower < truth) & (truth < first.upper)).all()
    assert first.upper[0] < 1.3 * first.lower[0]
    assert abs(first.mass - states[0][0]) < 3 * first.mass_error < 0.05


def test_backus_and_gilbert_count_what_the_partners_add():
    data = {"model": "peaks", "peaks": list(PEAKS), "partners": list(PARTNERS), "noise": 0.01}
    found = hlt.reconstruct(data, **KEYS, time_extent=48, recipe="backus-gilbert")
    assert (np.abs(found.rho - found.true) < 3 * found.total).all()
    assert (found.total < 0.1 * found.true).all()


@pytest.mark.parametrize(("which", "states"), [(True, PEAKS), ("partner", PARTNERS)])
def test_exact_data_give_the_density_of_one_parity(which, states):
    data = {"model": "peaks", "peaks": list(PEAKS), "partners": [(e, -w) for e, w in PARTNERS]}
    found = hlt.reconstruct(data, **KEYS | {"staggered": which, "boundary": "open"}, times=[1, 80])
    np.testing.assert_allclose([found.rho, found.true], [smeared(states, ENERGIES, 0.15)] * 2, 5e-3)
    assert found.mass == states[0][0]


def test_the_levels_and_the_closure_test_take_both_parities():
    found = hlt.levels(rows(noise=0.005), **KEYS)
    assert (np.abs(found.energy[:2] - [0.3, 0.7][: len(found.energy)]) < 3 * found.error[:2]).all()
    assert abs(found.weight[0] - 1) < 3 * found.weight_error[0] < 0.1
    (trials,) = hlt.closure(rows(), **KEYS, recipe="bayes", closure={"spectra": 40, "seed": 0})
    assert trials.summary()["within_2_sigma"] > 0.88
    assert trials.summary()["no_result"] == 0


def test_e0_lies_below_a_lighter_partner():
    data = rows(partners=[(0.2, 0.5)])
    found = hlt.reconstruct(data, **KEYS | {"e0": None}, recipe="bayes")
    assert found.e0 == pytest.approx(0.18, abs=0.005)
    assert (np.abs(found.rho - smeared(PEAKS, ENERGIES, 0.15)) < 3 * found.total).all()
    with pytest.raises(hlt.HltError, match=r"above the fitted mass, 0\.(199|200)"):
        hlt.reconstruct(data, **KEYS)


@pytest.mark.parametrize("times", [None, [2, 24, 2], [1, 23, 2]])
def test_the_advice_is_staggered_and_no_longer_every_second_slice(times):
    case = Case(rows(), KEYS | {"staggered": False, "times": times, "recipe": "bayes"}, PEAKS)
    advice = advice_in(attempt(case)[1])
    assert advice["staggered"] is True
    result, messages = attempt(following(case, advice))
    assert messages == []
    assert (np.abs(result.rho - case.truth()) < 3 * result.total).all()


@pytest.mark.parametrize("seed", range(6))
def test_init_recognises_a_staggered_correlator_and_its_overall_sign(seed):
    drawn, factor = (
        staggered.draw(np.random.default_rng([2027, seed]), (-1) ** seed),
        (-1) ** (seed // 3),
    )
    settings = with_init(Case(factor * drawn.rows, drawn.settings, drawn.states))[0].settings
    assert (settings["staggered"], settings.get("factor", 1)) == (True, factor)
    assert settings["boundary"] == drawn.settings["boundary"]
    assert steps(factor * drawn.rows, **settings)["ingest"].partner_sign == drawn.sign


def test_a_matrix_gives_its_element_and_says_so():
    matrix = rows()[..., None, None] * np.ones((2, 2)) + rows(noise=0.03)[
        ::-1, :, None, None
    ] * np.diag([0, 1])
    found = hlt.reconstruct(matrix, **KEYS, recipe="calibrated")
    assert codes(found)[0] == "element-alone"
    assert (np.abs(found.rho - smeared(PEAKS, ENERGIES, 0.15)) < 3.5 * found.total).all()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"times": [2, 24, 2]}, "even and odd slices"),
        ({"remove_constant": True}, "does not go with"),
        ({"staggered": "odd"}, "true, false or partner"),
    ],
)
def test_settings_that_do_not_go_with_two_parities(keys, message):
    with pytest.raises(hlt.HltError, match=message):
        hlt.reconstruct(rows(), **KEYS | keys)


@pytest.mark.slow
def test_the_example_gives_both_densities():
    results, _ = run_example("staggered")
    for name in ("phi.vector", "phi.partner"):
        own = table(results / name / "spectrum.csv")
        assert (np.abs(own["rho"] - own["true"]) < 3.5 * own["total"]).all()


@pytest.mark.parametrize("sign", [1, -1])
def test_partners_of_both_signs_follow_one_convention(sign):
    keys = KEYS | {"staggered": "partner", "positive": False, "recipe": "calibrated"}
    found = hlt.reconstruct(rows(sign), **keys)
    truth = -sign * smeared(PARTNERS, ENERGIES, 0.15)
    assert (np.abs(found.rho - truth) < 3 * found.total).all()
    assert -sign * found.rho[1] > 5 * found.total[1]


@pytest.mark.parametrize("last", [6, 7, 24])
def test_a_window_allows_for_the_partners_beyond_its_cut(last):
    keys = {"boundary": "periodic", "staggered": True, "e0": 0.27, "lattice_spacing": "0.12 fm"}
    data = rows()
    found = hlt.integrate(data, "g-2-short", **keys, times=[1, last], bounds=True)
    whole = hlt.integrate(data, "g-2-short", **keys).plain_sum[0]
    assert abs(found.value - whole) < 3 * np.hypot(found.syst, 0.2 * found.stat)
    assert found.lower < whole < found.upper


@pytest.mark.parametrize("sign", [1, -1])
def test_the_diagonal_fixes_the_sign_of_the_partners_off_it(sign):
    def entry(a, b):
        return measurements(PEAKS, 48, 300, seed=a + b) + (-1) ** T * (sign if a != b else 1) * (
            measurements(PARTNERS, 48, 300, seed=3 + a + b)
        )

    matrix = np.moveaxis(
        [[entry(a, b) / (1 + (a != b)) for b in (0, 1)] for a in (0, 1)], (0, 1), (2, 3)
    )
    found = hlt.reconstruct(
        matrix, **KEYS | {"staggered": "partner"}, element=[0, 1], recipe="bayes"
    )
    assert (
        np.abs(found.rho - sign * smeared(PARTNERS, ENERGIES, 0.15) / 2) < 3 * found.total
    ).all()
    assert sign * found.rho[1] > 5 * found.total[1]


def test_partners_from_gvars_stay_correlated_with_them():
    import gvar

    data, factor = gvar.dataset.avg_data(rows()), gvar.gvar(1, 0.05)
    keys = KEYS | {"staggered": "partner", "recipe": "bayes", "configurations": 300}
    plain, scaled = (hlt.reconstruct(own, **keys) for own in (data, data * factor))
    np.testing.assert_allclose(gvar.sdev(plain.to_gvar()), plain.total, rtol=1e-3)
    np.testing.assert_allclose(gvar.sdev(scaled.to_gvar() / factor), plain.total, rtol=0.05)
