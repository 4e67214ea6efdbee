"""Global fits, formulas of results, corrections, shared scales and blinding."""

import campaigns
import gvar
import lsqfit
import numpy as np
import pytest
import vectors
from campaigns import number
from support import PEAKS, ROOT, codes, measurements, run_config, run_example, table

import hlt

A = np.array([0.086, 0.086, 0.076, 0.076, 0.064, 0.064, 0.05, 0.05])
MASS = np.array([200.0, 400, 280, 350, 135, 420, 220, 340])
AT = {"a": 0, "mpi": 135}
KEYS = {"boundary": "periodic", "energies": [0.3, 0.5], "sigma": 0.25, "e0": 0.25}


def members(mass_error=0.0, masses=MASS, slope=3.0, seed=0):
    rng = np.random.default_rng(seed)
    values = rng.normal(1 + slope * A**2 + 2e-6 * (masses**2 - 135**2), 0.004)
    stated = rng.normal(masses, mass_error * masses)
    return [
        number(rng, y, 0.004, a, mpi=f"{m} ± {mass_error * m}")
        for y, a, m in zip(values, A, stated, strict=True)
    ]


@pytest.mark.parametrize("mass_error", [1e-9, 0.01, 0.04])
def test_one_model_agrees_with_lsqfit(mass_error):
    given = members(mass_error)
    terms, at = ["a^2", "mpi^2", "a^2 * log(mpi)"], {"mpi": "135(2)"}
    found = hlt.compare("fit", given, terms=terms, at=at)
    stated = [member._member.stated_parameters["mpi"].replace("±", "+-") for member in given]
    prior = {"c": gvar.gvar(np.zeros(4), [1e3, 1e5, 1, 1e5]), "m": gvar.gvar(stated)}
    y = gvar.gvar([m.rho[0] for m in given], np.cov([m.samples[:, 0] for m in given]))

    def model(p, a=A, m=None):
        m = p["m"] if m is None else m
        return p["c"][0] + p["c"][1] * a**2 + p["c"][2] * m**2 + p["c"][3] * a**2 * gvar.log(m)

    fit = lsqfit.nonlinear_fit(data=y, fcn=model, prior=prior, tol=1e-12)
    theirs = model(fit.p, 0.0, gvar.gvar(135, 2))
    assert found.value == pytest.approx(theirs.mean, abs=0.005 * theirs.sdev)
    assert found.total == pytest.approx(theirs.sdev, 0.002)
    assert found.models[0]["chi2"] == pytest.approx(fit.chi2, 0.002)
    assert not any(found.flags.values()) and found.budget["parameters"] > 0


def test_the_average_has_akaikes_weights_and_the_spread_of_its_models():
    campaign = campaigns.draw(np.random.default_rng(1))
    found = hlt.compare("fit", campaign.members, **campaigns.KEYS)
    names = "limit", "limit error", "chi2", "freedom", "weight"
    value, error, chi2, freedom, weight = np.array(
        [np.hstack([m[k] for k in names]) for m in found.models]
    ).T
    assert weight == pytest.approx(np.exp(freedom - chi2 / 2) / np.exp(freedom - chi2 / 2).sum())
    assert found.value == pytest.approx(weight @ value)
    assert found.budget["models"] ** 2 == pytest.approx(weight @ (value - found.value) ** 2)
    assert error.min() ** 2 < found.total**2 - found.budget["models"] ** 2 < weight @ error**2
    assert {model["cuts"] for model in found.models} > {"", "mpi <= 360.0"}
    assert abs(found.value - campaign.truth) < 3 * found.total
    assert len(found.plot().lines)


