"""Known states and borrowed levels: values, errors, correlations, and refusals."""

import numpy as np
import pytest
import vectors
from support import (
    PEAKS,
    basis,
    codes,
    measurements,
    run_config,
    smeared,
    steps,
    table,
)

import hlt

ROWS, ENERGIES = measurements(count=300), np.array([0.3, 0.5, 0.8])
KEYS = {"boundary": "periodic", "energies": ENERGIES.tolist(), "sigma": 0.2}
KNOWN = {"known": {"states": [["0.3000(3)", "1.000(3)"]]}, "e0": 0.6}
T = np.arange(32)


def test_every_recipe_and_the_bounds_add_the_states_back():
    recipes = ["calibrated", "bayes", "stability", "eigenspace", "paper", "backus-gilbert"]
    found = hlt.reconstruct_all(ROWS, **KEYS, **KNOWN, recipe=recipes, bounds=True, factor=2)
    truth = 2 * smeared(PEAKS, ENERGIES, 0.2)
    for result in found[:-1]:
        is_inside = np.abs(result.rho - truth) < 3 * result.total
        # The errors of the other recipes hold only where the known state decides.
        assert is_inside.all() if result.recipe in recipes[:2] else is_inside[0], result
        assert result.total[0] < 0.03 * truth[0], result
        assert result.budget["known"][0] > 0
    best, built = found[0], found[-1]
    assert ((best.lower < truth) & (truth < best.upper)).all()
    assert ((best.intervals[2] < best.rho) & (best.rho < best.intervals[3])).all()
    assert (best.intervals[1] - best.intervals[0] < 2.2 * best.total).all()
    folded = (ROWS + ROWS[:, -T]).mean(axis=0)
    assert built.rho == pytest.approx(built.coefficients @ folded[built.times], 1e-6)
    plain = hlt.reconstruct(ROWS, **KEYS, recipe="calibrated", factor=2)
    assert best.total[0] < 0.5 * plain.total[0]


@pytest.mark.parametrize(
    "keys",
    [{"kernel": "step"}, {"weight": -2}, {"remove_constant": True}, {"boundary": "thermal"}],
    ids=str,
)
def test_the_error_of_a_state_is_the_change_when_it_moves(keys):
    keys = KEYS | keys
    rows = measurements(count=300, boundary=keys["boundary"]) + 0.1 * ("remove_constant" in keys)

    def result(energy, weight):
        states = {"states": [[f"{energy} ± 1e-5", f"{weight} ± 1e-4"]]}
        return hlt.reconstruct(rows, **keys, known=states, e0=0.6, lambda_=0.01)

    central = result(0.3, 1)
    shifts = [moved.rho - central.rho for moved in (result(0.30001, 1), result(0.3, 1.0001))]
    assert central.budget["known"] == pytest.approx(np.hypot(*shifts), 0.02)
    if "boundary" in keys and len(keys) == len(KEYS):
        assert central.rho[0] == pytest.approx(smeared(PEAKS, 0.3, 0.2), 0.05)


def test_data_that_know_a_state_better_than_it_was_stated_keep_their_precision():
    rough = {"known": {"states": [["0.303(6)", "1.05(10)"]]}, "e0": 0.6}
    found = hlt.reconstruct(ROWS, **KEYS, **rough, recipe="calibrated")
    truth = smeared(PEAKS, ENERGIES, 0.2)
    assert (np.abs(found.rho - truth) < 3 * found.total).all() and found.total[0] < 0.015 * truth[0]


@pytest.mark.parametrize(
    ("state", "e0", "cause"),
    [
        (["0.3000(3)", "1.200(3)"], 0.6, "more than it holds"),
        (["0.3000(3)", "0.800(3)"], 0.6, "Weight remains below"),
        (["0.3000(3)", "1.000(3)"], 0.9, "`e0` is too high"),
        (["0.700(1)", "0.80(1)"], None, "a lower state is missing"),
    ],
)
def test_states_that_the_correlator_contradicts_are_refused(state, e0, cause):
    with pytest.raises(hlt.HltError, match=f"contradicts the states.*{cause}"):
        hlt.reconstruct(ROWS, **KEYS, known={"states": [state]}, e0=e0)


def test_two_known_levels_narrow_the_long_window():
    case = vectors.draw(rng := np.random.default_rng(0), vectors.two_pions)
    found = hlt.integrate(case.rows, "g-2-long", **case.with_two_levels(rng))
    plain, truth = hlt.integrate(case.rows, "g-2-long", **case.settings), case.truth(1.0)
    assert abs(found.value - truth) < 3 * found.total < 1.5 * plain.total
    assert abs(found.improved_bounding[0] - truth) < 3 * found.improved_bounding[1]
    assert found.improved_bounding[1] < found.bounding[1] and plain.improved_bounding is None


def ensemble(seed, count=200):
    """A clean correlator of one state, and one of three whose lowest fluctuates with that."""
    rng = np.random.default_rng(seed)
    mass, weight = 0.3 + 0.01 * rng.normal(size=(count, 1)), 1 + 0.1 * rng.normal(size=(count, 1))
    lowest = basis("periodic", T, 0.3, 32) * weight
    lowest = (
        lowest
        + (mass - 0.3) * (basis("periodic", T, 0.3001, 32) - basis("periodic", T, 0.3, 32)) / 1e-4
    )
    clean = lowest * (1 + 1e-3 * rng.normal(size=lowest.shape))
    return clean, lowest + measurements(PEAKS[1:], count=count, noise=0.01, seed=seed + 1000)


