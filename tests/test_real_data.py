"""Real Monte Carlo correlators: the reference values, the known masses, and every recipe."""

import hashlib
import json
import re

import numpy as np
import pytest
import vectors
import yaml
from click.testing import CliRunner
from damage import noise
from support import (
    REAL_DATA,
    REFERENCE,
    ROOT,
    basis,
    codes,
    hlt_command,
    needs_real_data,
    read,
    run_config,
    steps,
    table,
)

import hlt
from hlt.cli.main import main
from hlt.config.sources import FileSource
from hlt.fitting.gevp import Pencil
from hlt.reading.source import read_source

pytestmark = needs_real_data


def test_hlt_run_gives_the_reference_values(tmp_path):
    cases = {f"case{k}": case for k, case in enumerate(REFERENCE["noisy"])}
    ensembles = {
        name: {"data": str(REAL_DATA / case["file"])} | case["settings"]
        for name, case in cases.items()
    }
    run_config(tmp_path, *(f"results/{name}/spectrum.csv" for name in cases), ensembles=ensembles)
    for name, case in cases.items():
        columns = table(tmp_path / "results" / name / "spectrum.csv")
        for key in case["expected"][0]:
            expected = [row[key] for row in case["expected"]]
            np.testing.assert_allclose(columns[key], expected, rtol=0.07 if key == "stat" else 1e-6)
        assert (columns["numerical_error"] < 1e-6 * columns["stat"]).all()


@pytest.mark.slow
def test_init_and_run_give_the_known_masses(tmp_path):
    cases = {
        "etas": (["etas.data"], 0.41620, 0.00012),
        "hdf5": (["etas-Ds.h5", "--select", "etas"], 0.41620, 0.00012),
        "pion": (["etmc_pion_folded.txt"], 0.1443, 0.0005),
        "charm": (["matrix_correlator_V1V1.json.gz", "--index", "0,0"], 1.024, 0.003),
        "ds": (["etas-Ds.h5", "--select", "/Ds"], 1.20165, 0.00016),
        "sf": (["f_P.json.gz"], None, None),
    }
    ensembles = {}
    for name, ((file, *options), _, _) in cases.items():
        text = hlt_command(tmp_path, "init", REAL_DATA / file, *options, "-o", "-").stdout
        (ensembles[name],) = yaml.safe_load(text)["ensembles"].values()
        suggested = ensembles[name]["recipe"]
        ensembles[name]["recipe"] = [suggested, "paper"] if name == "etas" else "paper"
    done = run_config(
        tmp_path, *(f"results/{name}/spectrum.csv" for name in cases), ensembles=ensembles
    )
    for name, (_, mass, error) in cases.items():
        found = json.loads((tmp_path / "results" / name / "mass.json").read_text())
        if mass:
            assert abs(found["mass"] - mass) < min(error, found["error"])
            assert found["error"] < 3 * error
        assert np.isfinite(hlt.load(tmp_path / "results" / name, "paper").rho).all()
    assert ensembles["ds"]["staggered"] is True
    assert "oscillation" not in done.stderr
    assert list(hlt.load(tmp_path / "results/etas", "paper").times[:2]) == [2, 3]
    assert (tmp_path / "results/etas/warnings.txt").read_text() == ""


@pytest.mark.parametrize("dataset", ["3ptT15", "3ptT16"])
def test_the_three_point_functions_are_read(dataset):
    correlator = read({"path": str(REAL_DATA / "etas-Ds.h5"), "select": dataset}, boundary="open")
    assert correlator.rows.shape == (225, int(dataset[-2:]) + 1)


