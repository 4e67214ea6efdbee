"""A heading is obeyed, or it stops the run. Labels in columns and in paths select a correlator."""

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm
from support import codes, measurements, read

import hlt
from hlt.config.project import build_project, load_project
from hlt.config.sheet import read_sheet

ROWS, T = measurements(count=24), np.arange(32)
OTHER = measurements([(0.6, 1.0)], count=24, seed=1)
NUMBERS = 1000 + 20 * np.arange(24)
MEAN = 1500 * ROWS.mean(axis=0)
ERROR = MEAN * np.linspace(0.002, 0.01, 32)
KEYS = {"boundary": "periodic", "energies": [0.3, 0.7], "sigma": 0.15, "e0": 0.25}


def saved(tmp_path, header, *columns, delimiter=" "):
    path = tmp_path / "table.txt"
    np.savetxt(path, np.transpose(columns), "%.17g", delimiter, header=header, comments="")
    return str(path)


def assert_is_the_mean(data):
    found = read(data, boundary="open").correlator.element
    np.testing.assert_allclose([found.mean, found.error], [MEAN, ERROR])


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("t mean error(%)", (T, MEAN, 100 * ERROR / MEAN)),
        ("t C error [%]", (T, MEAN, 100 * ERROR / MEAN)),
        ("time\tpion correlator\terror in percent", (T, MEAN, 100 * ERROR / MEAN)),
        ("t C(t) rel_err", (T, MEAN, ERROR / MEAN)),
        ("t mean variance", (T, MEAN, ERROR**2)),
        ("# t error mean", (T, ERROR, MEAN)),
        ("# 1:t 2:dG(t) 3:G(t)\n# -----", (T, ERROR, MEAN)),
        ("# columns: t error mean", (T, ERROR, MEAN)),
        ("# t error mean of the pion", (T, ERROR, MEAN)),
        ("t/a re im err", (T, MEAN, 0 * T, ERROR)),
        ("ensemble px t C sigma", (0 * T + 3, 0 * T, T, MEAN, ERROR)),
        ("", (np.r_[T, 32], np.r_[MEAN, 0], np.r_[ERROR, 0])),
    ],
)
def test_a_mean_has_the_errors_that_its_headings_say(header, columns, tmp_path):
    assert_is_the_mean(saved(tmp_path, header, *columns))


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ("t[fm] mean error", "the time is in fm"),
        ("t mean error[ppm]", r"`error\[ppm\]` is not understood"),
        ("t mean err_upper", "is not understood"),
        ("t m_eff error", "`m_eff` is not understood"),
        ("t mean noise", "`mean` and `noise` may each be the value"),
        ("# errors are in percent\nt mean error", "do not say what 'errors are in percent'"),
        ("iw_n mean error", "may each be the value"),
    ],
)
def test_a_heading_that_is_not_understood_stops_until_the_columns_are_named(
    header, cause, tmp_path
):
    path = saved(tmp_path, header, T, MEAN, 100 * ERROR / MEAN)
    with pytest.raises(hlt.HltError, match=f"{cause}.*`columns`"):
        hlt.read(path)
    assert_is_the_mean({"path": path, "columns": "t, value, error%"})


@pytest.fixture(scope="module")
def result():
    keys = {"kernel": "gaussian-full", "lattice_spacing": "0.1 fm"}
    return hlt.reconstruct(ROWS, **KEYS | keys)


EDGES = np.array([0.0, 0.25, 0.4, 0.6, 0.8, 3.0])
HEIGHTS = np.array([0.1, 3.0, 1.0, 2.0, 0.5])
E, R = np.array([0.1, 0.3, 0.5, 1.0, 4.0]), np.array([0.5, 2.0, 1.0, 1.5, 1.5])


def smeared_table(result, path, **keys):
    details = hlt.compare("reference", result, table=path, **keys).details
    return np.array([details["reference"], details["reference_error"]])


