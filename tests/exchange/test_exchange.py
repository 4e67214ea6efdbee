"""Results in the user's own tools: pyerrors, gvar, pandas, matplotlib and a notebook."""

import pickle
import re
import subprocess
import sys

import gvar
import numpy as np
import pyerrors as pe
import pytest
from formats import as_corr
from matplotlib.figure import Figure
from support import PEAKS, ROOT, codes, measurements, smeared, table

import hlt

ROWS = measurements(count=200)
BASE = {"boundary": "periodic", "energies": np.linspace(0.3, 0.9, 13), "sigma": 0.15, "e0": 0.2}
STORED = ROOT / "tests/data/format-1"


def errors(observables, **options):
    for item in observables:
        item.gamma_method(**options)
    return np.array([item.dvalue for item in observables])


@pytest.mark.parametrize(("recipe", "wrap"), [("paper", list), ("calibrated", pe.Corr)])
def test_rho_less_its_linear_combination_has_no_error_left(recipe, wrap):
    names, numbers = ["A|r10", "A|r2"], [range(4, 324, 4), [*range(1, 50), *range(60, 131)]]
    slices = [pe.Obs(np.split(column, [80]), names, numbers) for column in ROWS.T]
    result = hlt.reconstruct(wrap(slices), **BASE, recipe=recipe, factor=2, bin=4)
    folded = (2 * pe.Corr(slices).symmetric()).content
    linear = result.coefficients @ np.array([folded[t][0] for t in result.times])
    rho = result.to_pyerrors(systematic=False)
    np.testing.assert_allclose([item.value for item in rho], result.rho, rtol=1e-14)
    assert (errors(rho - linear) < 1e-9 * result.stat).all()
    systematic = np.sqrt(result.total**2 - result.stat**2)
    np.testing.assert_allclose(errors(result.to_pyerrors() - linear), systematic, rtol=1e-6)


def test_rho_over_the_mass_has_the_error_of_a_direct_jackknife():
    corr, settings = as_corr(ROWS), BASE | {"energies": [0.3, 0.5], "lambda_": 0.1}
    result = hlt.reconstruct(corr, **settings)

    def mass(c):
        return sum(np.arccosh((c[t - 3] + c[t + 3]) / (2 * c[t])) / 9 for t in (11, 12, 13))

    ratio = [rho / mass(corr) for rho in result.to_pyerrors(systematic=False)]
    means = (ROWS.sum(axis=0) - ROWS) / 199
    folded = (means + np.roll(means[:, ::-1], 1, axis=1))[:, result.times] / 2
    jackknife = folded @ result.coefficients.T / mass(means.T)[:, None]
    np.testing.assert_allclose(errors(ratio, S=0), jackknife.std(axis=0) * 199**0.5, rtol=1e-4)


def test_only_the_configurations_in_use_fluctuate(tmp_path):
    pe.input.json.dump_to_json(as_corr(ROWS), str(tmp_path / "c"))
    result = hlt.reconstruct(hlt.read(tmp_path / "c.json.gz"), **BASE, skip=20, stride=2)
    rho = pickle.loads(pickle.dumps(result)).to_pyerrors()[0]
    assert rho.idl["ensemble|r0"] == range(21, 200, 2)
    pe.input.json.dump_to_json(rho, str(tmp_path / "rho"))
    again = pe.input.json.load_json(str(tmp_path / "rho"), verbose=False)
    assert errors([again]) == pytest.approx(errors([rho]))


def test_gvars_of_two_factories_are_refused_and_those_of_an_earlier_one_are_kept():
    gvar.switch_gvar()
    earlier = gvar.dataset.avg_data(ROWS)
    gvar.restore_gvar()
    with pytest.raises(hlt.HltError, match="different factories"):
        hlt.reconstruct([*earlier[:5], *gvar.dataset.avg_data(ROWS)[5:]], **BASE)
    result = hlt.reconstruct(earlier, **BASE, configurations=200)
    np.testing.assert_allclose(gvar.sdev(rho := result.to_gvar()), result.total)
    assert gvar.evalcov([rho[0], earlier[3]])[0, 1] != 0


