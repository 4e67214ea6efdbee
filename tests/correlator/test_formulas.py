"""A correlator by a formula, against the jackknife, pyerrors, and exact models."""

import numpy as np
import pyerrors as pe
import pytest
from chains import autoregressive
from support import PEAKS, basis, codes, measurements, read, smeared, steps

import hlt
from hlt.config.merging import merge
from hlt.config.settings import DataSettings
from hlt.formula import Dual, evaluate, parse_formula

T = np.arange(16)
A, B = (measurements(extent=16, boundary="open", seed=0, peaks=p) for p in (PEAKS, PEAKS[:1]))
B = B * (1 + 0.03 * np.random.default_rng(5).standard_normal(B.shape))


def derive(formula, inputs, data=None, **settings):
    keys = {"boundary": "open"} | settings
    return steps({"formula": formula, "inputs": inputs} | (data or {}), **keys)["ingest"]


def jackknife(rows, weights=1.0):
    weights = np.broadcast_to(weights, len(rows))[:, None]
    return ((weights * rows).sum(axis=0) - weights * rows) / (weights.sum() - weights)


def numbered(folder, name, numbers, rows):
    np.savetxt(folder / name, np.c_[numbers, rows], header="cfg " + " ".join(map(str, T)))
    return str(folder / name)


@pytest.mark.parametrize(
    "text",
    [
        "-x^2 + 2**-y",
        "x/y/3 - 1e-1*x",
        "sqrt(x)*log(y)·pi",
        "cosh(x)−sinh(y)*tanh(x)",
        "abs(x-y)^y",
    ],
)
def test_a_formula_has_the_value_and_the_slopes_of_its_mathematics(text):
    import mpmath

    def exact(x, y):
        python = text.replace("^", "**").replace("·", "*").replace("−", "-")
        return eval(python, {**vars(mpmath), "x": x, "y": y})

    def look_up(node):
        value = {"x": 0.7, "y": 1.9}.get(node.word)
        return Dual(value, {node.word: 1.0}) if value else Dual(float(node.word))

    found = evaluate(parse_formula(text), look_up)
    slopes = [float(mpmath.diff(exact, (0.7, 1.9), order)) for order in ((1, 0), (0, 1))]
    assert [found.value, found.slopes["x"], found.slopes["y"]] == pytest.approx(
        [float(exact(0.7, 1.9)), *slopes], 1e-12
    )


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os').system('touch ran')",
        "open('ran', 'w')",
        "a.T",
        "a[0]",
        "lambda: a",
        "a if a else a",
        "a < 1",
        "a // 2",
        "(a, a)",
        "exp(a, a)",
        "a; a",
        "2 a",
        "0,5 * a",
        "a(*t)",
        "a # + 1",
        "(" * 300 + "a" + ")" * 300,
    ],
)
def test_anything_but_arithmetic_is_refused_and_runs_nothing(text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(hlt.HltError, match=r"not arithmetic|limit of"):
        derive(text, {"a": A})
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("formula", "inputs", "message"),
    [
        ("slopy + 1", {"sloppy": A}, "`slopy` is not known. Did you mean 'sloppy'"),
        ("c2", {"C2": A}, "Did you mean 'C2'"),
        ("Z(a)", {"a": A, "Z": 2}, "a product needs its"),
        ("t", {"t": A}, "cannot name an input"),
        ("Z", {"a": A, "Z": 2}, "at least one input that is a file"),
        ("a(t / 2)", {"a": A}, "whole number"),
        ("a(t + 40)", {"a": A}, "has a value on 0 slices"),
        ("a / b", {"a": A, "b": A - A[::-1]}, "divides by `b`.*compatible with 0"),
        ("a / Z", {"a": A, "Z": "0.1(1)"}, "divides by `Z`.*compatible with 0"),
        ("a + b", {"a": A, "b": B[:12]}, "cannot be paired.*120 and 12.*configuration numbers"),
        ("a * M", {"a": A, "M": {"of": "pion"}}, "takes what `hlt.levels` returns"),
    ],
)
def test_a_fault_gets_a_message_that_names_it(formula, inputs, message):
    with pytest.raises(hlt.HltError, match=message):
        derive(formula, inputs)


def test_slices_with_a_denominator_in_the_noise_are_left_out_with_a_warning():
    noisy = B + 0.3 * (T > 11) * (A - A[::-1]) / A.std(axis=0)
    data = {"formula": "a * b / c", "inputs": {"a": A, "b": B, "c": noisy}}
    found = hlt.reconstruct(data, boundary="open", e0=0.2, energies=0.5, sigma=0.3)
    assert "singular-formula" in codes(found) and found.times[-1] == 11


