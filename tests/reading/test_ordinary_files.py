"""Tables as other programs save them give the clean file's result, or the real cause."""

import fcntl
import json

import numba
import numpy as np
import pandas as pd
import pytest
from support import codes, hlt_command, measurements, read, run_config, write_config

import hlt
from hlt.config.project import load_project
from hlt.posterior import chain

ROWS = measurements(count=40)
NUMBERS = 10 * np.arange(1, 41)
KEYS = {"boundary": "periodic", "energies": [0.3, 0.7], "sigma": 0.15, "e0": 0.25, "times": [1, 12]}
LONG = pd.DataFrame({"cfg": NUMBERS.repeat(32), "t": np.tile(range(32), 40), "C": ROWS.ravel()})
WIDE = pd.DataFrame(ROWS, columns=[f"t{t}" for t in range(32)])
TWO = pd.concat([LONG.assign(channel="pion"), LONG.assign(channel="rho", C=1.0)])


def lines(path, rows, cell, delimiter=" "):
    path.write_text("".join(delimiter.join(map(cell, row)) + "\n" for row in rows))


SAVED = {
    "pandas": lambda path: LONG.to_csv(path),
    "pandas, twice": lambda path: LONG.rename_axis("Unnamed: 0").to_csv(path),
    "pandas, by t": lambda path: LONG.sort_values("t", kind="stable").to_csv(path),
    "pandas, with an imaginary part": lambda path: LONG.assign(im=0.0).to_csv(path),
    "pandas, indexed by cfg": lambda path: LONG.set_index("cfg").rename_axis(None).to_csv(path),
    "pandas, with float headings": lambda path: pd.DataFrame(ROWS, NUMBERS, np.arange(32.0)).to_csv(
        path
    ),
    "R": lambda path: LONG[["t", "C"]].to_csv(path, sep=" ", index_label=False, quoting=2),
    "text first": lambda path: LONG.set_index(np.full(len(LONG), "A654")).to_csv(path),
    "text last, from Windows": lambda path: LONG.assign(ens="A654").to_csv(
        path, index=False, sep=";", decimal=",", lineterminator="\r\n", encoding="utf-16"
    ),
    "named configurations": lambda path: LONG.assign(cfg=LONG.cfg.map("n{}".format)).to_csv(
        path, index=False
    ),
    "rows with a text column": lambda path: WIDE.assign(file=[f"a{n}.bin" for n in NUMBERS]).to_csv(
        path
    ),
    "NumPy's complex": lambda path: np.savetxt(path, ROWS * (1 - 1e-9j)),
    "pandas' complex": lambda path: LONG.assign(C=LONG.C * (1 + 1e-9j)).to_csv(path),
    "C++'s complex": lambda path: lines(path, ROWS, lambda x: f"({x},-0.5e-12)"),
}


@pytest.mark.parametrize("name", SAVED)
def test_a_table_gives_its_measurements(name, tmp_path):
    SAVED[name](path := tmp_path / "c.csv")
    np.testing.assert_array_equal(hlt.read(str(path)).values, ROWS)


def test_the_parts_of_complex_cells(tmp_path):
    np.savetxt(path := tmp_path / "c.txt", np.c_[NUMBERS, ROWS - 2j * ROWS])
    found = hlt.read(str(path), part="imaginary")
    np.testing.assert_array_equal(found.values, -2 * ROWS)
    np.testing.assert_array_equal(found.configurations, NUMBERS)


def test_a_text_column_that_varies_is_selected_from(tmp_path):
    TWO.to_csv(path := str(tmp_path / "c.csv"))
    with pytest.raises(hlt.HltError, match="holds 2 correlators: pion, rho"):
        hlt.read(path)
    np.testing.assert_array_equal(hlt.read(path, select="pion").values, ROWS)


