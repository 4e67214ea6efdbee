"""Real Monte Carlo correlators: the reference values, the known masses, and every recipe."""

import json

import numpy as np
import pytest
import yaml
from support import REAL_DATA, REFERENCE, hlt_command, needs_real_data, read, run_config, table

import hlt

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


def test_init_and_run_give_the_known_masses(tmp_path):
    cases = {
        "etas": (["etas.data"], 0.41620, 0.00012),
        "hdf5": (["etas-Ds.h5", "--select", "etas"], 0.41620, 0.00012),
        "pion": (["etmc_pion_folded.txt"], 0.1443, 0.0005),
        "charm": (["matrix_correlator_V1V1.json.gz", "--index", "0,0"], 1.024, 0.003),
        "ds": (["etas-Ds.h5", "--select", "/Ds"], None, None),
        "sf": (["f_P.json.gz"], None, None),
    }
    ensembles = {}
    for name, ((file, *options), _, _) in cases.items():
        text = hlt_command(tmp_path, "init", REAL_DATA / file, *options, "-o", "-").stdout
        (ensembles[name],) = yaml.safe_load(text)["ensembles"].values()
    done = run_config(
        tmp_path, *(f"results/{name}/spectrum.csv" for name in cases), ensembles=ensembles
    )
    for name, (_, mass, error) in cases.items():
        found = json.loads((tmp_path / "results" / name / "mass.json").read_text())
        if mass:
            assert abs(found["mass"] - mass) < min(error, found["error"])
            assert found["error"] < 3 * error
        assert np.isfinite(hlt.load(tmp_path / "results" / name, "paper").rho).all()
    assert list(hlt.load(tmp_path / "results/ds", "paper").times) == list(range(2, 33, 2))
    assert "Warning: ds: The correlator has a (−1)^t oscillation" in done.stderr
    assert "oscillation" in (tmp_path / "results/ds/warnings.txt").read_text()
    assert "oscillation" not in (tmp_path / "results/etas/warnings.txt").read_text()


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
