"""Widths that vary with the energy: `0.35 E`, `each` and `auto`."""

import re
import subprocess
from shutil import which

import numpy as np
import pytest
import yaml
from support import PEAKS, REAL_DATA, ROOT, gaussian, hlt_command, measurements, run_config, table

import hlt
from hlt.config.settings import ProblemSettings

ROWS = measurements()
ENERGIES = np.array([0.9, 0.3, 0.5, 1.2])
KEYS = {"boundary": "periodic", "e0": 0.25, "energies": ENERGIES, "bootstrap": {"samples": 100}}
WIDTHS = 0.35 * ENERGIES


def assert_as_single_widths(rows, names=("rho", "stat", "total"), energies=ENERGIES, **keys):
    """Each energy is held against a run that has its width at all energies."""
    keys = KEYS | {"energies": energies} | keys
    growing = hlt.reconstruct(rows, **keys, sigma="0.35 E")
    np.testing.assert_allclose(growing.sigma, 0.35 * np.abs(energies))
    for k, width in enumerate(growing.sigma):
        single = hlt.reconstruct(rows, **keys, sigma=width)
        assert growing.poor_match[k] == single.poor_match[k]
        for name in names:
            ours, theirs = (getattr(result, name)[..., k] for result in (growing, single))
            allowed = 1e-5 * single.total[k]
            if name in ("lower", "upper"):
                # The slack of a bound depends on the other energies, also at one width for all.
                allowed = 1e-2 * (single.upper - single.lower)[k]
            np.testing.assert_allclose(ours, theirs, rtol=0, atol=allowed, err_msg=name)


@pytest.mark.parametrize("recipe", ["paper", "stability", "bayes", "eigenspace"])
def test_a_growing_width_gives_at_each_energy_what_that_width_gives(recipe):
    assert_as_single_widths(ROWS, recipe=recipe)


def test_so_it_does_for_calibrated_with_its_intervals_and_bounds():
    names = "rho", "stat", "total", "intervals", "lower", "upper"
    assert_as_single_widths(ROWS, names, ENERGIES[:2], recipe="calibrated", bounds=True)


@pytest.mark.parametrize(
    "keys",
    [
        {"kernel": "cauchy"},
        {"kernel": "sinc"},
        {"kernel": "step", "area_constraint": True},
        {"kernel": "amplitude-real"},
        {"kernel": lambda e, centre, sigma: np.exp(-abs(e - centre) / sigma)},
        {"weight": -2},
        {"alpha": 1.0, "e_max": 4},
        {"lambda_": {"at": 0.7}},
        {"staggered": True, "recipe": "bayes"},
    ],
    ids=lambda keys: "-".join(keys),
)
def test_so_it_does_for_other_kernels_and_settings(keys):
    assert_as_single_widths(ROWS, energies=ENERGIES[:2], **keys)


def test_so_it_does_on_the_whole_line():
    keys = {"boundary": "fermion", "beta": 10, "e0": None, "recipe": "bayes"}
    rows = hlt.read(ROOT / "config/examples/metal.dat")
    assert_as_single_widths(rows, energies=np.array([-2.0, 1.0]), **keys)


def test_exact_data_give_the_smeared_peaks():
    data = {"model": "peaks", "peaks": [list(peak) for peak in PEAKS]}
    result = hlt.reconstruct(data, **KEYS, time_extent=64, sigma="0.35 E")
    true = sum(weight * gaussian(energy, ENERGIES, WIDTHS) for energy, weight in PEAKS)
    np.testing.assert_allclose(result.true, true, rtol=1e-12)
    np.testing.assert_allclose(result.rho, true, rtol=1e-3)


def test_a_list_of_widths_gives_the_same_and_is_saved(tmp_path):
    growing = hlt.reconstruct(ROWS, **KEYS, sigma="0.35 E")
    listed = hlt.reconstruct(ROWS, **KEYS, sigma={"each": growing.sigma})
    np.testing.assert_array_equal(listed.rho, growing.rho)
    for result, names in ((growing, ["0.35E"]), (listed, ["0.105 to 0.42", {"each": WIDTHS}])):
        result.save(tmp_path / "a.h5")
        for name in (*names, result.sigma):
            np.testing.assert_array_equal(hlt.load(tmp_path / "a.h5", sigma=name).sigma, WIDTHS)
        with pytest.raises(hlt.HltError, match="0 results"):
            hlt.load(tmp_path / "a.h5", sigma="auto")
    assert "sigma=0.35 E" in repr(growing) and "sigma=0.105 to 0.42" in repr(listed)
    np.testing.assert_allclose(listed.to_pandas()["sigma"], WIDTHS)
    flat = listed.smear([0, 20], [1, 1])
    np.testing.assert_allclose(flat, 1, rtol=1e-8)