@pytest.mark.parametrize("kind", ["measurements", "weights", "jackknife", "bootstrap"])
def test_a_ratio_agrees_with_its_jackknife(kind):
    rng = np.random.default_rng(1)
    weights = rng.uniform(0.3, 1.7, len(A)) if kind == "weights" else 1.0
    samples = jackknife(A, weights)[:, 1:] / jackknife(B, weights)[:, :-1] * np.exp(-0.4 * T[:-1])
    rows, keys = (A, B), {"weights": weights} if kind == "weights" else {}
    if kind in ("jackknife", "bootstrap"):
        draws = rng.integers(len(A), size=(4000, len(A)))
        rows = [jackknife(x) if kind == "jackknife" else x[draws].mean(axis=1) for x in rows]
        keys = {"resampled": kind}
    found = derive("a(t + 1) / b * exp(-0.4 * t)", dict(zip("ab", rows, strict=True)), **keys)
    error = samples.std(axis=0) * np.sqrt(len(A) - 1)
    assert (np.abs(found.element.mean - samples.mean(axis=0)) < 0.05 * error).all()
    assert found.element.error == pytest.approx(error, 0.04 if kind == "bootstrap" else 0.003)


@pytest.mark.parametrize("tau", [0.5, 5])
@pytest.mark.parametrize("bias", [0.002, 0.02])
def test_all_mode_averaging_on_a_tenth_agrees_with_pyerrors(tmp_path, tau, bias):
    rng, count = np.random.default_rng(3), 2000
    mean, numbers = np.exp(-0.3 * T), 100 + 4 * np.arange(count)
    root = np.linalg.cholesky(0.8 ** np.abs(T - T[:, None]))
    shared, apart = (root @ autoregressive((2, 16, count), tau, rng)).swapaxes(1, 2)
    sloppy = 0.97 * mean * (1 + 0.05 * shared)
    exact = (sloppy + mean * (0.03 + bias * apart))[::10]
    parts = {"sloppy": (numbers, sloppy), "exact": (numbers[::10], exact)}
    parts["paired"] = numbers[::10], sloppy[::10]
    order = rng.permutation(len(exact))
    inputs = {name: numbered(tmp_path, name, *part) for name, part in parts.items()}
    inputs["exact"] = numbered(tmp_path, "exact", numbers[::10][order], exact[order])
    data = {"inputs": inputs, "formula": "sloppy + exact - paired"}
    theirs = []
    for t in T:
        s, e, p = (pe.Obs([rows[:, t]], ["A"], idl=[n.tolist()]) for n, rows in parts.values())
        theirs.append(s + e - p)
    assert read(data, boundary="open").mean == pytest.approx([o.value for o in theirs], 1e-12)
    keys = {"e0": 0.27, "energies": [0.3, 0.5, 0.8], "sigma": 0.3, "bootstrap": {"samples": 4000}}
    found = hlt.reconstruct(data, boundary="open", bin="auto", **keys)
    smeared = found.coefficients @ np.array(theirs)[found.times]
    for obs in smeared:
        obs.gamma_method()
    assert found.stat == pytest.approx([obs.dvalue for obs in smeared], 0.1)
    assert not {"outlier", "copies", "precision"} & set(codes(found))


def test_inputs_on_overlapping_configurations_and_replicas_agree_with_pyerrors(tmp_path):
    spans = {"a": (np.r_[0:40], np.r_[0:60]), "b": (np.r_[20:60], np.r_[0:60:3])}
    rows = {"a": (A[:60], A[60:]), "b": (B[:60], B[60:])}
    inputs, theirs = {}, []
    for name, chains in spans.items():
        parts = [part[kept] for part, kept in zip(rows[name], chains, strict=True)]
        paths = [numbered(tmp_path, f"{name}{k}", 1 + chains[k], parts[k]) for k in (0, 1)]
        inputs[name] = {"path": paths}
        idl = [(1 + chain).tolist() for chain in chains]
        theirs.append(pe.Obs([part[:, 5] for part in parts], ["A|1", "A|2"], idl=idl))
    (ratio := theirs[0] / theirs[1]).gamma_method(S=0)
    found = derive("a / b", inputs).samples
    assert found.configurations.replicas.tolist() == [60, 60]
    assert found.mean[5] == pytest.approx(ratio.value, 1e-12)
    assert found.error[5] == pytest.approx(ratio.dvalue, 0.1)
    inputs["b"] = {"path": [numbered(tmp_path, f"c{k}", np.r_[500:560], B[:60]) for k in (0, 1)]}
    with pytest.raises(hlt.HltError, match="share no configuration"):
        derive("a / b", inputs)