def test_regularisations_share_the_terms_without_a_and_those_that_are_named():
    groups = {"tm": members(), "os": members(slope=-5, seed=1)}
    found = hlt.compare("fit", groups, terms=["a^2", "mpi^2"], at=AT)
    (model,) = found.models
    assert model["model"] == "constant + tm a^2 + os a^2 + mpi^2"
    for term, exact in {"limit": 1, "tm a^2": 3, "os a^2": -5, "mpi^2": 2e-6}.items():
        assert abs(model[term] - exact) < 3 * model[f"{term} error"]
    forced = hlt.compare("fit", groups, terms=["a^2", "mpi^2"], at=AT, shared="a**2")
    assert forced.flags["poor_global_fit"]


@pytest.mark.parametrize(
    ("given", "keys", "message"),
    [
        (lambda: members()[:3], {}, "need 4 ensembles"),
        (lambda: members(masses=4000 * A), {}, "cannot tell `a\\^2` and `mpi\\^2` apart"),
        (lambda: members(0.01, masses=0 * A + 135), {}, "`mpi\\^2` does not differ"),
        (members, {"terms": ["a^2", "mK^2"], "at": {"mK": 495}}, "no `mK` among its `parameters`"),
        (members, {"at": {"a": 0}}, "`at` has no value of `mpi`"),
        (members, {"terms": ["1 / a^2", "mpi^2"]}, "has no value for some ensemble, or at the"),
        (members, {"terms": ["mpi.real"]}, "not arithmetic"),
    ],
)
def test_a_fit_that_cannot_be_made_is_refused(given, keys, message):
    with pytest.raises(hlt.HltError, match=message):
        hlt.compare("fit", given(), **{"terms": ["a^2", "mpi^2"], "at": AT} | keys)


@pytest.mark.parametrize("mass", [1200, 0.135])
def test_a_point_far_outside_the_data_is_flagged(mass):
    found = hlt.compare("fit", members(), terms=["a^2", "mpi^2"], at={"mpi": mass})
    assert found.flags["far_from_the_data"] and "far-from-the-data" in codes(found)


def test_a_fit_of_a_level_in_its_own_fitted_mass_has_no_error_left():
    """The mass at mpi = 135 is 135, however noisy, if the correlation is kept."""
    given = []
    for k, (a, mass) in enumerate(zip(A[:5], MASS[:5] + 300, strict=True)):
        rows = measurements([(mass * a / 197.3269804, 1.0)], seed=k)
        keys = {"boundary": "periodic", "lattice_spacing": f"{a}(1) fm", "gauge_ensemble": k}
        given.append(hlt.levels(rows, **keys, parameters={"m": {"of": hlt.levels(rows, **keys)}}))
    found = hlt.compare("fit", given, terms=["m"], at={"m": 600}, units="physical")
    assert found.energy[0] == pytest.approx(600, 1e-6) and found.error[0] < 1e-3


def short_windows(**entry):
    """Four lattices with the free theory's artefact a²/t², and the continuum's value."""
    rng, results = np.random.default_rng(0), []

    def correlator(t, a, artefact):
        return (
            np.exp(-t * a * 4)
            * (1 + 4 * t * a + 8 * (t * a) ** 2)
            * (1 + artefact / t**2)
            / (2 * np.pi**2 * t**3)
        )

    for a in (0.0864, 0.0763, 0.0643, 0.0498):
        mean = correlator(np.arange(1.0, 2 / a), a, 1)
        rows = mean * (1 + 0.004 * rng.normal(size=(400, len(mean))))
        keys = {"first_time": 1, "normalise_at": 1, "e0": "400 MeV", "lattice_spacing": f"{a} fm"}
        window = {"name": "g-2-short"} | entry
        results.append(hlt.integrate(rows, window, boundary="open", recipe="bayes", **keys))
    t = np.arange(1.0, 1000)
    window = (1 - np.tanh((0.002 * t - 0.4) / 0.15)) / 2
    kernel = vectors.in_time(0.002)[: len(t)] * (vectors.HBAR_C / 0.002) ** 2
    return results, kernel * window @ correlator(t, 0.002, 0)