@pytest.mark.parametrize("text", ["0.35 E", "0.35E", "0.35*E", "0.35 e", "0.35·E⋆", " 3.5e-1 E* "])
def test_a_share_may_be_spelt_in_several_ways(text):
    assert ProblemSettings.parse({"sigma": text}).sigma == ["0.35 E"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"sigma": "35 E"}, "at most 2"),
        ({"sigma": "0,35 E"}, "decimal point"),
        ({"sigma": "E/3"}, "as 0.35 E, or auto"),
        ({"sigma": [[0.1, 0.2]]}, "each"),
        ({"sigma": [0.1, 0.2, 0.3, 0.4]}, "each"),
        ({"sigma": {"each": [0.1, 0.2]}}, "2 widths, but there are 4"),
        ({"sigma": {"each": [0.1, 0.2, 0, 0.1]}}, "above 0"),
        ({"sigma": "0.35 E", "energies": [0, 0.5]}, "no width at E⋆ = 0"),
        ({"sigma": "0.35 E", "kernel": "tau-transverse"}, "plain number"),
        ({"sigma": "auto", "kernel": "step"}, "Gaussian"),
    ],
)
def test_a_width_that_makes_no_sense_is_refused(keys, message):
    with pytest.raises(hlt.HltError, match=message):
        hlt.reconstruct(ROWS, **KEYS | keys)


def choose_widths(rows, **keys):
    return hlt.reconstruct(rows, **KEYS | keys, sigma="auto").sigma


def test_auto_follows_the_noise_and_not_the_values():
    """The other spectrum has the same fluctuations, and the same size on the first slice."""
    mean, widths = ROWS.mean(axis=0), choose_widths(ROWS)
    other = measurements([(0.35, 1), (0.9, 3)], noise=0).mean(axis=0)
    other *= (mean[1] + mean[-1]) / (other[1] + other[-1])
    np.testing.assert_array_equal(choose_widths(ROWS - mean + other), widths)
    np.testing.assert_array_equal(choose_widths(1e-9 * ROWS), widths)
    assert (choose_widths(measurements(noise=0.002)) < 0.9 * widths).all()


def test_auto_is_smooth_and_does_not_depend_on_the_other_energies():
    energies = np.linspace(0, 1.5, 31)
    widths = choose_widths(ROWS, energies=energies)
    assert (widths > 0).all() and np.abs(np.diff(np.log(widths), 2)).max() < 0.05
    assert choose_widths(ROWS, energies=energies[[7]]) == widths[7]


def test_auto_refuses_exact_data():
    with pytest.raises(hlt.HltError, match="exact data have none"):
        choose_widths({"model": "peaks", "peaks": [[0.3, 1]]}, time_extent=32)


def test_the_widths_of_auto_stay_under_a_variation_and_the_error_of_the_scale():
    keys = KEYS | {"energies": ["700 MeV", "1500 MeV"], "lattice_spacing": "0.100(2) fm"}
    keys |= {"variations": {"late": {"times": [3, 16]}, "other": {"kernel": "cauchy"}}}
    chosen = hlt.reconstruct(ROWS, **keys, sigma="auto")
    in_mev = [f"{width * 1973.269804} MeV" for width in chosen.sigma]
    stated = hlt.reconstruct(ROWS, **keys, sigma={"each": in_mev})
    np.testing.assert_allclose(chosen.variations["late"], stated.variations["late"], rtol=1e-6)
    np.testing.assert_allclose(chosen.budget["scale"], stated.budget["scale"], rtol=1e-6)


def test_the_error_of_the_scale_moves_a_growing_width_with_its_energy():
    keys = KEYS | {"energies": ["700 MeV"], "lattice_spacing": "0.100(2) fm"}
    one, two = (hlt.reconstruct(ROWS, **keys, sigma=width) for width in ("0.35 E", "245 MeV"))
    assert one.budget["scale"] == pytest.approx(two.budget["scale"], rel=1e-6)