def test_t_counts_from_the_source_and_wraps_around_a_periodic_lattice():
    rows = measurements(extent=16)
    moved = np.roll(rows, 5, axis=1)
    found = derive("(C(t - 1) + C(t + 1)) / C(2)", {"C": moved}, boundary="periodic", source_time=5)
    mean = rows.mean(axis=0)
    whole = (np.roll(mean, 1) + np.roll(mean, -1)) / mean[2]
    assert found.element.mean == pytest.approx(((whole + whole[-T]) / 2)[:9], 1e-12)
    backward = derive("C * exp(-t)", {"C": A[:, -T]}, direction="backward")
    assert backward.element.mean == pytest.approx(A.mean(axis=0) * np.exp(-T), 1e-12)


def test_a_matrix_takes_one_formula_or_one_for_each_entry(tmp_path):
    for name, rows in {"pp": A, "pq": B, "qq": 2 * A, "p": 0 * A + 1, "q": 0 * A + 3}.items():
        np.savetxt(tmp_path / name, rows)
    inputs = {"C": f"{tmp_path}/{{i}}{{j}}", "u": f"{tmp_path}/{{i}}", "v": f"{tmp_path}/{{j}}"}
    one = derive("Z * C * u * v", inputs | {"Z": 2}, {"operators": ["p", "q"]})
    each = derive([["2*a", "6*b"], [None, "36*a"]], {"a": A, "b": B}, {"operators": ["p", "q"]})
    expected = np.array([[2 * A, 6 * B], [6 * B, 36 * A]]).transpose(2, 3, 0, 1)
    for found in (one, each):
        assert list(found.operators) == ["p", "q"]
        assert found.matrix == pytest.approx(expected, 1e-12)


@pytest.mark.parametrize("recipe", ["paper", "calibrated"])
def test_the_error_of_a_constant_is_the_change_of_the_result(recipe, tmp_path):
    keys = {"boundary": "open", "e0": 0.2, "energies": [0.3, 0.7], "sigma": 0.3, "recipe": recipe}
    np.savetxt(a := tmp_path / "a", A)
    np.savetxt(b := tmp_path / "b", B)
    term = {"sum": [{"path": a}, {"path": b, "factor": "0.700(5)^2"}]}
    formula = {"inputs": {"a": a, "b": b}, "formula": "a + 0.700(5)^2 * b"}
    expected = 2 * 0.7 * 0.005 * smeared(PEAKS[:1], np.array(keys["energies"]), 0.3)
    for data in (term, formula):
        found = hlt.reconstruct(data, **keys)
        assert found.budget["normalisation"] == pytest.approx(expected, 0.15)
    cancelled = hlt.reconstruct(formula | {"formula": "a * 0.700(5)"}, **keys, factor="0.700(5)^-1")
    assert (cancelled.budget["normalisation"] < 1e-9).all()


@pytest.mark.parametrize("boundary", ["periodic", "open"])
def test_an_operator_gives_its_correlator_less_the_vacuum(tmp_path, boundary):
    states, t = ((0.6, 1.0), (1.2, 0.3)), np.arange(32)
    exact = sum(weight * basis("periodic", t, energy, 32) for energy, weight in states)
    root = np.linalg.cholesky(exact[np.abs(t - t[:, None])])
    np.save(
        path := tmp_path / "O.npy", 10 + np.random.default_rng(0).normal(size=(800, 32)) @ root.T
    )
    data = {"inputs": {"O": path}, "formula": "connected(O)"}
    found = steps(data, boundary=boundary)["ingest"].element
    pulls = (found.mean - exact[: len(found.mean)]) / found.error
    assert np.abs(pulls).max() < 3.5 and 0.4 < pulls.std() < 1.6
    if boundary == "periodic":
        keys = {"e0": 0.5, "energies": 0.6, "sigma": 0.3, "recipe": "calibrated"}
        result = hlt.reconstruct(data, boundary=boundary, **keys)
        assert abs(result.rho - smeared(states, 0.6, 0.3)) < 2 * result.total < 0.2 * result.rho


def test_channels_and_variations_share_the_inputs_and_the_path():
    general = {"data": {"inputs": {"a": {"select": "x"}, "Z": 2, "b": {"select": "y"}}}}
    layers = {"data": "all.h5"}, {"data": {"formula": "Z * a"}}, {"data": {"inputs": {"Z": 3}}}
    for layer in layers:
        general = merge(general, layer)
    data = DataSettings.parse(general).data
    assert data.used["Z"] == 3 and [(s.path, s.select) for s in data.files] == [(["all.h5"], "x")]
    assert merge({"data": data.model_dump(exclude_none=True)}, {"data": "c.txt"})["data"] == {
        "path": "c.txt"
    }