@pytest.mark.parametrize(
    ("file", "settings", "first"),
    [("etas.data", {}, 2), ("etmc_pion_folded.txt", {"time_extent": 48, "bin": 10}, 1)],
)
def test_every_recipe_and_the_bounds_run(file, settings, first):
    correlator = read(str(REAL_DATA / file), **settings)
    common = {
        "boundary": "periodic",
        "time_extent": correlator.time_extent,
        "energies": ["1 m0", "1.5 m0", "3 m0"],
    }
    calibrated = hlt.reconstruct(correlator.rows, **common, recipe="calibrated", bounds=True)
    assert calibrated.times[0] == first
    assert ((calibrated.lower < calibrated.rho) & (calibrated.rho < calibrated.upper)).all()
    for recipe in ("paper", "stability", "bayes"):
        assert hlt.reconstruct(correlator.rows, **common, recipe=recipe).rho[0] == pytest.approx(
            calibrated.rho[0], rel=0.1
        )


def initialised(file, *options):
    done = CliRunner().invoke(main, ["init", str(REAL_DATA / file), *options, "-o", "-"])
    assert done.exit_code == 0, done.output
    return done.stdout, *yaml.safe_load(done.stdout)["ensembles"].values()


def rows_of(file, **keys):
    return read_source(FileSource.parse({"path": REAL_DATA / file, **keys})).values


@pytest.mark.parametrize("part", [slice(500), slice(500, None), slice(250, 750), slice(None)])
def test_errors_on_parts_of_a_slow_chain_are_those_of_pyerrors(part):
    import pyerrors

    rows = rows_of("etmc_pion_folded.txt")[part]
    result = hlt.reconstruct(
        rows, boundary="periodic", time_extent=48, bin="auto", energies={"points": 15}
    )
    observables = [pyerrors.Obs([series], ["a"]) for series in result.coefficients @ rows[:, 1:].T]
    for observable in observables:
        observable.gamma_method()
    assert np.median(result.stat / [o.dvalue for o in observables]) == pytest.approx(1, abs=0.3)


def test_half_of_the_slow_chain_shows_its_autocorrelation():
    data = {"path": str(REAL_DATA / "etmc_pion_folded.txt"), "index": [":500", ":"]}
    assert read(data, time_extent=48).slowest == pytest.approx(13, rel=0.1)


@pytest.mark.parametrize(
    ("name", "mass", "error"),
    [
        ("g5_fund", 0.3103, 0.0006),
        ("gi_fund", 0.3513, 0.001),
        ("id_fund", 0.4888, 0.003),
        ("gi_as", 0.6206, 0.0009),
    ],
)
def test_the_files_of_lsdensities_give_the_published_masses(name, mass, error):
    _, settings = initialised(f"sp4/{name}.txt")
    del settings["data"]
    result = hlt.reconstruct(rows_of(f"sp4/{name}.txt"), **settings | {"recipe": "calibrated"})
    assert abs(result.mass - mass) < 2 * np.hypot(result.mass_error, error)


def test_a_result_below_the_ground_states_share_is_flagged():
    settings = {"e0": 0, "sigma": 0.07756, "energies": [0.3103], "recipe": "stability"}
    with pytest.warns(hlt.HltWarning):
        result = hlt.reconstruct(rows_of("sp4/g5_fund.txt"), boundary="periodic", **settings)
    assert "below-ground-state" in codes(result)
    assert result.below_ground_state.all()


def test_recipes_that_disagree_name_the_first_slice(tmp_path):
    ensemble = {"data": str(REAL_DATA / "etas.data"), "recipe": ["paper", "calibrated"]}
    ensemble |= {"boundary": "periodic", "energies": [0.42, 0.856]}
    done = run_config(tmp_path, "results/a/spectrum.csv", ensembles={"a": ensemble})
    assert re.search("`paper` and `calibrated` differ.*start `times` at 2", done.stderr)
    assert list(table(tmp_path / "results/a/spectrum.csv")["disagrees"]) == [0, 1, 0, 1]


def test_init_obeys_its_flags_and_shows_what_it_assumes():
    assert initialised("f_A.json.gz", "--boundary", "open")[1]["boundary"] == "open"
    assert re.search("first_time: 0 +# ASSUMED", initialised("etab.h5", "--select", "1s0.ll")[0])