def test_the_short_window_holds_with_a_logarithm_or_with_the_free_theory(tmp_path):
    given, truth = short_windows()
    plain = hlt.compare("continuum", given)
    assert abs(plain.value - truth) > 4 * plain.total
    t = np.arange(1.0, 30)
    np.savetxt(
        path := tmp_path / "free.txt", np.r_[0, (1 + 1 / t**2) / (2 * np.pi**2 * t**3)][None]
    )
    divided = hlt.compare("continuum", short_windows(free=path)[0])
    found = hlt.compare("continuum", given, logarithms=True)
    assert abs(found.value - truth) < 2 * found.total < 0.02 * truth
    assert abs(divided.value - truth) < 0.5 * abs(plain.value - truth)
    # On the free theory itself, the ratio leaves the integral of the continuum.
    rows = np.loadtxt(path) * (1 + 1e-3 * np.random.default_rng(0).normal(size=(200, 30)))
    keys = {"boundary": "open", "lattice_spacing": "0.08 fm", "e0": 0.01, "normalise_at": 1}
    free = hlt.integrate(rows, {"name": "g-2-short", "free": path}, **keys, recipe="bayes")
    fine = np.arange(1.0, 1000)
    kernel = vectors.in_time(0.002)[:999] * (vectors.HBAR_C / 0.002) ** 2
    exact = kernel * (1 - np.tanh((0.002 * fine - 0.4) / 0.15)) / 2 @ (1 / (2 * np.pi**2 * fine**3))
    assert free.value == pytest.approx(exact, 2e-4)
    np.savetxt(path, np.r_[0, 1 / t**3][None])
    with pytest.raises(hlt.HltError, match="within 5% of"):
        short_windows(free=path)


def test_a_window_with_the_users_edges_and_the_r_ratio_come_from_one_correlator():
    case = vectors.draw(np.random.default_rng(0), vectors.two_pions)
    keys = case.settings | {"recipe": "bayes", "quantity": "r-ratio"}
    found = hlt.integrate(case.rows, {"name": "mine", "window": ["0.2 fm", "0.7 fm"]}, **keys)
    assert abs(found.value - case.truth(0.2, 0.7)) < 3 * found.total < 0.03 * found.value
    other = hlt.integrate(case.rows, {"name": "mine", "window": ["0.2 fm", "0.9 fm"]}, **keys)
    with pytest.raises(hlt.HltError, match="The windows differ"):
        hlt.compare("sum", [found, other])
    keys |= {"energies": ["800 MeV", "1 GeV"], "sigma": "300 MeV", "bounds": True}
    named = hlt.reconstruct(case.rows, **keys)
    typed = hlt.reconstruct(case.rows, **keys | {"quantity": None}, weight=-2, factor=12 * np.pi**2)
    for name in ("rho", "total", "upper"):
        assert getattr(named, name) == pytest.approx(getattr(typed, name), 1e-3)
    assert named.dimension == 0


def test_a_ratio_of_results_keeps_their_correlations_and_their_budget():
    rows = measurements()
    keys = KEYS | {"factor": "2.00(2)", "lambda_": 0.1}
    one, two = (
        hlt.reconstruct(x, **keys) for x in (rows, rows + measurements(PEAKS[:1], seed=1) / 4)
    )
    found = hlt.compare("formula", {"x": one, "y": two}, formula="1.00(3) * x / y")
    folded = [
        ((x + x[:, -np.arange(32)]) / 2)[:, one.times]
        for x in (rows, measurements(PEAKS[:1], seed=1))
    ]
    x, y = folded[0] @ one.coefficients.T, (folded[0] + folded[1] / 4) @ two.coefficients.T
    left_out = (x.sum(axis=0) - x) / (y.sum(axis=0) - y)
    assert found.rho == pytest.approx(one.rho / two.rho)
    assert found.stat == pytest.approx(left_out.std(axis=0) * np.sqrt(len(x) - 1), 0.02)
    assert found.budget["normalisation"] == pytest.approx(0.03 * found.rho)
    mass = hlt.levels(rows, boundary="periodic").pick(0)
    scaled = hlt.compare("formula", {"x": one, "m": mass}, formula="x * m")
    assert scaled.rho == pytest.approx(one.rho * mass.value) and scaled.sigma == one.sigma
    singular = hlt.compare("formula", {"x": one}, formula=f"1 / (x - {one.rho[0]} + 1e-5)")
    assert singular.flags["near_a_singularity"][0]
    with pytest.raises(hlt.HltError, match="`z` is not known"):
        hlt.compare("formula", {"x": one}, formula="x / z")


