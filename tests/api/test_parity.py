"""Each kind of input and of comparison gives the same in the library as in the workflow."""

import dataclasses
import pickle
import re

import h5py
import numpy as np
import pytest
from support import PEAKS, basis, codes, measurements, run_config, table

import hlt

pytestmark = [pytest.mark.xdist_group("parity"), pytest.mark.slow]

BASE = {
    "boundary": "periodic",
    "energies": [0.3, 0.5, 1.6],
    "sigma": [0.15],
    "e0": 0.2,
    "recipe": ["bayes", "paper"],
    "bootstrap": {"samples": 200, "seed": 5},
}
IN_MEV = {"energies": ["600 MeV", "900 MeV"], "sigma": ["300 MeV"], "e0": "300 MeV"}
SPACINGS = {"a": 0.12, "b": 0.1, "c": 0.08}
PHYSICAL = {"units": "physical", "dimension": 0}
TOY = {"model": "toy", "noise": 0.002, "seed": 1}
WIDTHS = {"sigma": [0.1, 0.13, 0.16, 0.2], "e0": 0.1, "time_extent": 32, "energies": [0.3, 0.6]}


def ensembles(folder):
    """Writes the synthetic files, and gives each ensemble's keys."""

    def saved(name, rows):
        np.save(folder / f"{name}.npy", rows)
        return str(folder / f"{name}.npy")

    rows, rng = measurements(), np.random.default_rng(0)
    slow = (rows + np.roll(rows, 1, axis=0) + np.roll(rows, 2, axis=0)) / 3
    overlaps = [np.outer(z, z) for z in ([1, 0.8], [0.9, -0.4], [1.2, 0.3])]
    matrix = sum(
        measurements([(energy, 1)], noise=0.005, seed=k)[..., None, None] * own
        for k, ((energy, _), own) in enumerate(zip(PEAKS, overlaps, strict=True))
    )
    both = rows - (-1) ** np.arange(32) * measurements([(0.4, 1), (0.9, 1)], seed=1)
    exact = sum(weight * basis("open", np.arange(9), energy, 9) for energy, weight in PEAKS)
    (folder / "exact.txt").write_text(" ".join(map(str, exact)) + "\n")
    np.savetxt(folder / "mean.txt", rows.mean(axis=0))
    np.savetxt(folder / "cov.txt", np.cov(rows.T) / len(rows))
    mean = {"path": str(folder / "mean.txt"), "covariance": str(folder / "cov.txt")}
    found = {
        "plain": {"data": saved("plain", rows), "recipe": ["bayes", "paper", "stability"]},
        "posterior": {"data": saved("plain", rows), "recipe": ["calibrated"], "bounds": True},
        "signed": {
            "data": saved("plain", rows),
            "recipe": ["calibrated", "eigenspace"],
            "positive": False,
        },
        "shifted": {"data": saved("shifted", measurements([(e + 0.003, w) for e, w in PEAKS]))},
        "slow": {"data": saved("slow", slow), "bin": "auto", "recipe": ["backus-gilbert"]},
        "unbinned": {"data": saved("slow", slow), "e_max": 1.5},
        "weighted": {"data": saved("plain", rows), "weights": rng.uniform(1, 2, 120).tolist()},
        "constant": {"data": saved("constant", rows + 0.01), "remove_constant": True},
        "jackknife": {"data": saved("j", (rows.sum(0) - rows) / 119), "resampled": "jackknife"},
        "bootstrap": {
            "data": saved("boot", rows[rng.integers(120, size=(300, 120))].mean(axis=1)),
            "resampled": "bootstrap",
        },
        "covariance": {"data": mean, "configurations": 120},
        "uncounted": {"data": mean},
        "exact": {"data": {"path": str(folder / "exact.txt"), "exact": True}, "boundary": "open"},
        "matrix": {"data": saved("matrix", matrix), "element": [0, 1], "times": [1, 12]},
        "complex": {
            "data": saved("complex", matrix * [[1, 1j], [-1j, 1]]),
            "element": [0, 0],
            "times": [1, 12],
        },
        "staggered": {"data": saved("staggered", both), "staggered": "partner"},
        "terms": {"data": {"sum": [saved("plain", rows), saved("slow", slow)]}, "bin": 4},
        "misfit": {"data": saved("moved", np.roll(rows, 2, axis=1)), "on_misfit": "warn"},
        "small": {"data": TOY | {"L": 24}} | WIDTHS,
        "large": {"data": TOY | {"L": 32, "seed": 2}} | WIDTHS,
    }
    for seed, (name, a) in enumerate(SPACINGS.items()):
        for group, size in (("x", 1 + a**2), ("y", 1 - 2 * a**2)):
            peaks = [(energy * a / 0.1, weight * size * a) for energy, weight in PEAKS]
            own = measurements(peaks, seed=seed) + measurements(peaks, seed=seed + 9 * ord(group))
            found[name + group] = IN_MEV | {
                "data": saved(name + group, own),
                "lattice_spacing": f"{a:.3f}(1) fm",
                "factor": "1.00(2)",
                "bootstrap": {"samples": 200, "seed": seed},
            }
    return {name: BASE | own for name, own in found.items()}