@pytest.mark.parametrize("header", ["# t C err", "t mean error", ""])
def test_a_mean_with_errors_is_a_diagonal_covariance_and_says_so(header, tmp_path):
    mean, error = ROWS.mean(axis=0), ROWS.std(axis=0) / 6
    np.savetxt(
        path := tmp_path / "c.txt", np.c_[range(32), mean, error], header=header, comments=""
    )
    np.savetxt(tmp_path / "cov.txt", np.diag(error**2))
    found, stated = (
        hlt.reconstruct({"path": str(path)} | own, **KEYS, recipe="bayes")
        for own in ({}, {"covariance": str(tmp_path / "cov.txt")})
    )
    np.testing.assert_allclose([found.rho, found.total], [stated.rho, stated.total], 1e-6)
    assert codes(found)[0] == "no-correlations"
    assert stated.warnings == []
    with pytest.raises(hlt.HltError, match="is a mean with errors"):
        hlt.read(sum=[str(path), str(path)])


@pytest.mark.parametrize("columns", [4, 20])
def test_times_that_are_not_slices_are_named(columns, tmp_path):
    tau = np.linspace(0, 7.5, 21)
    np.savetxt(path := tmp_path / "c.txt", np.c_[tau, np.outer(np.exp(-tau), [1] * (columns + 1))])
    with pytest.raises(hlt.HltError, match=r"a line for each time or distance, 0, 0\.375"):
        hlt.read(str(path))


@pytest.mark.parametrize("column", [0, 5, 31])
@pytest.mark.parametrize("cell", ["#DIV/0!", "#N/A", "#WERT!"])
def test_the_error_of_a_spreadsheet_is_named(cell, column, tmp_path):
    cells = ROWS.astype(object)
    cells[7, column] = cell
    lines(path := tmp_path / "c.csv", cells, str, ",")
    with pytest.raises(hlt.HltError, match=f"line 8 has the cell {cell}"):
        hlt.read(str(path))


def test_milc_lists_its_sink_operations_over_several_lines(tmp_path):
    head = "---\nlattice_size: 8,8,8,32\nquark_sink_ops: [\n"
    head += "{ operation: a,\n r0: 2,\n},\n{ operation: b\n}\n]\n...\n"
    head += "---\ncorrelator_key: PION\n...\n"
    blocks = (head + "".join(f"{t} {x} 0\n" for t, x in enumerate(row)) for row in ROWS)
    (path := tmp_path / "c.txt").write_text("".join(blocks))
    np.testing.assert_array_equal(hlt.read(str(path)).values, ROWS)


def test_weights_are_read_by_their_header_and_never_from_the_numbers(tmp_path):
    LONG.to_csv(data := str(tmp_path / "c.csv"))
    table = pd.DataFrame({"weight": np.linspace(1, 2, 40), "cfg": NUMBERS})
    mean = read(data, weights=list(table.weight)).mean
    for index in (False, True):
        table[::-1].to_csv(path := str(tmp_path / "w.csv"), index=index)
        np.testing.assert_allclose(read(data, weights=path).mean, mean)
    table.assign(ensemble="A654").to_csv(path, index=False)
    np.testing.assert_allclose(read(data, weights=path).mean, mean)
    table.assign(ensemble="A654", cfg=[f"n{n}" for n in NUMBERS[::-1]]).to_csv(path, index=False)
    with pytest.raises(hlt.HltError, match="neither a title nor a row of numbers"):
        read(data, weights=path)
    for header in (True, False):
        table.assign(weight="")[["cfg", "weight"]].to_csv(path, index=False, header=header)
        with pytest.raises(hlt.HltError, match="configuration numbers alone"):
            read(data, weights=path)