def test_calibrated_agrees_with_the_published_fit_of_the_eta_b():
    result = hlt.reconstruct(
        rows_of("etab.h5", select="1s0.ll"),
        boundary="open",
        first_time=1,
        normalise_at=1,
        recipe="calibrated",
        sigma=0.2,
        energies=[0.256, 0.5, 0.787, 1.0],
    )
    assert (np.abs(result.rho - [0.578, 0.360, 0.411, 0.460]) < 2 * result.total).all()


def test_three_polarisations_average_as_in_pyerrors(tmp_path):
    from pyerrors.input.json import load_json

    paths = [str(REAL_DATA / f"matrix_correlator_V{k}V{k}.json.gz") for k in (1, 2, 3)]
    mean = sum(load_json(path, verbose=False).item(0, 0) for path in paths) / 3
    data = {"index": [0, 0], "factor": "1/3", "sum": paths}
    settings = {"boundary": "periodic", "sigma": 0.3, "energies": [1.0, 1.4], "times": [2, 20]}
    settings |= {"bootstrap": {"seed": 1}, "normalise_at": 1}
    run_config(tmp_path, ensembles={"v": settings | {"data": data, "figures": "none"}})
    ours, theirs = hlt.load(tmp_path / "results/v"), hlt.reconstruct(mean, **settings)
    np.testing.assert_allclose([ours.rho, ours.total], [theirs.rho, theirs.total], rtol=1e-9)
    values = hlt.read(data).values
    slices = [item[0] for item in mean.content if item is not None]
    np.testing.assert_allclose(values.mean(axis=0), [item.value for item in slices], rtol=1e-12)


def test_the_samples_of_other_programs_give_their_own_numbers():
    from xml.etree import ElementTree

    folder = REAL_DATA / "formats"
    text = (folder / "milc_corrfile.txt").read_text()
    blocks = re.findall(r"correlator_key: +(\S+)\n\.\.\.\n((?:\d.*\n)+)", text)
    assert len(blocks) == 10
    for key, body in blocks:
        found = hlt.read(folder / "milc_corrfile.txt", select=key).values
        np.testing.assert_array_equal(found, [np.loadtxt(body.splitlines())[:, 1]])

    root = ElementTree.parse(folder / "chroma_hadspec.xml")
    for block, label in (
        ("Shell_Shell_Wilson_Mesons", "gamma_value"),
        ("Shell_Point_Wilson_Baryons", "baryon_num"),
    ):
        channel = root.findall(f".//{block}/elem")[15]
        for momentum in channel.findall("momenta/elem"):
            select = (
                f"{block} {label}=15 sink_mom={momentum.findtext('sink_mom').replace(' ', ',')}"
            )
            found = hlt.read(folder / "chroma_hadspec.xml", select=select).values
            np.testing.assert_array_equal(found, [[float(e.text) for e in momentum.iter("re")]])

    path = folder / "toolbox_corr_pure.dat"
    with pytest.raises(hlt.HltError, match=r"7 columns\. Choose one with `column`"):
        hlt.read(path)
    data, columns = hlt.read(path, column=2), np.loadtxt(path).T.reshape(7, -1, 44)
    np.testing.assert_array_equal(data.values, columns[1])
    np.testing.assert_array_equal(data.configurations, columns[5, :, 0])
    found = hlt.reconstruct(data, boundary="periodic", time_extent=64, normalise_at=10, bin="auto")
    assert found.mass == pytest.approx(0.29434, abs=2 * found.mass_error)
    for name, program in (("sfcf.txt", "sfcf file"), ("samplecf.RData", "file of R")):
        with pytest.raises(hlt.HltError, match=program):
            hlt.read(folder / name)


ETAB = {"boundary": "open", "first_time": 1, "normalise_at": 1}