def at_spacings(sigma):
    keys = {"boundary": "periodic", "energies": ["600 MeV", "1 GeV"], "e0": "400 MeV"}
    return [
        hlt.reconstruct_all(
            measurements([(3 * a, a), (7 * a, a)], seed=k),
            **keys,
            sigma=sigma,
            lattice_spacing=f"{a} fm",
            bootstrap={"seed": k, "samples": 100},
        )
        for k, a in enumerate((0.12, 0.1, 0.08))
    ]


def test_the_limits_of_growing_widths_are_those_of_single_ones():
    limits, shares = [], (0.3, 0.4, 0.5, 0.6)
    for sigma in ([f"{share} E" for share in shares], [f"{share} GeV" for share in shares]):
        continuum = hlt.compare("continuum", at_spacings(sigma), units="physical", dimension=0)
        limits.append([*continuum, hlt.compare("zero-width", [continuum])])
    for growing, single in zip(*limits, strict=True):
        assert growing.rho[1] == pytest.approx(single.rho[1], rel=1e-6)
        assert growing.stat[1] == pytest.approx(single.stat[1], rel=1e-6)
    np.testing.assert_allclose(limits[0][0].sigma, [180, 300])
    ours, theirs = (limit[-1].models[0] for limit in limits)
    assert ours["sigma^2"][1] == pytest.approx(theirs["sigma^2"][1], rel=1e-5)


def test_a_comparison_refuses_widths_that_differ():
    physical = {"units": "physical", "dimension": 0}
    with pytest.raises(hlt.HltError, match=r"widths differ.*In place of `auto`"):
        hlt.compare("continuum", at_spacings("auto"), **physical)
    with pytest.raises(hlt.HltError, match="widths differ"):
        hlt.compare("sum", [at_spacings("0.3 E")[0], at_spacings("180 MeV")[0]])
    with pytest.raises(hlt.HltError, match="same ratios"):
        hlt.compare("zero-width", [at_spacings(["0.3 E", "0.4 E", "500 MeV"])[0]])


def test_widths_of_the_same_mean_are_paired_at_any_spacings():
    keys = KEYS | {"energies": ["500 MeV", "1500 MeV"], "e0": None, "sigma": ["300 MeV", "0.3 E"]}
    members = [
        hlt.reconstruct_all(ROWS, **keys, lattice_spacing=f"{a} fm") for a in (0.15, 0.12, 0.11)
    ]
    total = hlt.compare("sum", members, units="physical", dimension=0)
    np.testing.assert_allclose(total[0].rho, sum(member[1].rho for member in members))


def test_a_table_moves_with_the_scale_as_the_width_was_stated(tmp_path):
    (tmp_path / "table.txt").write_text("0 0\n1500 1\n20000 1\n")
    keys = KEYS | {"energies": [0.5], "lattice_spacing": "0.10(1) fm"}
    table = {"table": str(tmp_path / "table.txt"), "units": "physical", "dimension": 0}
    single, listed, growing = (
        hlt.compare("reference", [hlt.reconstruct(ROWS, **keys, sigma=sigma)], **table).budget[
            "scale"
        ]
        for sigma in ("493.3174510 MeV", {"each": ["493.3174510 MeV"]}, "0.5 E")
    )
    plain = hlt.compare("reference", [hlt.reconstruct(ROWS, **keys, sigma=0.25)], **table)
    assert listed == pytest.approx(single) and growing == pytest.approx(plain.budget["scale"])
    assert growing != pytest.approx(single, rel=1e-2)