@pytest.mark.parametrize("form", ["array", "masked", "rows", "long"])
def test_a_missing_slice_matters_only_where_it_is_used(form, tmp_path):
    def given(*slices):
        rows, path = np.where(np.isin(range(32), slices), np.nan, ROWS), str(tmp_path / "c.txt")
        if form in ("array", "masked"):
            return np.ma.masked_invalid(rows) if form == "masked" else rows
        table = LONG.assign(C=rows.ravel()) if form == "long" else pd.DataFrame(rows)
        table.to_csv(path, index=False, na_rep="nan")
        return hlt.read(path)

    whole = hlt.reconstruct(ROWS, **KEYS)
    np.testing.assert_allclose(hlt.reconstruct(given(14, 18), **KEYS).rho, whole.rho, 1e-9)
    mirrored = np.where(np.arange(32) == 27, ROWS[:, [5]], ROWS)
    np.testing.assert_allclose(
        *(hlt.reconstruct(x, **KEYS).rho for x in (given(27), mirrored)), 1e-9
    )
    with pytest.raises(hlt.HltError, match="undefined at t = 5"):
        hlt.reconstruct(given(5, 27), **KEYS)


def test_a_row_of_zeros_and_a_mask_on_a_row_are_named():
    is_broken = np.arange(40)[:, None] == 3
    with pytest.raises(hlt.HltError, match=r"Measurement 4 .* is 0 on every slice"):
        hlt.reconstruct(np.where(is_broken, 0, ROWS), **KEYS)
    assert hlt.reconstruct(np.where(is_broken, 0, ROWS), **KEYS, skip=4).rho.all()
    with pytest.raises(hlt.HltError, match="a mask on row 3"):
        hlt.reconstruct(np.ma.array(ROWS, mask=is_broken & (ROWS > 1)), **KEYS)


@pytest.mark.parametrize("size", [1e-6, 1, 1e6])
def test_a_correlation_matrix_or_an_inverse_is_not_taken_for_the_covariance(size, tmp_path):
    rows = size * measurements(count=300)
    np.save(mean := str(tmp_path / "mean.npy"), rows.mean(axis=0))
    wrong = {
        "correlation matrix": np.corrcoef(rows.T),
        "inverse": np.linalg.inv(np.cov(rows.T) / 300),
    }
    for cause, matrix in wrong.items():
        np.save(path := str(tmp_path / "cov.npy"), matrix)
        with pytest.raises(hlt.HltError, match=cause):
            read({"path": mean, "covariance": path})


@pytest.mark.parametrize("recipe", ["paper", "stability", "bayes", "calibrated", "backus-gilbert"])
def test_tiny_data_give_the_same_result_scaled(recipe):
    rows = measurements(count=200)
    keys = KEYS | {"recipe": recipe, "factor": "1.00(2)", "bin": "auto"}
    one, tiny = (hlt.reconstruct(rows * size, **keys) for size in (1, 2.0**-540))
    for name in ("rho", "stat", "syst", "total"):
        np.testing.assert_allclose(getattr(tiny, name) * 2.0**540, getattr(one, name), 1e-6)
    assert codes(tiny)[-1] == "underflow"


@pytest.mark.parametrize("line", ["\xa0   sigma: 0.2", "    sigma:\xa00.2", "    sigma\u202f: 0.2"])
def test_a_false_space_in_the_config_is_named(line, tmp_path):
    text = "ensembles:\n  a:\n    data: c.txt\n    title: Pion\xa0: one\n    boundary: open\n"
    (path := tmp_path / "config.yaml").write_text(text.replace("Pion\xa0: one", '"Pion\xa0: one"'))
    assert load_project(path).ensembles["a"].title == "Pion\xa0: one"
    path.write_text(f"{path.read_text()}{line}\n")
    with pytest.raises(hlt.HltError, match=r"line 6 has a (narrow )?no-break space"):
        load_project(path)


def test_the_limit_that_was_hit_is_named(tmp_path):
    large = {"energies": {"points": 2000}, "sigma": list(np.linspace(0.1, 0.2, 50))}
    with pytest.raises(hlt.HltError, match=r"energies² × widths.*fewer `energies` or `sigma`"):
        hlt.reconstruct_all(ROWS, **KEYS | large, bootstrap={"samples": 10})
    (tmp_path / "s.csv").write_text("name,data\n" + "".join(f"e{k},c.txt\n" for k in range(10_001)))
    write_config(tmp_path, sheet="s.csv")
    with pytest.raises(hlt.HltError, match="10,001 ensembles; the limit is 10,000"):
        load_project(tmp_path / "config.yaml")