@pytest.mark.slow
def test_the_gevp_is_that_of_pyerrors():
    import pyerrors as pe

    path = REAL_DATA / "matrix_correlator_V1V1.json.gz"
    corr = pe.input.json.load_json(str(path), verbose=False)
    theirs = pe.Corr([(corr[t] + corr[-t]) / 2 for t in range(20)]).matrix_symmetric()
    pencil = Pencil.of(read(str(path), element=[0, 0]).correlator, tuple(range(1, 33)))
    levels = hlt.levels(corr, boundary="periodic")
    for state in range(4):
        projected = theirs.Eigenvalue(3, state=state)
        for t in (4, 5, 6):
            values, vectors = pencil.solve(3, t)
            assert values[state] == pytest.approx(projected[t].value, rel=1e-8)
            own = theirs.GEVP(3, t, sort=None)[state]
            np.testing.assert_allclose(np.abs(vectors[:, state]), np.abs(own), rtol=1e-7)
    for state, window in enumerate([[6, 14], [6, 9]]):
        plateau = theirs.Eigenvalue(3, state=state).m_eff().plateau(window, "avg", auto_gamma=True)
        plateau.gamma_method()
        error = np.hypot(plateau.dvalue, levels.error[state])
        assert abs(levels.energy[state] - plateau.value) < 2 * error


def test_the_eta_b_matrix_gives_the_published_levels_and_a_narrower_density():
    data = hlt.read(REAL_DATA / "etab.h5", select="1s0.{i}{j}", operators=list("lgde"))
    levels = hlt.levels(data, **ETAB)
    published = np.array([[0.25616, 0.787, 1.126], [0.00028, 0.011, 0.034]])
    amplitudes = np.array([[0.50617, 0.397, 0.414], [0.00088, 0.012, 0.043]])
    for values, errors, theirs in (
        (levels.energy, levels.error, published),
        (levels.overlaps[:, 0], levels.overlap_errors[:, 0], amplitudes),
    ):
        assert (np.abs(values[:3] - theirs[0]) < 2 * np.hypot(errors[:3], theirs[1])).all()
    settings = ETAB | {"energies": [0.256, 0.5, 0.787, 1.0], "sigma": 0.2, "recipe": "calibrated"}
    whole, alone = (hlt.reconstruct(own, **settings) for own in (data, data.values[:, :, 0, 0]))
    assert np.median(alone.total / whole.total) > 1.5
    assert (np.abs(whole.rho - alone.rho) < 2 * alone.total).all()
    assert not whole.warnings and not levels.warnings and not levels.doubtful_rank[:2].any()
    assert (whole.mass, whole.mass_error) == pytest.approx((levels.energy[0], levels.error[0]))


def two_pion_matrix():
    """RBC/UKQCD's 6 × 6 matrix as samples × slices × operators × operators, and its settings."""
    matrix = np.load(REAL_DATA / "rbc48i/48Ijks.npy").transpose(2, 3, 0, 1)
    return matrix, {"boundary": "periodic", "resampled": "jackknife"}


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("times", [None, [3, 15]])
def test_the_two_pion_levels_are_those_of_the_collaborations_gevp(times):
    matrix, keys = two_pion_matrix()
    found = hlt.levels(matrix[:, :, :5, :5], **keys, times=times)
    theirs, errors = np.array(
        [[0.30448, 0.38854, 0.4560, 0.4966], [0.00066, 0.0009, 0.0019, 0.0045]]
    )
    assert (np.abs(found.energy[:4] - theirs) < errors).all()
    assert (found.error[:4] < 3 * errors).all()


def test_the_local_current_gets_its_weights_without_a_diagonal_entry():
    """The reference is (v·C_J)²/(v·C·v)·exp(Et), with the GEVP's vectors at t₀ = 9."""
    matrix, keys = two_pion_matrix()
    found = hlt.levels(matrix, **keys, levels={"current": 5, "states": 4})
    theirs, errors = np.array([[0.00081, 0.00544, 0.0099, 0.0073], [2e-5, 27e-5, 9e-4, 19e-4]])
    assert (np.abs(found.weight - theirs) < np.hypot(errors, found.weight_error)).all()
    assert (found.weight_error < 3 * errors).all()