@pytest.mark.parametrize("order", [1, -1])
def test_a_bin_is_flat_between_its_edges_and_has_one_error(result, order, tmp_path):
    columns = np.array([EDGES[:-1], EDGES[1:], HEIGHTS, 0.1 * HEIGHTS])[:, ::order]
    shares = np.diff(norm.cdf(EDGES, result.energy[:, None], 0.15))
    expected = shares @ HEIGHTS, np.linalg.norm(shares * 0.1 * HEIGHTS, axis=1)
    found = smeared_table(result, saved(tmp_path, "Emin Emax R error", *columns))
    np.testing.assert_allclose(found, expected, 1e-6)


@pytest.mark.parametrize(
    ("header", "columns", "keys"),
    [
        ("n E R dR", (range(5), E, R, R / 50), {}),
        ("s R error", (E**2, R, R / 50), {}),
        ("E R error(%)", (E, R, 2 + 0 * R), {}),
        ("# R, sqrt(s), variance", (R, E, (R / 50) ** 2), {}),
        ("E R_exp R_pQCD x", (E, R, 2 * R, R / 50), {"table_columns": "E value skip error"}),
    ],
)
def test_a_reference_table_is_read_by_its_headings(result, header, columns, keys, tmp_path):
    expected = smeared_table(result, saved(tmp_path, "", E, R, R / 50))
    found = smeared_table(result, saved(tmp_path, header, *columns), **keys)
    np.testing.assert_allclose(found, expected)


@pytest.mark.parametrize(
    ("header", "columns", "cause"),
    [
        ("E R_exp R_pQCD", (E, R, R / 2), "`R_exp` and `R_pQCD` may each be the value"),
        ("E R stat sys", (E, R, R / 50, R / 50), "`stat` and `sys` may each be the error"),
        ("Emin R", (E, R), "none is known to be the upper edge"),
        ("E[GeV] R", (E, R), "has the energies in GeV"),
        ("E sigma[nb] error[pb]", (E, R, R), "the unit of `error.pb.`"),
        ("", (EDGES[:-1], EDGES[1:], HEIGHTS / 99), "edges of bins"),
        ("", (range(5), E, R / 99), "may count the lines"),
    ],
)
def test_a_reference_table_that_is_unclear_is_refused(result, header, columns, cause, tmp_path):
    with pytest.raises(hlt.HltError, match=cause):
        smeared_table(result, saved(tmp_path, header, *columns))


def test_the_unit_in_a_heading_is_the_tables(result, tmp_path):
    physical = {"units": "physical", "dimension": 0}
    expected = smeared_table(result, saved(tmp_path, "", 1000 * E, R), **physical)
    for header, energies in (("E/GeV R", E), ("s[GeV^2] R", E**2)):
        path = saved(tmp_path, header, energies, R)
        np.testing.assert_allclose(smeared_table(result, path, **physical), expected)
    with pytest.raises(hlt.HltError, match="has the energies in GeV"):
        smeared_table(result, path, table_units="MeV", **physical)


def test_weights_under_an_unclear_heading_stop_until_the_columns_are_named(tmp_path):
    np.savetxt(data := tmp_path / "c.txt", np.c_[NUMBERS, ROWS])
    weights = np.linspace(1, 2, 24)
    for header, cause in (("cfg log_w w", "`log_w` is not understood"), ("cfg W0 W1", "may each")):
        path = saved(tmp_path, header, NUMBERS[::-1], 0 * weights, weights[::-1])
        with pytest.raises(hlt.HltError, match=f"{cause}.*columns: "):
            read(str(data), weights=path)
    named = {"path": "table.txt", "columns": ["cfg", "skip", "value"]}
    keys = {"data": "c.txt", "boundary": "open", "weights": named}
    (ensemble,) = build_project({"ensembles": {"a": keys}}, tmp_path).ensembles.values()
    assert ensemble.per_row_files() == [path]
    found = read(str(data), boundary="open", weights=ensemble.weights)
    np.testing.assert_allclose(found.mean, np.average(ROWS, axis=0, weights=weights))


