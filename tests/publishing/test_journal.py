"""What a paper needs: settings as they are quoted, the models of a limit, figures and tables."""

import re
import shutil
import subprocess

import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image
from support import ROOT, measurements, run_example, table, three_spacings

import hlt
from hlt.config.settings import LibrarySettings
from hlt.config.values import Journal
from hlt.plots.chart import Chart
from hlt.plots.gallery import single_panels
from hlt.publishing import latex

KEYS = {"boundary": "periodic", "energies": [0.3, 0.55], "sigma": 0.15, "e0": 0.25}
PHYSICAL = {"units": "physical", "dimension": 0}


def parsed(**keys):
    return LibrarySettings.parse({"boundary": "open"} | keys)


@pytest.mark.parametrize("text", ["2.000(20) GeV", "2000(20)MeV", "2 ± 0.02 gev"])
def test_an_energy_as_the_spacing_is_its_inverse(text):
    settings = parsed(lattice_spacing=text)
    assert float(settings.lattice_spacing.split()[0]) == pytest.approx(0.1973269804 / 2)
    assert settings.relative_scale_error == pytest.approx(0.01)


@pytest.mark.parametrize(
    ("times", "slices"),
    [
        (["0.3 fm", "1.2 fm"], (3, 12)),
        (["0.25fm", "1.29 fm"], (3, 12)),
        ([2, "end"], (2, 16)),
        ([2, None, 2], (2, 16)),
    ],
)
def test_times_in_fm_or_with_an_open_end(times, slices):
    found = hlt.reconstruct(measurements(), **KEYS, times=times, lattice_spacing="0.1 fm")
    assert tuple(found.times[[0, -1]]) == slices


def test_each_part_of_a_product_has_its_own_error():
    plain = hlt.reconstruct(measurements(), **KEYS)
    for square in (["0.90(2)^2"], ["0.90(2)", "0.90(2)"]):
        found = hlt.reconstruct(measurements(), **KEYS, factor=["5/9", *square, "-2.0(1)"])
        np.testing.assert_allclose(found.rho, -2 * 5 / 9 * 0.81 * plain.rho, rtol=1e-8)
        expected = np.hypot(2 * 0.02 / 0.9, 0.05) * np.abs(found.rho)
        np.testing.assert_allclose(found.budget["normalisation"], expected)
    once = hlt.reconstruct(measurements(seed=1), **KEYS, factor="0.90(2)")
    assert set(once.shift_names) & set(found.shift_names) == {"normalisation 0.9 ± 0.02"}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"times": [1, "2 fm"]}, "in fm need `lattice_spacing`"),
        ({"lattice_spacing": "0 GeV"}, "should be a length"),
        ({"factor": ["1.0(1)", "two"]}, "should be as in"),
        ({"factor": ["1.0(1)", 2], "factor_error": 0.1}, "given twice"),
        ({"factor": ["1.0(1)", "2.0(1)"], "error_sources": {"factor": "Z"}}, "has several"),
    ],
)
def test_quoted_settings_that_make_no_sense(keys, message):
    with pytest.raises(hlt.HltError, match=message):
        parsed(**keys)


@pytest.fixture(scope="module")
def members():
    return list(three_spacings(recipe="eigenspace"))


def test_a_plain_line_is_the_weighted_fit_and_the_models_add_up_to_the_limit(members):
    each = [hlt.compare("overlay", own, **PHYSICAL)[0] for own in members]
    x, (y, errors) = (
        np.array([0.12, 0.1, 0.08]) ** 2,
        np.squeeze([(s.rho, s.total) for s in each]).T,
    )
    (slope, limit), covariance = np.polyfit(x, y, 1, w=1 / errors, cov="unscaled")
    line = hlt.compare("continuum", members, **PHYSICAL, models=["line"])
    (model,) = line.models
    assert (model["model"], model["freedom"], model["weight"]) == ("constant + a^2", 1, [1])
    # The bootstrap leaves correlations of 3% between independent ensembles.
    assert abs(line.rho - limit) < 0.1 * line.total
    assert abs(model["a^2"] - slope) < 0.1 * model["a^2 error"]
    assert line.total == pytest.approx(covariance[1, 1] ** 0.5, rel=0.06)

    averaged = hlt.compare("continuum", members, **PHYSICAL, models=["constant", {"prior": True}])
    assert [own["model"] for own in averaged.models] == ["constant", "constant + a^2 + a^4 (prior)"]
    weights = np.array([np.exp(own["freedom"] - own["chi2"] / 2) for own in averaged.models])
    np.testing.assert_allclose([own["weight"] for own in averaged.models], weights / weights.sum())
    assert sum(own["weight"] * own["limit"] for own in averaged.models) == pytest.approx(
        averaged.rho
    )
    with pytest.raises(hlt.HltError, match="needs 4 spacings"):
        hlt.compare("continuum", members, **PHYSICAL, models="quadratic")