@pytest.mark.parametrize(
    ("name", "excited", "error"),
    [("g5_fund", 0.626, 0.014), ("gi_fund", 0.649, 0.018), ("gi_as", 0.905, 0.010)],
)
def test_one_sp4_correlator_gives_the_published_excited_level(name, excited, error):
    data, keys = hlt.read(REAL_DATA / f"sp4/{name}.txt"), {"boundary": "periodic", "bin": "auto"}
    found = hlt.levels(data, **keys, levels={"states": 2})
    assert abs(found.energy[1] - excited) < 3 * np.hypot(found.error[1], error) < 0.6 * excited
    ground = steps(data, **keys)["mass"]
    assert (found.energy[0], found.error[0]) == pytest.approx((ground.mass, ground.error))


def test_the_strange_vector_current_gives_the_published_g_minus_2():
    data, keys = hlt.read(REAL_DATA / "hpqcd_strange_vector.txt"), {"boundary": "periodic"}
    keys |= {"staggered": True, "lattice_spacing": "0.12121(64) fm", "factor": "0.10974(38)"}
    found = hlt.integrate(data, "g-2", **keys)
    assert (found.value, found.total) == pytest.approx((5.412e-9, 0.057e-9), abs=0.0006e-9)


def test_a_correlator_of_the_measured_r_ratio_gives_it_back():
    path, unit, t = REAL_DATA / "pdg_r_ratio.dat", 0.08 / vectors.HBAR_C, np.arange(49)
    knots, ratio = np.loadtxt(path, comments="*").T
    edges = np.union1d(knots[knots < 20], np.linspace(0.3, 20, 4000))
    e = (edges[1:] + edges[:-1]) / 2
    weights = np.interp(e, knots, ratio) * e**2 / (12 * np.pi**2) * np.diff(edges)
    exact = basis("periodic", t[:, None], unit * e, 96) @ weights * unit**3
    errors = np.hypot(0.001 * exact, exact[40] * np.exp(-0.135 * unit * (t - 40)))
    rows = exact + errors * np.sqrt(1000) * noise(np.random.default_rng(0), 1000, 98)[:, :49]
    keys = {"boundary": "periodic", "time_extent": 96, "lattice_spacing": "0.08 fm"}
    keys |= {"e0": "270 MeV", "recipe": "calibrated"}
    muon = hlt.integrate(rows, "g-2", **keys)
    assert abs(muon.value - 687e-10) < 2 * muon.total < 0.1 * muon.value
    keys |= {"factor": 12 * np.pi**2, "weight": -2, "kernel": "gaussian-full"}
    keys |= {"sigma": ["440 MeV", "630 MeV"], "energies": [f"{x} GeV" for x in (0.5, 0.79, 1, 1.5)]}
    units = {"table": str(path), "table_units": "GeV", "units": "physical", "dimension": 0}
    found = hlt.compare("reference", hlt.reconstruct_all(rows, **keys), **units)
    expected = [[1.591, 2.186, 2.326, 2.154], [1.445, 1.838, 2.027, 2.181]]
    np.testing.assert_allclose([own.details["reference"] for own in found], expected, atol=0.003)
    assert np.abs([own.details["pull"] for own in found]).max() < 2.5


@pytest.mark.slow
def test_the_48i_example_gives_the_long_window_of_the_levels_in_place_of_the_tail(tmp_path):
    """371(4) has the notebook's levels in place of the correlator beyond t = 15 to 18."""
    (cache := tmp_path / "results/.downloads").mkdir(parents=True)
    for path in (REAL_DATA / "rbc48i").glob("*.npy"):
        (cache / hashlib.sha256(path.read_bytes()).hexdigest()).symlink_to(path)
    hlt_command(tmp_path, "run", ROOT / "config/examples/rbc-48i.yaml")
    found = hlt.load(tmp_path / "results/vector", integral="g-2-long")
    assert abs(found.value - 371e-10) < 4e-10 and found.total < 4e-10
    assert found.total < found.improved_bounding[1] < found.bounding[1]
    assert not found.warnings
