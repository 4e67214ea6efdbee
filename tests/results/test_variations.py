"""Variations of the settings: their shifts, their errors, their cache and their way to a limit."""

import numpy as np
import pytest
from support import codes, measurements, run_config, table, three_spacings

import hlt

KEYS = {"boundary": "periodic", "energies": [0.3, 0.55], "sigma": 0.15, "e0": 0.25}
LATE = {"late": {"times": [3, "end"]}}


@pytest.mark.parametrize("recipe", ["paper", "calibrated"])
def test_no_change_gives_no_shift_and_a_change_that_of_two_runs(recipe):
    changes = LATE | {
        "same": {"e0": 0.25},
        "none": {},
        "binned": {"bin": 2},
        "other": {"recipe": "bayes"},
    }
    found = hlt.reconstruct(measurements(), **KEYS, recipe=recipe, variations=changes)
    assert not found.variations["same"].any() and not found.variations["none"].any()
    for name in ("late", "binned", "other"):
        alone = hlt.reconstruct(measurements(), **KEYS | {"recipe": recipe} | changes[name])
        np.testing.assert_allclose(found.variations[name][0], alone.rho - found.rho, 1e-9, 1e-14)
    assert "variations" not in found.budget


@pytest.mark.parametrize("changes", [{"times": [3, 16]}, {"skip": 100}, {"e0": 0.1}])
@pytest.mark.slow
def test_the_error_of_a_shift_is_its_scatter_over_seeds(changes):
    found = [
        hlt.reconstruct(measurements(count=400, seed=k), **KEYS, variations={"v": changes})
        for k in range(100)
    ]
    shifts, errors = np.swapaxes([own.variations["v"] for own in found], 0, 1)
    np.testing.assert_allclose(shifts.std(axis=0, ddof=1), errors.mean(axis=0), rtol=0.2)


@pytest.mark.parametrize("recipe", ["bayes", "calibrated"])
@pytest.mark.slow
def test_an_integral_is_varied_as_in_two_runs_and_the_workflow_agrees(tmp_path, recipe):
    np.save(tmp_path / "c.npy", rows := measurements())
    changes = LATE | {"same": {}, "low": {"e0": 0.1}, "z": {"factor": 1.02}}
    plain = KEYS | {"lattice_spacing": "0.09 fm", "recipe": recipe}
    keys = plain | {"variations": changes, "variations_in_budget": ["low", "z"]}
    found = hlt.integrate(rows, "g-2-long", **keys)
    for name, own in changes.items():
        shift = hlt.integrate(rows, "g-2-long", **plain | own).value - found.value
        assert found.variations[name][0] == pytest.approx(shift, rel=1e-9, abs=0)
    assert found.variations["z"][1] == pytest.approx(0.02 * found.stat, rel=0.1, abs=0)
    size = np.hypot(found.variations["low"][0], found.variations["z"][0])
    assert found.budget["variations"] == pytest.approx(size, abs=0, rel=1e-9)
    assert found.warnings == []

    keys |= {"data": "c.npy", "figures": "none", "integrals": ["g-2", "g-2-long"]}
    run_config(tmp_path, ensembles={"a": keys})
    stored = table(tmp_path / "results/a/integrals.csv")
    np.testing.assert_allclose(
        [stored[name][1] for name in ("shift_late", "shift_error_late", "variations")],
        [*found.variations["late"], size],
        rtol=1e-6,
    )


def test_multiples_of_m0_keep_their_place():
    keys = KEYS | {"energies": ["1 m0", "2 m0"], "sigma": "0.5 m0"}
    found = hlt.reconstruct(
        measurements(), **keys, variations={"early": {"mass": {"window": [2, 5]}}}
    )
    assert not found.variations["early"].any()


def test_a_variation_that_is_refused_costs_only_itself():
    changes = LATE | {"high": {"e0": 0.5}}
    found = hlt.reconstruct(measurements(), **KEYS, variations=changes, variations_in_budget=True)
    assert list(found.variations) == ["late"]
    assert codes(found)[:2] == ["variation-refused", "variation-missing"]
    assert "Variation `high`" in found.warnings[0]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"variations": {"a": {"tims": [2, 9]}}}, "variation 'a': Unknown key 'tims'.*'times'"),
        ({"variations": {"a": {"bounds": True}}}, "does not change the density"),
        ({"variations": {"../a": {}}}, "not allowed"),
        ({"variations": LATE, "variations_in_budget": ["lat"]}, "Did you mean 'late'"),
        ({"stated_errors": {"a": "-1%"}}, "cannot be negative"),
    ],
)
def test_faults_are_named(keys, message):
    with pytest.raises(hlt.HltError, match=message):
        hlt.reconstruct(measurements(), **KEYS, **keys)


def test_shifts_and_stated_errors_go_through_a_limit():
    def limit(**keys):
        return hlt.compare(
            "continuum", list(three_spacings(**keys)), units="physical", dimension=0, models="line"
        )

    plain, changed = limit(), limit(factor=1.02)
    found = limit(
        variations={"z": {"factor": 1.02}}, variations_in_budget=True, stated_errors={"own": "3%"}
    )
    np.testing.assert_allclose(found.budget["variations"], changed.rho - plain.rho, rtol=1e-6)
    np.testing.assert_allclose(found.budget["stated"], 0.03 * found.rho)
    np.testing.assert_allclose(np.linalg.norm(list(found.budget.values()), axis=0), found.total)


@pytest.mark.slow
def test_the_workflow_caches_each_variation_and_says_what_a_change_redoes(tmp_path):
    for name, seed in (("c", 0), ("d", 1)):
        np.save(tmp_path / f"{name}.npy", measurements(seed=seed))
    changes = LATE | {"other": {"data": "d.npy"}, "narrow": {"sigma": 0.12}}
    own = KEYS | {"data": "c.npy", "figures": "none", "variations": changes, "recipe": "bayes"}
    run_config(tmp_path, ensembles={"a": own})
    folder = tmp_path / "results/a"
    stored = table(folder / "variations.csv")
    assert list(stored) == ["variation", "energy", "sigma", "recipe", "shift", "error"]
    in_memory = hlt.reconstruct(measurements(), **KEYS, recipe="bayes", variations=LATE)
    np.testing.assert_allclose(
        [stored["shift"][:2], stored["error"][:2]], in_memory.variations["late"], 1e-9
    )
    other = hlt.reconstruct(measurements(seed=1), **KEYS, recipe="bayes")
    np.testing.assert_allclose(stored["shift"][2:4], other.rho - in_memory.rho, 1e-9)

    before = {path: path.stat().st_mtime_ns for path in folder.rglob("*.h5")}
    changes["late"] = {"times": [2, "end"]}
    said = run_config(tmp_path, "-n", ensembles={"a": own}).stdout
    assert "a: `variations.late.times`: [3, end] → [2, end]. " in said
    assert "That redoes variation-late, combine" in said
    run_config(tmp_path)
    remade = {path.name for path, time in before.items() if path.stat().st_mtime_ns != time}
    assert remade == {"late.h5", "spectrum.h5"}