@pytest.mark.slow
def test_the_workflow_takes_them_through_every_comparison_table_and_figure(tmp_path):
    ensembles = {}
    for k, a in enumerate((0.12, 0.1, 0.08, 0.08)):
        np.savetxt(tmp_path / f"{k}.txt", measurements([(3 * a, a), (7 * a, a)], seed=k))
        ensembles[f"e{k}"] = {"data": f"{k}.txt", "lattice_spacing": f"{a:.3f}(1) fm"}
    ensembles["alone"] = ensembles["e0"] | {
        "sigma": ["auto", "0.35 E", "300 MeV"],
        "recipe": ["paper", "calibrated", "stability", "backus-gilbert"],
        "bounds": True,
        "closure": {"spectra": 10, "points": 2},
        "resolution": {"points": 1},
        "variations": {"late": {"times": [2, 16]}},
        "figures": "all",
    }
    (tmp_path / "flat.dat").write_text("0 1\n20000 1\n")
    physical, three = {"units": "physical", "dimension": 0}, ["e0", "e1", "e2"]
    comparisons = {
        "continuum": {"kind": "continuum", "of": three} | physical,
        "fit": {"kind": "fit", "of": three, "terms": ["a^2"]} | physical,
        "limit": {"kind": "zero-width", "of": "e0", "journal": {"energies": ["900 MeV"]}},
        "volume": {"kind": "infinite-volume", "of": ["e2", "e3"], "volumes": [24, 32]},
        "difference": {"kind": "difference", "of": ["e2", "e3"]},
        "sum": {"kind": "sum", "of": ["e2", "e3"]},
        "overlay": {"kind": "overlay", "of": ["e2", "e3"]},
        "ratio": {"kind": "formula", "of": {"x": "e2", "y": "e3"}, "formula": "x/y"},
        "table": {"kind": "reference", "of": "e0", "table": "flat.dat", "table_units": "MeV"},
    }
    comparisons["table"] |= physical
    defaults = {"boundary": "periodic", "e0": "400 MeV", "recipe": "bayes", "figures": "none"}
    defaults |= {"energies": {"start": "500 MeV", "stop": "1600 MeV", "points": 12}}
    defaults |= {"sigma": ["0.3 E", "0.4 E", "0.5 E"], "bootstrap": {"samples": 100}}
    comparisons = {name: keys | {"figures": "all"} for name, keys in comparisons.items()}
    run_config(tmp_path, defaults=defaults, ensembles=ensembles, comparisons=comparisons)

    results = tmp_path / "results"
    for name in comparisons.keys() - {"limit"}:
        columns = table(results / "comparisons" / name / "comparison.csv")
        shares = [float(label.removesuffix(" E")) for label in columns["sigma_label"]]
        np.testing.assert_allclose(columns["sigma"], shares * columns["energy"], rtol=1e-9)
    np.testing.assert_allclose(table(results / "comparisons/table/comparison.csv")["reference"], 1)
    loaded = [hlt.load(results / "alone", "calibrated", sigma) for sigma in ("auto", "0.35 E")]
    for result in (*loaded, hlt.load(results / "alone", "calibrated", "300 MeV")):
        assert np.isfinite([result.lower, result.budget["scale"], *result.variations["late"]]).all()
    report = (results / "report.html").read_text(encoding="utf-8")
    assert "σ = 0.35 E" in report and re.search(r"σ = [\d.]+ to [\d.]+", report)
    if which("pdflatex"):
        inputs = "".join(rf"\input{{results/alone/{name}}}" for name in ("macros", "spectrum"))
        page = rf"\documentclass{{article}}\begin{{document}}{inputs}"
        page += (
            r"\hltAloneRho{calibrated}{0.35 E}{600} \hltAloneRho{paper}{auto}{600}\end{document}"
        )
        command = ["pdflatex", "-halt-on-error"]
        subprocess.run(command, input=page.encode(), cwd=tmp_path, check=True, capture_output=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    "path",
    [
        *(ROOT / f"config/data/{name}.txt" for name in ("pion", "charged-kaon", "neutral-kaon")),
        REAL_DATA / "etas.data",
        REAL_DATA / "sp4/gi_fund.txt",
    ],
    ids=lambda path: path.stem,
)
def test_the_config_of_init_leaves_most_energies_without_a_flag(path, tmp_path):
    if not path.exists():
        pytest.skip("The published correlators are not there.")
    hlt_command(tmp_path, "init", path)
    (keys,) = yaml.safe_load((tmp_path / "config.yaml").read_text())["ensembles"].values()
    result = hlt.reconstruct(hlt.read(keys.pop("data")), **keys)
    is_flagged = result.poor_match | result.disagrees | result.below_ground_state
    assert np.mean(np.isfinite(result.rho) & ~is_flagged) >= 0.8
