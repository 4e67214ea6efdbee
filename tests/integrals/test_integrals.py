"""Integrals of the density, and the muon's g − 2, against sums and quadrature."""

import shutil
import subprocess

import numpy as np
import pytest
import vectors
from matrices import KNOWN, known
from support import PEAKS, codes, measurements, run_config, run_example, table

import hlt

OPEN = {"g-2": (), "g-2-short": (None, 0.4), "g-2-intermediate": (0.4, 1.0), "g-2-long": (1.0,)}
RING = {"boundary": "periodic", "e0": 0.27}
CASE = vectors.draw(np.random.default_rng(2027), vectors.two_pions, fades=3.0)


def moment(energy):
    return np.exp(-3 * energy) / energy


def of_peaks(function, peaks=PEAKS):
    return sum(weight * function(energy) for energy, weight in peaks)


def one_state(energy, spacing=0.05, **keys):
    unit = spacing / vectors.HBAR_C
    data = {"model": "peaks", "peaks": [[energy * unit, unit**3]], "noise": 1e-6}
    keys = {"boundary": "periodic", "time_extent": 48, "lattice_spacing": f"{spacing} fm"} | keys
    return hlt.integrate(data, "g-2", **keys, e0=0.9 * energy * unit, recipe="bayes")


@pytest.mark.parametrize("energy", [0.5, 1.0])
def test_a_state_gives_the_kernel_in_the_energy_though_it_runs_around_the_torus(energy):
    assert vectors.in_energy(1.0) == pytest.approx(1.4464149866e-6, rel=1e-8)
    found = one_state(energy, time_extent=round(48 / energy))
    assert found.true == pytest.approx(vectors.in_energy(energy), rel=2e-6)
    assert abs(found.value - found.true) < 3 * found.total < 0.01 * found.true
    assert abs(found.plain_sum[0] / found.true - 1) > 0.05
    assert found.bounding[0] == pytest.approx(found.true, abs=1.5 * found.bounding[1])


@pytest.fixture(scope="module")
def windows():
    return {name: hlt.integrate(CASE.rows, name, **CASE.settings, bounds=True) for name in OPEN}


@pytest.mark.parametrize("name", OPEN)
def test_each_window_holds_its_sum_over_an_infinite_lattice(windows, name):
    found, truth = windows[name], CASE.truth(*OPEN[name])
    assert abs(found.value - truth) < 3 * found.total
    assert found.lower < truth < found.upper
    assert found.total < 1.05 * found.bounding[1] + 1e-3 * truth
    assert found.samples.std(ddof=1) == pytest.approx(found.stat)
    # The fitted mass lies above the lowest two-pion state.
    assert codes(found) == ["weight-below-plateau"]


def test_the_windows_add_up_with_their_correlations(windows):
    whole, *parts = windows.values()
    total = hlt.compare("sum", parts)
    assert total.value == pytest.approx(whole.value, rel=1e-9)
    assert total.stat == pytest.approx(whole.stat, rel=0.06)
    with pytest.raises(hlt.HltError, match="Integrals go only with each other"):
        hlt.compare("sum", [whole, hlt.reconstruct(measurements(), **RING)])


def test_the_errors_of_the_inputs_are_those_of_reruns():
    found = one_state(1.0, lattice_spacing="0.0500(5) fm", factor="2.00(6)")
    above, below = (one_state(1.0, lattice_spacing=f"{a} fm").value for a in (0.0505, 0.0495))
    assert found.budget["scale"] == pytest.approx(above - below, rel=0.01)
    assert found.budget["normalisation"] == pytest.approx(0.03 * found.value)
    assert np.linalg.norm(list(found.budget.values())) == pytest.approx(found.total)


@pytest.mark.parametrize("recipe", ["calibrated", "bayes", "stability", "eigenspace", "paper"])
def test_a_function_of_the_energy_by_every_recipe(recipe):
    found = hlt.integrate(measurements(count=400), moment, **RING, recipe=recipe, bounds=True)
    # The errors of `paper` hold for an integral no more than for a density.
    error = 0.003 * found.value if recipe == "paper" else found.total
    assert abs(found.value - of_peaks(moment)) < 3 * error < 0.05 * found.value
    assert found.lower < of_peaks(moment) < found.upper
    assert (found.name, float(found), found.cut) == ("moment", found.value, None)