def test_python_draws_each_figure_into_the_users_axes(members):
    limit = hlt.compare("continuum", members, **PHYSICAL)
    keys = KEYS | {"variations": {"late": {"times": [2, 16]}}}
    stable, calibrated = hlt.reconstruct_all(
        measurements(), **keys, recipe=["stability", "calibrated"]
    )
    widths = hlt.reconstruct_all(measurements(), **KEYS | {"sigma": [0.1, 0.12, 0.14, 0.16]})
    for result, name, own in [
        (limit, "fit", {"energy": "600 MeV"}),
        (limit, "budget", {}),
        (hlt.compare("zero-width", widths), "fit", {}),
        (calibrated, "ratio", {"to": stable}),
        (calibrated, "variations", {}),
        (calibrated, "calibration", {}),
        (stable, "stability", {"energy": 0.55}),
    ]:
        ax = Figure().subplots()
        assert result.draw(name, ax, **own) is ax
        assert ax.has_data() and ax.get_xlabel()
    assert "0.55" in ax.get_title()
    with pytest.raises(hlt.HltError, match="does not apply"):
        calibrated.draw("stability")
    with pytest.raises(hlt.HltError, match="xlabel` has mathematics"):
        single_panels(Chart([]), Journal(xlabel=r"$\nosuch$"), "")


def test_a_result_prints_its_numbers_and_loads_by_the_spelling_of_the_config(members, tmp_path):
    result, (in_mev,) = members[0], hlt.compare("overlay", members[0], **PHYSICAL)
    assert latex.format_value_error(result.rho[0], result.total[0], latex=False) in str(result)
    assert "rho" in dir(result) and "across_widths" not in dir(result) and result.across_widths
    assert (in_mev.energy[0], in_mev.sigma) == (600, 300)
    for own in (result, in_mev):
        own.save(tmp_path / "r.h5")
        for sigma in ("300 MeV", "0.3 GeV", own.sigma):
            assert hlt.load(tmp_path / "r.h5", sigma=sigma).sigma == own.sigma
    with pytest.raises(hlt.HltError, match="`sigma`"):
        hlt.load(tmp_path / "r.h5", sigma="wide")


def test_a_table_has_its_power_in_the_heading_and_explains_the_papers_total():
    text = latex.spectrum_tables("a", [hlt.reconstruct(1e-8 * measurements(), **KEYS)._result])
    assert r"10^{8}\,\hat\rho" in text and "times" not in text and r"(0.68\,$syst$)^2" in text


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="no pdflatex")
@pytest.mark.parametrize("in_preamble", [True, False])
def test_a_macro_has_a_name_that_one_would_type_unless_that_is_taken(
    members, tmp_path, in_preamble
):
    macros = "".join(
        latex.define_macros(name, [members[0]._result]) for name in ("gi_fund", "a_b", "aB")
    )
    parts = [macros, r"\begin{document}"][:: 1 if in_preamble else -1]
    parts[1] = parts[1] if in_preamble else latex.define_macros("gi_fund", [members[0]._result])
    body = r"\hltGiFundMass \hltGiUnderfundMass \hltGiFundRho{eigenspace}{300}{600}"
    (tmp_path / "a.tex").write_text(
        rf"\documentclass{{article}}{''.join(parts)}{body}\end{{document}}"
    )
    subprocess.run(["pdflatex", "-halt-on-error", "a"], cwd=tmp_path, check=True, input=b"")


@pytest.mark.slow
def test_the_example_goes_from_four_ensembles_to_an_article(tmp_path):
    results, done = run_example("article")
    assert "0 with warnings" in done.stdout
    limit = hlt.load(folder := results / "comparisons/limit", sigma="300 MeV")
    assert (np.abs(limit.rho - limit.true) < 3 * limit.total).all()
    assert {"variations", "stated", "normalisation", "continuum"} < set(limit.budget)
    assert table(folder / "models.csv")["weight"].sum() == pytest.approx(3 * 17)
    assert Image.open(folder / "figures/panels/comparison-1.png").width == pytest.approx(
        8.6 / 2.54 * 300, abs=1
    )
    ratio = table(results / "comparisons/ends/figures/panels/comparison-2.csv")
    np.testing.assert_allclose(ratio["y"][:17], 1, rtol=1e-6)
    report = (results / "report.html").read_text()
    links = re.findall(r'href="([^"#]+[.]csv)"', report)
    assert "D/variations.csv" in links and all((results / own).exists() for own in links)
    assert latex.format_value_error(limit.rho[0], limit.total[0], latex=False) in report
    if shutil.which("pdflatex"):
        (tmp_path / "results").symlink_to(results)
        command = ["pdflatex", "-halt-on-error", ROOT / "config/examples/article.tex"]
        assert b"Overfull" not in subprocess.check_output(command, cwd=tmp_path, input=b"")