COMPARISONS = {
    "both": {"kind": "overlay", "of": ["plain", "misfit"]},
    "qed": {"kind": "difference", "of": ["shifted", "plain"]},
    "volume": {"kind": "infinite-volume", "of": ["small", "large"]},
    "width": {"kind": "zero-width", "of": ["volume"]},
    "total": {"kind": "sum", "of": ["qed", "misfit", "jackknife"], "factors": [2, "0.5(1)", -1]},
    "limit": {"kind": "continuum", "of": {g: [n + g for n in SPACINGS] for g in "xy"}} | PHYSICAL,
}
NAMES = (
    "plain posterior signed shifted slow unbinned weighted constant jackknife bootstrap covariance"
)
NAMES += " uncounted exact matrix complex staggered terms misfit small large ax by"
STUDIES = {"closure": {"spectra": 10, "points": 2, "seed": 0}, "resolution": {"points": 1}}


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """The results folder, the settings of each ensemble, and the library's results by name."""
    folder = tmp_path_factory.mktemp("parity")
    own = ensembles(folder)
    studied = {"plain": own["plain"] | STUDIES, "posterior": own["posterior"] | {"levels": True}}
    defaults = {"figures": "none"}
    run_config(folder, defaults=defaults, ensembles=own | studied, comparisons=COMPARISONS)
    found = {name: hlt.reconstruct_all(*given(keys), **rest(keys)) for name, keys in own.items()}
    return folder / "results", own, compared(found)


def given(keys):
    return [keys["data"] if "model" in keys["data"] else hlt.read(keys["data"])]


def rest(keys):
    return {key: value for key, value in keys.items() if key != "data"}


def compared(found):
    for name, keys in COMPARISONS.items():
        kind, of, *others = keys
        if isinstance(keys[of], dict):
            members = {group: [found[n] for n in own] for group, own in keys[of].items()}
        else:
            members = [found[own] for own in keys[of]]
        found[name] = hlt.compare(keys[kind], members, **{key: keys[key] for key in others})
    return found


def unnamed(warnings):
    return sorted(re.sub(r"From '.*?': ", "From a member: ", text) for text in warnings)


def assert_same(one, two):
    """But for the names of the sources, and the signs and order of their rows."""
    for item in dataclasses.fields(hlt.Spectrum):
        a, b = getattr(one, item.name), getattr(two, item.name)
        if item.name == "warnings":
            assert unnamed(a) == unnamed(b)
        elif isinstance(a, np.ndarray | float):
            size = np.max(np.abs(np.nan_to_num(a * 1.0)), initial=0)
            np.testing.assert_allclose(a, b, 1e-7, 1e-9 * size, err_msg=item.name)
        elif item.name not in ("details", "shift_names", "draws", "origin", "_input"):
            np.testing.assert_equal(a, b, err_msg=item.name)
    assert list(one.budget) == list(two.budget)


@pytest.mark.parametrize("name", [*NAMES.split(), *list(COMPARISONS)[1:]])
def test_the_numbers_flags_and_warnings_are_the_same(runs, name):
    results, _, found = runs
    folder = results / "comparisons" / name if name in COMPARISONS else results / name
    own = found[name] if isinstance(found[name], list) else [found[name]]
    for stored, fresh in zip(hlt.load_all(folder), own, strict=True):
        assert_same(stored, fresh)
    lines = (folder / "warnings.txt").read_text().splitlines()
    assert set(unnamed(lines)) == {text for item in own for text in unnamed(item.warnings)}


