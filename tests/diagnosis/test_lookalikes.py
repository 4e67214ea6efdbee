"""`hlt init` names its doubt about a file that is not what it seems, and reads real ones."""

import re

import lookalikes
import newcomer
import numpy as np
import pytest
import yaml
from click.testing import CliRunner
from damage import attempt
from PIL import Image
from support import REAL_DATA, codes, measurements
from test_diagnosis import LINE, RING, ROWS, T

import hlt
from hlt.cli.main import main


@pytest.mark.parametrize("kind", lookalikes.KINDS)
def test_no_lookalike_gets_a_config_without_its_doubt(kind):
    is_written, is_named, said = lookalikes.outcome(kind, np.random.default_rng(2027))
    assert is_named or not is_written, said


def test_a_refusal_shows_what_was_read_and_tried_and_the_user_can_overrule_it(tmp_path):
    np.savetxt(path := tmp_path / "c.txt", 3 + np.sqrt(T) + ROWS / ROWS.mean(axis=0))
    is_written, said = lookalikes.run_init([path])
    assert not is_written
    assert re.search(r"No reading.*300 × 48 slices, with the means.*`boundary: open`", said, re.S)
    is_written, said = lookalikes.run_init([path, "--boundary", "open"])
    assert is_written and "Warning" in said


LOST_SLICES = {
    "folded in place": (RING.having((ROWS + ROWS[:, -T]) / 2 * (T <= 24)), "zeros"),
    "padded": (LINE.having(LINE.rows * (T < 30)), "zeros"),
    "rounded": (LINE.having(LINE.rows.round(5)), "rounded"),
    "rounded about T/2": (RING.having(ROWS.round(4)), "rounded"),
}


@pytest.mark.parametrize("name", LOST_SLICES)
def test_slices_that_hold_no_measurements_are_left_out(name):
    case, code = LOST_SLICES[name]
    for start in (case, newcomer.with_init(case)[0]):
        result, _ = attempt(start)
        assert codes(result) == [code]
        assert start.settings["boundary"] == case.settings["boundary"]
        assert (np.abs(result.rho - case.truth()) < 3 * result.total).all()


def test_rare_counts_are_not_taken_for_rounding():
    counts = np.random.default_rng(0).poisson(30 * np.exp(-0.3 * T[:20]), (3000, 20))
    result = hlt.reconstruct(counts / 7, **LINE.settings | {"recipe": "paper"})
    assert result.times[-1] == 19


def test_a_vacuum_part_that_scatters_more_than_the_signal_falls_is_a_constant():
    rng = np.random.default_rng(0)
    case = RING.having(ROWS + (10 + rng.normal(size=(len(ROWS), 1))) ** 2)
    found, said = newcomer.with_init(case)
    assert found.settings["remove_constant"]
    assert "--boundary thermal" in said
    result, _ = attempt(found)
    assert (np.abs(result.rho - case.truth()) < 3 * result.total).all()


@pytest.mark.parametrize("rows", [measurements(), 0 * ROWS, ROWS * (T == 0)], ids=range(3))
def test_inspect_draws_what_it_read_even_if_it_refuses_that(rows, tmp_path):
    np.savetxt(path := tmp_path / "c.txt", rows)
    arguments = ["inspect", str(path), "--figure", str(tmp_path / "c.png")]
    done = CliRunner().invoke(main, arguments, catch_exceptions=False)
    width, height = Image.open(tmp_path / "c.png").size
    assert (width > 3 * height) == (not done.exit_code) == rows[:, 1].any()
    assert sorted(file.name for file in tmp_path.iterdir()) == ["c.png", "c.txt"]


REAL = {
    "etas.data": {"boundary": "periodic"},
    "etas-Ds.h5 --select Ds": {"staggered": True},
    "etmc_pion_folded.txt": {"time_extent": 48},
    "matrix_correlator_V1V1.json.gz --index 0,0": {"boundary": "periodic"},
    "f_P.json.gz": {"boundary": "open", "resampled": None},
    "etab.h5 --select 1s0.ll": {"boundary": "open"},
    "sp4/id_fund.txt": {"boundary": "periodic"},
    "hpqcd_strange_vector.txt": {"staggered": True},
    "rbc48i/jks_ct.npy": {"resampled": "jackknife"},
    "three_pion_bootstrap.txt.gz": {"resampled": "bootstrap", "staggered": None, "times": [3, 48]},
    "formats/toolbox_corr_pure.dat --column 2 --time-extent 64": {"times": [10, 32]},
}


@pytest.mark.skipif(not REAL_DATA.is_dir(), reason="The real correlators are absent.")
@pytest.mark.parametrize("arguments", REAL)
def test_init_reads_real_correlators_as_what_they_are(arguments):
    name, *flags = arguments.split()
    done = CliRunner().invoke(main, ["init", str(REAL_DATA / name), *flags, "-o", "-"])
    (settings,) = yaml.safe_load(done.stdout)["ensembles"].values()
    assert {key: settings.get(key) for key in REAL[arguments]} == REAL[arguments]
    assert settings["positive"]
    assert set(lookalikes.DOUBT.findall(done.stderr)) <= {"samples of the mean do"}