def test_pyerrors_names_and_its_mark_of_reweighting_come_back(tmp_path):
    pyerrors = pytest.importorskip("pyerrors")
    corr = pyerrors.Corr(
        [pyerrors.Obs([own[:20], own[20:]], ["H400|r001", "H400|r002"]) for own in ROWS.T]
    )
    content = json.loads(pyerrors.input.json.create_json_string(corr).replace("H400|", "H400"))
    content["obsdata"][0]["reweighted"] = True
    (tmp_path / "c.json").write_text(json.dumps(content))
    loaded = pyerrors.input.json.load_json(str(tmp_path / "c.json"), gz=False, verbose=False)
    from_file, from_memory = (
        hlt.reconstruct(own, **KEYS).to_pyerrors(False)[0]
        for own in (hlt.read(str(tmp_path / "c.json")), loaded)
    )
    assert from_file.names == loaded[3].names
    assert from_file.reweighted
    assert (from_file - from_memory).is_zero(1e-9)


@pytest.mark.slow
def test_a_file_that_was_cut_is_made_again(tmp_path):
    np.save(tmp_path / "c.npy", ROWS)
    run_config(tmp_path, ensembles={"a": KEYS | {"data": "c.npy", "figures": "none"}})
    folder = tmp_path / "results/a"
    whole, made = (folder / "spectrum.csv").read_bytes(), (folder / "mass.json").stat().st_mtime_ns
    for name in ("spectrum.csv", "tradeoff.h5"):
        (folder / name).write_bytes((folder / name).read_bytes()[:200])
        assert (folder / ".last/spectrum.csv").read_bytes() == whole
        assert f"{name} is shorter than it was written" in run_config(tmp_path).stderr
        assert (folder / "spectrum.csv").read_bytes() == whole
        assert (folder / f"{name}.cut").stat().st_size == 200
    assert (folder / "mass.json").stat().st_mtime_ns == made


def test_a_second_run_writes_nothing_before_it_has_the_folder(tmp_path):
    write_config(tmp_path, ensembles={"a": KEYS | {"data": "c.npy"}})
    (state := tmp_path / ".snakemake/hlt").mkdir(parents=True)
    with (state / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        assert (
            "Another `hlt run`" in hlt_command(tmp_path, "run", "config.yaml", check=False).stderr
        )
    assert [path.name for path in state.iterdir()] == ["lock"]


def test_a_compilation_is_announced_once(capsys, monkeypatch):
    monkeypatch.setattr(chain.ANNOUNCER, "has_spoken", False)
    for _ in range(2):
        assert numba.njit(chain._log_uniform.py_func)(2.0, 2.0) == pytest.approx(2)
    assert capsys.readouterr().err.count("compiling the sampler") == 1


def test_what_looks_like_an_index_an_error_or_a_failed_cell_is_read_as_it_stands(tmp_path):
    rows, path = measurements(count=20), tmp_path / "c.csv"
    labels, t = np.indices(rows.shape).reshape(2, -1)
    frame = pd.DataFrame({"cfg": 10 * labels + 10, "t": t, "pion": rows.ravel()})
    frame.assign(rho=2 * frame.pion, a1=3 * frame.pion).to_csv(path)
    for column, factor in ((4, 1), (6, 3)):
        np.testing.assert_allclose(hlt.read(path, column=column).values, factor * rows)
    for real, imaginary in (("dcorr_re", "dcorr_im"), ("dc", "im")):
        frame.rename(columns={"pion": real}).assign(**{imaginary: 0.0}).to_csv(path, index=False)
        np.testing.assert_allclose(hlt.read(path).values, rows)
    for comment in ("NVEC=64", "NV=64", "NVIDIA"):
        np.savetxt(path, rows, header=comment, comments="#")
        np.testing.assert_allclose(hlt.read(path).values, rows)