def test_an_overlay_is_the_same(runs):
    results, _, found = runs
    rho = np.concatenate([own.rho for own in found["both"]])
    np.testing.assert_allclose(table(results / "comparisons/both/comparison.csv")["rho"], rho)
    assert "likely-wrong" in codes(results / "comparisons/both")
    assert "likely wrong" in (results / "comparisons/both/warnings.txt").read_text()


def test_the_studies_are_the_same(runs):
    results, own, _ = runs
    data, keys = given(own["plain"])[0], rest(own["plain"])
    trials = hlt.closure(data, **keys, closure=STUDIES["closure"])
    with h5py.File(results / "plain/closure.h5") as file:
        np.testing.assert_allclose([file[k]["total"] for k in "012"], [t.total for t in trials])
    (scan,) = hlt.resolution(data, **keys, resolution=STUDIES["resolution"])
    np.testing.assert_allclose(table(results / "plain/resolution.csv")["sigma"], scan.sigma)
    levels = hlt.levels(data, **rest(own["posterior"]))
    np.testing.assert_allclose(table(results / "posterior/levels.csv")["energy"], levels.energy)


def test_no_warning_is_lost_on_the_way(runs):
    results, _, _ = runs
    assert "From 'misfit': These numbers are likely wrong" in " ".join(
        hlt.load(results / "comparisons/total").warnings
    )
    assert "above-e-max" in codes(hlt.load(results / "unbinned", "paper"))
    assert "no-count" in codes(hlt.load(results / "uncounted", "paper"))


def test_stored_and_saved_results_compare_as_fresh_ones_do(runs, tmp_path):
    results, own, found = runs
    stored = compared({name: hlt.load_all(results / name) for name in own})
    for name in ("qed", "total", "limit"):
        assert_same(stored[name][0], found[name][0])
    for name in ("shifted", "plain"):
        found[name][0].save(tmp_path / f"{name}.h5")
    pair = [hlt.load(tmp_path / f"{name}.h5") for name in ("shifted", "plain")]
    assert_same(pair[1], found["plain"][0])
    assert_same(hlt.compare("difference", pair), found["qed"][0])
    assert_same(hlt.compare("difference", pickle.loads(pickle.dumps(pair))), found["qed"][0])
    found["width"].save(tmp_path / "width.h5")
    assert_same(hlt.load(tmp_path / "width.h5"), found["width"])
    with pytest.raises(hlt.HltError, match=r"end in \.h5"):
        pair[0].save(tmp_path / "plain.csv")


def test_a_sum_in_the_library_keeps_the_correlation_of_its_terms_through_a_limit():
    """The same rows in other bins: their noise cancels."""
    keys = BASE | {"recipe": "bayes", "bootstrap": None}
    small, one, two = (
        hlt.reconstruct(measurements(seed=seed, count=400), **keys, bin=size)
        for seed, size in ((1, 1), (0, 1), (0, 2))
    )
    limit = hlt.compare("infinite-volume", [small, one], volumes=[16, 32])
    left = hlt.compare("sum", [limit, two], factors=[1, -1])
    assert (left.stat < 0.4 * one.stat).all()
    changed = hlt.compare("sum", [dataclasses.replace(one), two], factors=[1, -1])
    assert codes(changed)[0] == "unknown-correlation"
    np.testing.assert_allclose(changed.stat, np.hypot(one.stat, two.stat), rtol=0.15)


def test_two_lattices_in_the_library_do_not_share_their_draws():
    """These rows are in fact the same, so any shared draws would cancel."""
    one, two = (
        hlt.reconstruct(
            measurements() * size, **BASE | IN_MEV | {"recipe": "paper", "bootstrap": None}, **own
        )
        for size, own in ((1, {"lattice_spacing": "0.1 fm"}), (2, {"lattice_spacing": "0.1001 fm"}))
    )
    left = hlt.compare("sum", [one, two], factors=[2, -1], **PHYSICAL)
    np.testing.assert_allclose(left.stat, np.hypot(2 * one.stat, two.stat), rtol=0.1)