def test_weights_are_refused_on_data_that_are_marked_as_reweighted(tmp_path):
    pyerrors = pytest.importorskip("pyerrors")
    corr = pyerrors.Corr([pyerrors.Obs([column], ["A"]) for column in ROWS.T])
    corr = corr.reweight(pyerrors.Obs([np.linspace(1, 2, 24)], ["A"]))
    corr.dump(str(tmp_path / "c"))
    for data in (corr, hlt.read(str(tmp_path / "c.json.gz"))):
        with pytest.raises(hlt.HltError, match="would apply twice"):
            hlt.reconstruct(data, **KEYS, weights=[1.0] * 24)


def test_a_sheet_obeys_units_and_keeps_a_remark_that_starts_like_a_comment(tmp_path):
    (path := tmp_path / "s.csv").write_text(
        "# Our ensembles, by name\nnotes,name,lattice_spacing [fm],sigma (MeV),data\n"
        '#2 chain,a,0.0796(2),"[200, 300]",c.txt\n# a comment\n,b,0.05 fm,250,c.txt\n'
    )
    (tmp_path / "c.yaml").write_text("sheet: s.csv\ndefaults: {boundary: open}\n")
    assert list(load_project(tmp_path / "c.yaml").ensembles) == ["a", "b"]
    a, b = read_sheet(path).values()
    assert (a["lattice_spacing"], a["sigma"]) == ("0.0796(2) fm", ["200 MeV", "300 MeV"])
    assert (b["lattice_spacing"], b["sigma"]) == ("0.05 fm", "250 MeV")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('name,sigma\na,"1,200 MeV"', "decimals, thousands or a list"),
        ("name;sigma\na;1,200 MeV", "decimals, thousands or a list"),
        ("name;energies\na;[800 MeV, 1,200 MeV]", "decimals, thousands or a list"),
        ("name,sigma [MeV]\na,0.2 GeV", "not a number in MeV"),
    ],
)
def test_an_ambiguous_cell_of_a_sheet_is_refused(text, cause, tmp_path):
    (tmp_path / "s.csv").write_text(text)
    with pytest.raises(hlt.HltError, match=cause):
        read_sheet(tmp_path / "s.csv")


def long_table(labels):
    """Return a line for each slice of each configuration, for each pair of labels and rows."""
    blocks = [
        pd.DataFrame({"cfg": NUMBERS.repeat(32), **label, "t": np.tile(T, 24), "C": rows.ravel()})
        for label, rows in labels
    ]
    return pd.concat(blocks)


@pytest.mark.parametrize("order", [["px", "cfg", "t"], ["cfg", "px", "t"], ["cfg", "t", "px"]])
@pytest.mark.parametrize("has_header", [True, False])
def test_momenta_in_columns_select_a_correlator(order, has_header, tmp_path):
    table = long_table([({"px": 0, "py": 0}, ROWS), ({"px": -1, "py": 0}, OTHER)])
    table.sort_values(order).to_csv(path := str(tmp_path / "c.csv"), header=has_header, index=False)
    with pytest.raises(hlt.HltError, match="2 correlators" if has_header else "`columns`"):
        hlt.read(path)
    names = {} if has_header else {"columns": list(table)}
    for px, rows in ((0, ROWS), (-1, OTHER)):
        found = hlt.read(path, select={"px": px}, **names)
        np.testing.assert_allclose(found.values, rows)
        np.testing.assert_array_equal(found.configurations, NUMBERS)


def test_operators_in_columns_make_a_matrix(tmp_path):
    matrix = np.moveaxis([[ROWS, 0.3 * OTHER], [0.3 * OTHER, OTHER]], (0, 1), (2, 3))
    table = long_table([({"i": i, "j": j}, matrix[..., i, j]) for i, j in np.ndindex(2, 2)])
    table.to_csv(path := str(tmp_path / "c.csv"), index=False)
    found = hlt.read(path, select="i={i} j={j}", operators=[0, 1])
    np.testing.assert_allclose(found.values, matrix)