def test_gvars_stay_correlated_with_their_correlator():
    moved = gvar.dataset.avg_data(np.roll(ROWS, 7, axis=1))
    result = hlt.reconstruct(moved, **BASE, source_time=7, factor=3, configurations=200)
    np.testing.assert_allclose(result.rho, 3 * hlt.reconstruct(ROWS, **BASE).rho, rtol=1e-2)
    linear = 1.5 * result.coefficients @ (moved[7 + result.times] + moved[7 - result.times])
    assert (gvar.sdev(result.to_gvar(systematic=False) - linear) < 1e-7 * result.stat).all()
    inputs = {}
    np.testing.assert_allclose(gvar.sdev(rho := result.to_gvar(inputs=inputs)), result.total)
    (source,) = inputs.values()
    assert rho[3].partialsdev(source) == pytest.approx(0.68 * result.syst[3])
    assert codes(hlt.reconstruct(moved, **BASE, source_time=7))[0] == "no-count"


def results():
    many = BASE | {"energies": np.linspace(0.01, 1.5, 100), "recipe": ["paper", "bayes"]}
    return [*hlt.load_all(STORED), *hlt.reconstruct_all(ROWS, **many)]


def test_the_covariance_is_accepted_and_is_that_of_the_converted_results():
    for result in results():
        np.testing.assert_allclose(np.diag(result.covariance), result.total**2, rtol=1e-7)
        direct = pe.cov_Obs(list(result.rho), result.covariance, "rho")
        np.testing.assert_allclose(errors(direct), result.total, rtol=1e-7)
        unit = np.outer(result.total, result.total)
        some = slice(None, None, len(unit) // 10 + 1)
        theirs = pe.covariance(result.to_pyerrors()[some])
        np.testing.assert_allclose(
            theirs / unit[some, some], (result.covariance / unit)[some, some], atol=1e-7
        )
        theirs = gvar.evalcov(result.to_gvar())
        np.testing.assert_allclose(theirs / unit, result.covariance / unit, atol=1e-7)


def test_widths_of_one_call_are_those_of_single_calls_and_stay_correlated():
    settings = BASE | {"recipe": "calibrated"}
    one, two = hlt.reconstruct_all(ROWS, **settings | {"sigma": [0.15, 0.16]})
    np.testing.assert_array_equal(one.rho, hlt.reconstruct(ROWS, **settings).rho)
    change = gvar.sdev(one.to_gvar(systematic=False) - two.to_gvar(systematic=False))
    np.testing.assert_allclose(change, (one.samples - two.samples).std(axis=0, ddof=1), rtol=1e-6)
    assert np.median(gvar.sdev(one.to_gvar() - two.to_gvar()) / one.total) < 0.4


def test_the_frame_has_the_columns_of_the_table():
    frame, columns = hlt.load(STORED, "paper").to_pandas(), table(STORED / "spectrum.csv")
    for name in ("energy", "rho", "total", "lambda", "upper"):
        np.testing.assert_array_equal(frame[name], columns[name][columns["recipe"] == "paper"])


def test_none_of_the_three_is_needed():
    code = f"""
import sys, hlt
sys.modules.update(gvar=None, pyerrors=None, pandas=None)
try:
    hlt.load({str(STORED)!r}, "paper").to_gvar()
except hlt.HltError as error:
    print(error)
"""
    assert "pip install gvar" in subprocess.check_output([sys.executable, "-c", code], text=True)


def test_two_results_on_one_axes_have_their_own_colours_and_both_fit():
    small, large = (hlt.reconstruct(ROWS, **BASE, factor=factor) for factor in (1, 10))
    ax = large.plot(Figure().subplots())
    small.plot(ax, label="small", linestyle=":")
    assert len({line.get_color() for line in ax.lines}) == 2
    assert ax.lines[1].get_linestyle() == ":"
    assert "small" in [text.get_text() for text in ax.get_legend().get_texts()]
    assert ax.get_ylim()[1] > large.rho.max()


@pytest.mark.slow
def test_the_notebook_quotes_the_true_ratio_and_draws(tmp_path, monkeypatch):
    import nbclient
    import nbformat

    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    notebook = nbformat.read(ROOT / "docs/notebook.ipynb", as_version=4)
    nbclient.execute(notebook, cwd=str(tmp_path), timeout=600)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    ratio = gvar.gvar(re.search(r"m = (\S+)", "".join(o.get("text", "") for o in outputs))[1])
    assert ratio.mean == pytest.approx(smeared(PEAKS, 0.5, 0.2) / 0.3, abs=3 * ratio.sdev)