@pytest.mark.slow
def test_a_formula_takes_a_picked_level_to_each_integral_and_the_density(tmp_path):
    data = {"model": "peaks", "peaks": [[0.4, 1], [0.9, 1]], "noise": 0.02}
    one = {"data": data, "boundary": "open", "lattice_spacing": "0.1 fm", "recipe": "bayes"}
    one |= {"levels": True, "integrals": ["g-2", "g-2-short"], "energies": [0.5], "sigma": 0.3}
    shared = {"kind": "formula", "units": "physical", "dimension": 2}
    of = {"x": "A", "m": {"of": "A", "level": 0}}
    comparisons = {"q": shared | {"of": of, "formula": "x / m^2"}}
    comparisons["r"] = shared | {"of": {"y": "q"}, "formula": "2 * y", "figures": "none"}
    run_config(tmp_path, ensembles={"A": one | {"figures": "none"}}, comparisons=comparisons)
    folder = tmp_path / "results"
    mass = hlt.load(folder / "A", levels=True).energy[0] * 1973.269804
    for name in one["integrals"]:
        plain, found = (hlt.load(folder / place, integral=name) for place in ("A", "comparisons/r"))
        assert found.value == pytest.approx(2 * plain.value / mass**2)
    assert hlt.load(folder / "comparisons/r").dimension == 0


def test_corrections_are_added_and_each_is_an_entry_that_can_share_its_source(tmp_path):
    (path := tmp_path / "fv.txt").write_text("E value error\n0.2 0.1 0.01\n0.6 0.5 0.05\n")
    corrections = {"volume": {"table": path, "source": "volume"}, "isospin": "-0.20(3)"}
    plain = hlt.reconstruct(measurements(), **KEYS)
    one = hlt.reconstruct(measurements(), **KEYS, corrections=corrections)
    assert one.rho - plain.rho == pytest.approx([0.0, 0.2])
    assert one.stat == pytest.approx(plain.stat)
    assert one.budget["correction-volume"] == pytest.approx([0.02, 0.04])
    others = {"box": {"value": "0.30(4)", "source": "volume"}, "isospin": "0.10(4)"}
    two = hlt.reconstruct(measurements(seed=1), **KEYS, corrections=others)
    total = hlt.compare("sum", [one, two], corrections={"charm": "1.0(1)"})
    assert total.rho == pytest.approx(one.rho + two.rho + 1)
    expected = {"volume": [0.06, 0.08], "isospin": [0.05, 0.05], "charm": [0.1, 0.1]}
    for name, errors in expected.items():
        assert total.budget[f"correction-{name}"] == pytest.approx(errors)
    for keys, message in [
        ({"corrections": corrections, "energies": 0.7}, "runs from 0.2 to 0.6"),
        ({"corrections": corrections, "sigma": [0.2, 0.3]}, "one width"),
        ({"corrections": {"volume": {"densty": 1}}}, "Did you mean 'density'"),
    ]:
        with pytest.raises(hlt.HltError, match=message):
            hlt.reconstruct_all(measurements(), **KEYS | keys)