def test_an_integral_needs_no_plateau_and_no_width():
    states = list(zip(np.linspace(0.05, 1.5, 30), np.ones(30), strict=True))
    rows = measurements(states, 16, 300, 0.003, "open")
    found = hlt.integrate(rows, lambda e: np.exp(-2.5 * e), boundary="open", e0=0.04)
    assert abs(found.value - of_peaks(lambda e: np.exp(-2.5 * e), states)) < 3 * found.total


def test_exact_data_staggered_data_and_matrices():
    exact = {"model": "peaks", "peaks": list(PEAKS)}
    found = hlt.integrate(exact, moment, boundary="open", times=[1, 30], recipe="paper")
    assert found.value == pytest.approx(of_peaks(moment), rel=1e-6)

    both = measurements(extent=48) - (-1) ** np.arange(48) * measurements([(0.5, 1)], 48, seed=1)
    found = hlt.integrate(both, moment, **RING, staggered=True)
    assert abs(found.value - of_peaks(moment)) < 3 * found.total < 0.1 * found.value

    weights, keys = KNOWN.overlaps[:, 0] ** 2, RING | {"lattice_spacing": "0.1 fm", "times": [1, 9]}
    unit = 0.1 / vectors.HBAR_C
    truth = vectors.Vector(None, {}, KNOWN.energies / unit, weights / unit**3, 0.1).truth()
    found = hlt.integrate(known(), "g-2", **keys)
    assert found._spectrum.uses_matrix
    assert abs(found.value - truth) < 3 * found.total < 0.1 * truth


def test_a_function_in_physical_units():
    entry = {"function": lambda e: e * np.exp(-e), "units": "GeV", "dimension": 3}
    found = hlt.integrate(measurements(), entry, **RING, lattice_spacing="0.05 fm")
    scale = vectors.HBAR_C / 0.05
    truth = scale**3 * of_peaks(lambda e: scale * e * np.exp(-scale * e))
    assert abs(found.value - truth) < 3 * found.total < 0.05 * truth


def test_it_converts_and_is_stored_as_a_spectrum_is(windows, tmp_path):
    found = windows["g-2-long"]
    number, observable = found.to_gvar(), found.to_pyerrors()
    assert (number.mean, number.sdev) == pytest.approx((found.value, found.total))
    assert (observable.value, observable.dvalue) == pytest.approx((found.value, found.total))
    assert found.to_pandas()["total"].item() == found.total
    found.save(tmp_path / "long.h5")
    again = hlt.load(tmp_path / "long.h5")
    assert (repr(again), again.bounding, again.cut) == (repr(found), found.bounding, found.cut)


@pytest.mark.parametrize(
    ("function", "keys", "message"),
    [
        ("g-2-lng", {}, "Did you mean 'g-2-long'"),
        ("g-2", {"lattice_spacing": None}, "needs `lattice_spacing`"),
        ("g-2", {"e0": 0}, "Set `e0` just below"),
        ("g-2", {"remove_constant": True}, "without `remove_constant`"),
        ("g-2", {"times": [1, 4]}, "six slices"),
        ("g-2", {"recipe": "backus-gilbert"}, "gives no integral"),
        ("g-2", {"recipe": ["bayes", "paper"]}, "takes one `recipe`"),
        (lambda e: 1 / e**2, {}, "Set `e_max`"),
        (lambda e, width: e, {}, r"user\(E\) failed"),
        ({"function": moment, "units": "GeV"}, {}, "go together"),
        ({"function": "moment"}, {}, "both `file` and `function`"),
    ],
)
def test_what_cannot_be_integrated_is_refused_with_the_reason(function, keys, message):
    with pytest.raises(hlt.HltError, match=message):
        hlt.integrate(measurements(), function, **RING | {"lattice_spacing": "0.1 fm"} | keys)


