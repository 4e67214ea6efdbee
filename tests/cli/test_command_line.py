"""`hlt inspect` and `hlt init`."""

import damage
import h5py
import numpy as np
import pytest
import yaml
from click.testing import CliRunner
from formats import WRITERS
from matrices import known
from support import measurements

import hlt
from hlt.cli.main import main
from hlt.config.project import load_project
from hlt.config.settings import AnalysisSettings
from hlt.correlator.given import read_given
from hlt.diagnosis.screening import ingest

ROWS = measurements()


def invoke(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def test_init_asks_for_t_where_folded_data_leave_it_open(tmp_path):
    np.savetxt(tmp_path / "c.txt", ROWS[:, :16])
    assert "T may be 32, or 30" in invoke("init", tmp_path / "c.txt", "-o", "-").output


def test_inspect_lists_what_a_file_holds_then_describes_one(tmp_path):
    path = WRITERS["gvar"](tmp_path, ROWS)["path"]
    assert invoke("inspect", path).output.split()[:6] == [
        "format",
        "gvar",
        "holds",
        "pion",
        "3pt",
        "Add",
    ]
    output = invoke("inspect", path, "--select", "pion").output
    for text in (
        "120 measurements × 32 slices",
        "symmetric about T/2; read as periodic",
        "τ_int ≈ 0.5",
        "mass             0.3",
    ):
        assert text in output
    assert "--select" in invoke("init", path).output


@pytest.mark.parametrize(
    ("rows", "boundary", "extent"),
    [
        (ROWS, "periodic", 32),
        (-ROWS[:, :17], "periodic", 32),
        (measurements(boundary="antiperiodic"), "antiperiodic", 32),
        (measurements(boundary="open", extent=21), "open", 21),
        (measurements([(0.02 * k, k) for k in range(1, 60)], boundary="open"), "open", 32),
        (ROWS * (np.arange(32) > 0), "periodic", 32),
    ],
)
def test_init_writes_a_config_that_runs(rows, boundary, extent, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("my: #1.txt", rows)
    assert invoke("init", "my: #1.txt", "-o", "configs/c.yaml").exit_code == 0
    (ensemble,) = load_project(tmp_path / "configs/c.yaml").ensembles.values()
    correlator = ingest(read_given(ensemble, tmp_path))
    assert (correlator.boundary, correlator.time_extent) == (boundary, extent)
    assert (ensemble.recipe, ensemble.sigma) == (["calibrated"], ["0.35 E"])
    settings = ensemble.model_dump(include=set(AnalysisSettings.model_fields), exclude_none=True)
    assert hlt.reconstruct(rows, **settings | {"recipe": "calibrated"}).rho.min() > 0
    assert "exists already" in invoke("init", "my: #1.txt", "-o", "configs/c.yaml").output


@pytest.mark.parametrize(
    ("damage", "key"),
    [
        (damage.shifted_source, "source_time"),
        (damage.moving_source, "source_time"),
        (damage.wall, "times"),
        (damage.staggered, "times"),
    ],
)
def test_init_mends_what_it_can_see(damage, key, tmp_path):
    case = damage(np.random.default_rng(0))
    np.savetxt(tmp_path / "c.txt", case.rows)
    text = invoke("init", tmp_path / "c.txt", "-o", "-").stdout
    (settings,) = yaml.safe_load(text)["ensembles"].values()
    del settings["data"]
    own = {name: case.settings[name] for name in ("energies", "sigma", "recipe")}
    result = hlt.reconstruct(case.rows, **settings | own)
    assert settings[key] not in (0, [1, case.rows.shape[1] - 1])
    assert (np.abs(result.rho - case.truth()) < 4 * result.total).all()


def test_a_flag_beats_the_guess_of_init(tmp_path):
    np.savetxt(tmp_path / "c.txt", np.roll(ROWS, 3, axis=1))
    done = invoke("init", tmp_path / "c.txt", "--source-time", 4, "--boundary", "open", "-o", "-")
    (settings,) = yaml.safe_load(done.stdout)["ensembles"].values()
    assert (settings["source_time"], settings["boundary"]) == (4, "open")


def test_init_leaves_a_small_c0_to_the_user(tmp_path):
    np.savetxt(tmp_path / "c.txt", measurements(boundary="open") * np.r_[0.05, np.ones(31)])
    done = invoke("init", tmp_path / "c.txt", "-o", "-")
    assert "peaks at t = 1" in done.stderr
    assert not {"source_time", "e0"} & set(*yaml.safe_load(done.stdout)["ensembles"].values())


@pytest.mark.parametrize("select", ["c_{i}_{j}", "whole"])
def test_init_writes_a_config_for_a_matrix(select, tmp_path):
    rows, names = known(), ["l", "g", "2"]
    with h5py.File(path := tmp_path / "m.h5", "w") as file:
        file["whole"] = rows
        for i, j in np.ndindex(3, 3):
            file[f"c_{names[i]}_{names[j]}"] = rows[:, :, i, j]
    flags = path, "--select", select, "--operators", "l,g,2"
    assert "mass" in invoke("inspect", *flags).output
    assert invoke("init", *flags, "-o", tmp_path / "c.yaml").exit_code == 0
    (ensemble,) = load_project(tmp_path / "c.yaml").ensembles.values()
    correlator = ingest(read_given(ensemble, tmp_path))
    assert ensemble.levels and correlator.operators == names
    np.testing.assert_allclose(correlator.matrix[:, 0], rows[:, 0], rtol=1e-12)