def limit_of_masses(spacings, **keys):
    fits = []
    for k, spacing in enumerate(spacings):
        rows = measurements([(4 * float(spacing[:6]), 1.0)], seed=k, noise=1e-4)
        fits.append(hlt.levels(rows, boundary="periodic", lattice_spacing=spacing, **keys))
    return hlt.compare("continuum", fits, units="physical", models="line").pick(0)


def test_a_shared_error_is_one_fraction_of_every_spacing_however_it_was_rounded():
    spacings = [0.0864, 0.0763, 0.0643, 0.0498]
    exact = [f"{a} ± {0.003 * a} fm" for a in spacings]
    rounded = [f"{a}({round(30 * a)}) fm" for a in spacings]
    for stated in (exact, rounded):
        found = limit_of_masses(stated, error_sources={"lattice_spacing": "w0"})
        assert found.budget["scale"] == pytest.approx(0.003 * found.value, 0.04)
    unlike = limit_of_masses([f"{a}(1)(10) fm" for a in spacings])
    assert unlike.budget["scale"] > 0.02 * unlike.value
    apart = limit_of_masses([f"{a}(1) fm" for a in spacings])
    both = limit_of_masses([f"{a}(1)({round(30 * a)}) fm" for a in spacings])
    expected = np.hypot(apart.budget["scale"], 0.003 * both.value)
    assert both.budget["scale"] == pytest.approx(expected, 0.04)


def test_blinding_is_one_secret_factor_that_does_not_mix(tmp_path):
    for name, words in {
        "key": "four secret words here\n",
        "other": "x" * 20,
        "short": "1.1",
    }.items():
        (tmp_path / name).write_text(words)
    keys = KEYS | {
        "corrections": {"volume": "0.30(4)"},
        "known": {"states": [["0.300(1)", "1.00(1)"]]},
    }
    plain = hlt.reconstruct(measurements(), **keys)
    blind, other = (
        hlt.reconstruct(measurements(), **keys, blinding=tmp_path / n) for n in ("key", "other")
    )
    factor = blind.rho / plain.rho
    assert factor[0] == pytest.approx(factor[1], 1e-6) and 0.01 < abs(np.log(factor[0])) < 0.41
    assert blind.budget["correction-volume"] == pytest.approx([0.04, 0.04])
    assert "blind" in blind.label and "blind" in repr(blind) and blind.to_pandas()["blind"].all()
    for mixed in ([plain, blind], [blind, other]):
        with pytest.raises(hlt.HltError, match="same `blinding`"):
            hlt.compare("overlay", mixed)
    assert "blinding-shown" in codes(blind) and "blind" in blind.plot().get_ylabel()
    with pytest.raises(hlt.HltError, match="secret words"):
        hlt.reconstruct(measurements(), **keys, blinding=tmp_path / "short")
    with pytest.raises(hlt.HltError, match="give the factor away"):
        hlt.reconstruct(
            measurements(), **keys, variations={"open": {"blinding": tmp_path / "other"}}
        )


@pytest.mark.slow
def test_the_example_reaches_the_physical_point_and_every_file_says_that_it_is_blind():
    from hlt.reading.blinding import read_blinding

    examples = ROOT / "config/examples"
    results, _ = run_example("physical-point")
    factor = read_blinding(examples / "campaign/not-so-secret.txt").factor
    found = hlt.load(results / "comparisons/physical", integral="g-2-intermediate")
    exact = float((examples / "campaign/exact.txt").read_text().split()[-1])
    assert abs(found.value / factor - exact) < 2 * found.total / factor < 0.03 * exact
    assert {"scale", "correction-volume", "models"} <= set(found.budget)
    assert table(results / "comparisons/share/integrals.csv")["value"][0] < 1
    for path in results.rglob("*"):
        if path.suffix in (".csv", ".tex", ".h5", ".html") and "pion" not in str(path):
            content = path.read_bytes()
            assert b"blind" in content.lower() and repr(factor)[:9].encode() not in content, path