@pytest.mark.slow
def test_the_workflow_takes_integrals_through_sums_and_the_continuum_limit(tmp_path):
    (tmp_path / "k.py").write_text(
        "import numpy as np\ndef my_moment(e):\n    return np.exp(-2 * e)\n"
    )
    own = {"file": "k.py", "function": "my_moment", "units": "GeV", "dimension": 3}
    defaults = {"boundary": "periodic", "time_extent": 48, "e0": "700 MeV", "recipe": "bayes"}
    defaults |= {"integrals": ["g-2", own], "figures": "none"}
    ensembles = {}
    for name, a in zip("ABC", (0.12, 0.1, 0.08), strict=True):
        unit = a / vectors.HBAR_C
        peaks = [[0.8 * unit, 0.01 * unit**3 * (1 + a**2)], [1.6 * unit, 0.03 * unit**3]]
        data = {"model": "peaks", "peaks": peaks, "noise": 0.02, "seed": ord(name)}
        ensembles[name] = {"data": data, "lattice_spacing": f"{a} fm"}
    ensembles["A"] |= {"figures": "main"}
    comparisons = {
        "limit": {"kind": "continuum", "of": list("ABC"), "figures": "main"},
        "twice": {"kind": "sum", "of": ["limit"], "factors": ["2.0(1)"], "figures": "main"},
    }
    done = run_config(tmp_path, defaults=defaults, ensembles=ensembles, comparisons=comparisons)
    results = tmp_path / "results"
    limit, twice = (table(results / "comparisons" / name / "integrals.csv") for name in comparisons)
    truth = [
        of_peaks(f, [(0.8, 0.01), (1.6, 0.03)])
        for f in (vectors.in_energy, lambda e: np.exp(-2 * e))
    ]
    assert list(limit["integral"]) == ["g-2", "my_moment"]
    assert (np.abs(limit["value"] - truth) < 3 * limit["total"]).all()
    np.testing.assert_allclose(
        [twice["value"], twice["normalisation"]], np.outer([2, 0.1], limit["value"])
    )
    assert not (results / "comparisons/limit/spectrum.h5").exists()

    members = [hlt.load(results / name, integral="g-2") for name in "ABC"]
    assert hlt.compare("continuum", members).value == pytest.approx(limit["value"][0], rel=1e-12)
    stated = ensembles["A"]["data"]
    keys = {key: defaults[key] for key in ("boundary", "time_extent", "e0", "recipe")}
    alone = hlt.integrate(stated, "g-2", **keys, lattice_spacing="0.12 fm")
    assert alone.value == pytest.approx(members[0].value, rel=1e-9)
    quoted = repr(members[0]).split(", ")[-1][:-1]
    assert quoted in done.stdout and quoted in (results / "report.html").read_text()

    (tmp_path / "a.tex").write_text(
        r"\documentclass{article}\input{results/A/integral-macros}\begin{document}"
        r"\hltAIntegral{bayes}{my_moment} \input{results/A/integrals}\end{document}"
    )
    if shutil.which("pdflatex"):
        subprocess.run(["pdflatex", "-halt-on-error", "a"], cwd=tmp_path, check=True, input=b"")

    del own["units"], own["dimension"]
    content = {"defaults": defaults, "ensembles": ensembles, "comparisons": comparisons}
    assert "Give its entry `units`" in run_config(tmp_path, check=False, **content).stderr


@pytest.mark.slow
def test_the_example_has_its_limit():
    results, _ = run_example("g-2")
    fine, limit = (table(results / own / "integrals.csv") for own in ("fine", "comparisons/limit"))
    assert (np.abs(limit["value"] - fine["true"] / (1 - 0.04 * 0.6**2)) < 3 * limit["total"]).all()


def test_g_2_says_where_a_recipe_or_the_bounding_method_does_not_hold():
    keys = RING | {"lattice_spacing": "0.1 fm"}
    found = hlt.integrate(measurements(), "g-2", **keys, recipe="paper")
    assert found.poor_match and "untested-integral" in codes(found)
    signed = hlt.integrate(measurements(), "g-2", **keys, positive=False)
    assert signed.bounding is None and signed.plain_sum == found.plain_sum
    assert not any("bounding" in own.get_text() for own in signed.plot().get_legend().texts)