@pytest.mark.slow
def test_levels_of_the_same_configurations_stay_correlated_with_the_data():
    """The reference is the scatter over ensembles, of a result in which much cancels."""
    keys = KEYS | {"e0": 0.6, "lambda_": 0.1, "gauge_ensemble": "A", "on_misfit": "warn"}
    values, errors = [], []
    for clean, whole in map(ensemble, range(30)):
        fitted = hlt.levels(clean, boundary="periodic", bin=2, gauge_ensemble="A")
        found = hlt.reconstruct(whole, **keys, known={"of": fitted})
        values.append(found.rho)
        errors.append(np.hypot(found.stat, found.budget["known"]))
    ratios = np.std(values, axis=0, ddof=1) / np.mean(errors, axis=0)
    assert 0.6 < ratios[0] < 1.3 and (ratios < 1.3).all()
    apart = hlt.reconstruct(whole, **keys | {"gauge_ensemble": "B"}, known={"of": fitted})
    assert np.hypot(apart.stat, apart.budget["known"])[1] > 1.5 * errors[-1][1]
    twice = hlt.compare("sum", [found, hlt.reconstruct(clean, **keys | {"e0": 0.2})])
    assert twice.stat[0] == pytest.approx(2 * found.stat[0], 0.15)


def test_a_fitted_mass_in_a_formula_cancels_the_fluctuations_that_it_shares():
    clean, _ = ensemble(1, 1200)
    fitted = hlt.levels(clean, boundary="periodic", mass={"window": [2, 6]})
    keys = {"mass": {"window": [2, 6]}, "corrections": {"volume": {"energy-0": "0.01(1)"}}}
    corrected = hlt.levels(clean, boundary="periodic", **keys)
    assert corrected.energy[0] == pytest.approx(fitted.energy[0] + 0.01)
    data = {"formula": "C / C(1) * exp((M - 0.3) * t)", "inputs": {"C": clean[:, :8]}}

    def error(mass, **keys):
        data["inputs"]["M"] = mass
        run = steps(data, boundary="open", **keys)
        shifts = np.vstack([np.zeros(8), *run["ingest"].shifts.values()])
        return np.hypot(run["ingest"].element.error, np.linalg.norm(shifts, axis=0))[7]

    fixed, scale = error(0.3), np.exp(-0.3 * 6) * fitted.error[0]
    assert fixed == pytest.approx(6 * scale, 0.15)
    assert error({"of": fitted}) < 0.4 * fixed
    assert error(f"0.3 ± {fitted.error[0]}") == pytest.approx(np.hypot(fixed, 7 * scale), 0.05)
    assert error({"of": corrected}) == error({"of": fitted})
    few = hlt.reconstruct(ensemble(1)[1][:150], **KEYS, known={"of": fitted})
    assert "unknown-correlation" in codes(few)


@pytest.mark.slow
def test_the_workflow_borrows_as_the_library_does_and_follows_the_lender(tmp_path):
    clean, whole = ensemble(2)
    np.savetxt(tmp_path / "clean.txt", clean)
    np.savetxt(tmp_path / "whole.txt", whole)
    defaults = KEYS | {"figures": "none", "gauge_ensemble": "A", "bin": 2, "bootstrap": {"seed": 1}}
    known = {
        "known": {"of": "clean"},
        "e0": 0.6,
        "variations": {"plain": {"known": None, "e0": 0.2}},
    }
    formula = {"inputs": {"C": "whole.txt", "M": {"of": "clean"}}, "formula": "C * 1.00(1) * M"}
    ensembles = {"whole": {"data": "whole.txt"} | known, "scaled": {"data": formula, "e0": 0.2}}
    ensembles["clean"] = {"data": "clean.txt"}
    content = {"defaults": defaults, "ensembles": ensembles}
    run_config(tmp_path, **content, comparisons={"both": {"kind": "sum", "of": ["whole", "clean"]}})
    defaults = {key: value for key, value in defaults.items() if key != "figures"}
    fitted = hlt.levels(clean, **defaults)
    found = hlt.reconstruct(whole, **defaults, known={"of": fitted}, e0=0.6)
    formula = formula | {"inputs": {"C": whole, "M": {"of": fitted}}}
    both = hlt.compare("sum", [found, hlt.reconstruct(clean, **defaults)])
    expected = {"whole": found, "scaled": hlt.reconstruct(formula, **defaults, e0=0.2)}
    for name, result in (expected | {"comparisons/both": both}).items():
        stored = hlt.load(tmp_path / "results" / name)
        assert stored.rho == pytest.approx(result.rho, 1e-6)
        assert stored.total == pytest.approx(result.total, 1e-4)
    assert table(tmp_path / "results/whole/budget.csv")["known"][0] > 0
    np.savetxt(tmp_path / "clean.txt", 1.5 * clean)
    assert "contradicts the states" in run_config(tmp_path, check=False).stderr
    ensembles["clean"]["known"] = {"of": "whole"}
    assert "in a circle" in run_config(tmp_path, **content, check=False).stderr