def test_the_online_measurements_of_tmlqcd_have_a_backward_half(tmp_path):
    """The layout is that of tmLQCD's correlators.c: PP, PA and PV, each on t = 0…T/2."""
    for number, one, two in zip(NUMBERS, ROWS, OTHER, strict=True):
        lines = [
            f"{kind}  1  {t}  {row[t]:e}  {row[-t] * (0 < t < 16):e}\n"
            for kind, row in ((1, one), (2, two), (6, 0.1 * two))
            for t in range(17)
        ]
        (tmp_path / f"onlinemeas.{number:06d}").write_text("".join(lines))
    for kind, rows in ((1, ROWS), (2, OTHER)):
        found = hlt.read(str(tmp_path / "onlinemeas.*"), select=f"kind={kind}")
        np.testing.assert_allclose(found.values, rows, 1e-6)


SOURCES = np.random.default_rng(0).integers(32, size=24)


@pytest.mark.parametrize("is_glob", [False, True])
@pytest.mark.parametrize("per_configuration", [1, 2])
def test_the_path_of_a_dataset_gives_its_configuration_and_source(
    is_glob, per_configuration, tmp_path
):
    numbers = 980 + 20 * (np.arange(24) // per_configuration)
    sources = np.sort(SOURCES.reshape(-1, per_configuration)).ravel()
    for number, source, one, two in zip(numbers, sources, ROWS, OTHER, strict=True):
        with h5py.File(tmp_path / f"c{number * is_glob}.h5", "a") as file:
            for name, row in (("pion", one), ("rho", two)):
                file[f"cfg{number}/" * (not is_glob) + f"t0_{source}/{name}"] = np.roll(row, source)
    path = str(tmp_path / ("c*.h5" if is_glob else "c0.h5"))
    with pytest.raises(hlt.HltError, match=r"`select`.*t0_\{source\}"):
        hlt.read(path)
    pattern = "cfg{cfg}/" * (not is_glob) + "t0_{source}/pion"
    keys = {"bin": per_configuration}
    found = read({"path": path, "select": pattern}, **keys)
    np.save(tmp_path / "plain.npy", ROWS)
    np.testing.assert_allclose(found.rows, read(str(tmp_path / "plain.npy"), **keys).rows)
    assert not codes(found)
    terms = [{"select": pattern}, {"select": pattern.replace("pion", "rho"), "factor": 2}]
    np.save(tmp_path / "plain.npy", ROWS + 2 * OTHER)
    expected = read(str(tmp_path / "plain.npy"), **keys).rows
    np.testing.assert_allclose(read({"path": path, "sum": terms}, **keys).rows, expected)


def test_the_files_of_a_glob_must_agree_in_their_attributes(tmp_path):
    for k, number in enumerate(NUMBERS):
        with h5py.File(tmp_path / f"meson.{number}.h5", "w") as file:
            channels = [("Gamma5", ROWS[k]), ("GammaX", OTHER[k])][:: 1 if k < 12 else -1]
            for place, (gamma, row) in enumerate(channels):
                file[f"meson/meson_{place}/corr"] = row
                file[f"meson/meson_{place}"].attrs.update(gamma=gamma, traj=number, nodes=k % 2)
    path = str(tmp_path / "meson.*.h5")
    with pytest.raises(hlt.HltError, match=r"has gamma=GammaX.*`select: gamma=Gamma5`"):
        hlt.read(path, select="meson/meson_0/corr", may_differ="nodes")
    with pytest.raises(hlt.HltError, match=r"`may_differ: \[nodes\]`"):
        hlt.read(path, select="gamma=Gamma5")
    found = hlt.read(path, select="gamma=Gamma5", may_differ=["nodes"])
    np.testing.assert_array_equal(found.values, ROWS)


def test_an_hdf5_file_that_is_open_in_this_process_is_read_as_it_now_is(result, tmp_path):
    with h5py.File(path := tmp_path / "c.h5", "w") as file:
        file["pion"] = ROWS
        np.testing.assert_array_equal(hlt.read(str(path)).values, ROWS)
        assert file["pion"].shape == ROWS.shape
    result.save(path := tmp_path / "spectrum.h5")
    with h5py.File(path):
        np.testing.assert_array_equal(hlt.load(path).rho, result.rho)
        (other := hlt.reconstruct(OTHER, **KEYS)).save(path)
        np.testing.assert_array_equal(hlt.load(path).rho, other.rho)
