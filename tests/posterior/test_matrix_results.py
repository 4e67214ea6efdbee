"""What a whole matrix gives: the posterior and the bounds, against known spectra."""

import functools

import numpy as np
import pytest
from formats import as_matrix_corr
from matrices import KNOWN, Truth, known, measured, with_parallel_states, with_varying_size
from scipy import stats
from support import basis, codes, gaussian, run_config, steps, table, unchecked

import hlt
from hlt.bounds.matrix import MatrixProgram
from hlt.montecarlo.entry_noise import weighted
from hlt.montecarlo.samples import Configurations, Samples
from hlt.posterior.hamiltonian import SHARP, Target, run_trajectories
from hlt.posterior.prior import Grid

ROWS = known()
ENERGIES = np.linspace(0.3, 1.1, 5)
BASE = {"boundary": "periodic", "energies": ENERGIES, "sigma": 0.15}
CALIBRATED = BASE | {"recipe": "calibrated"}


@functools.cache
def alone():
    return hlt.reconstruct(ROWS[:, :, 0, 0], **CALIBRATED, bounds=True)


def test_the_sampler_agrees_with_draws_from_the_prior_that_are_reweighted():
    grid, rng = Grid.between(0.3, 2.0, 5), np.random.default_rng(0)
    functions = np.exp(-np.outer(grid.energies, [1, 3]))
    tabulated, last = grid.tabulate(functions, functions[:, 0]), grid.points - 1
    design = np.diag([1.5, 5] * 3)
    data = design @ [1.0, 0.3, -0.6, -0.1, 0.8, 0.1]
    target = Target(tabulated, design, data, np.array([0.3 / grid.step, 2, 1, 1, 1]))
    start = np.tile([last / 2, 0, 0.5, 0.5, 0.5], (3, 1))
    _, residuals, _ = run_trajectories(target, start, 0.03, 40, 30_000, False, 1)

    shape, centre = (
        rng.uniform(-SHARP, 5, (10**6, 3)).clip(0),
        rng.integers(1, last + 1, (10**6, 3)),
    )
    lower, y = shape.astype(int), shape[..., None] % 1
    blend = y * y * (3 - 2 * y)
    parts = (1 - blend) * tabulated[lower, centre] + blend * tabulated[lower + 1, centre]
    # The first two parts share their vector.
    vectors = rng.standard_normal((10**6, 2, 2))[:, [0, 0, 1]]
    z = rng.standard_normal((10**6, 3, 1)).clip(0) * vectors
    models = np.einsum("dke,dkt->det", z[..., [0, 0, 1]] * z[..., [0, 1, 1]], parts).reshape(-1, 6)
    theirs = data - models @ design
    weights = stats.norm.pdf(theirs).prod(axis=1)
    for power in (1, 2):
        expected = np.average(theirs**power, 0, weights)
        np.testing.assert_allclose((residuals**power).mean(axis=0), expected, atol=0.04)


@pytest.mark.parametrize("element", [(0, 0), (1, 2)])
def test_a_matrix_holds_the_truth_with_smaller_errors(element):
    found = hlt.reconstruct(ROWS, **CALIBRATED, element=element, bounds=True)
    exact = KNOWN.smeared(ENERGIES, 0.15, element)
    assert (np.abs(found.rho - exact) < 3 * found.total).all() and not found.warnings
    assert ((found.lower < exact) & (exact < found.upper)).all()
    folded = (ROWS + np.roll(ROWS[:, ::-1], 1, axis=1))[:, found.times] / 2
    series = np.einsum("ntij,etij->ne", folded, found.coefficients)
    np.testing.assert_allclose(series.mean(axis=0), found.rho, rtol=1e-6)
    np.testing.assert_allclose(stats.sem(series), found.stat, rtol=0.1)
    if element == (0, 0):
        assert np.median(alone().total / found.total) > 1.5
        assert np.median((alone().upper - alone().lower) / (found.upper - found.lower)) > 1.1
    else:
        assert found.rho[2] < -3 * found.total[2] and found.intervals[1, 2] < 0


@pytest.mark.parametrize("number", [20, 28])
def test_two_states_with_parallel_overlaps_are_not_taken_for_a_bump_with_tiny_errors(number):
    """Unless parts share their vectors, these two are 387 and 9 errors off."""
    truth, rows, settings = with_parallel_states(np.random.default_rng([77, number]), 0.0)
    found = hlt.reconstruct(rows, **CALIBRATED | settings)
    exact = truth.smeared(settings["energies"], settings["sigma"])
    assert (np.abs(found.rho - exact) < 4 * found.total).all()


def test_skewed_noise_neither_biases_a_fit_to_many_entries_nor_shrinks_its_error():
    """The fit is of the overall size, whose true value is 1."""
    rng, pulls = np.random.default_rng(0), []
    exact = np.exp(-0.3 * np.arange(16))[:, None] * [1, 0.5, 0.8, -0.3, 0.2, 0.9]
    for _ in range(25):
        rows = with_varying_size(exact.ravel() * rng.normal(1, 0.01, (100, exact.size)), 0.3, rng)
        noise = weighted(unchecked(rows, boundary="open").samples, 16)
        model = noise.whitening @ exact.ravel()
        pulls.append(model @ (noise.data - model) / np.linalg.norm(noise.held_out @ model))
    assert abs(np.mean(pulls)) < 3 / np.sqrt(25) and 0.6 < np.std(pulls) < 1.4


@pytest.mark.parametrize("count", [25, 100])
def test_each_measurement_moves_a_fit_to_many_entries_by_as_much_as_it_really_scatters(count):
    """The fit is of the ground state's weight, beside those of the other states."""
    rows = known(30 * count, "open", 12).reshape(30, count, 12, 9)[..., [0, 1, 2, 4, 5, 8]]
    overlaps = np.einsum("ni,nj->ijn", *[KNOWN.overlaps] * 2)[np.triu_indices(3)]
    states = (np.exp(-np.outer(range(12), KNOWN.energies))[:, None] * overlaps).reshape(72, -1)
    misses, errors = [], []
    for chain in rows.reshape(30, count, -1):
        noise = weighted(Samples(chain, Configurations(np.arange(count), count)), 12)
        response = np.linalg.pinv(noise.whitening @ states)[0]
        misses.append(response @ noise.data - 1)
        errors.append(stats.sem(series := chain @ noise.influence.T @ response))
        assert series.mean() == pytest.approx(response @ noise.whitening @ chain.mean(axis=0))
    assert 1 / 1.5 < np.linalg.norm(misses) / np.linalg.norm(errors) < 1.5


def test_a_result_from_a_matrix_stays_correlated_with_its_data():
    corr = as_matrix_corr(ROWS[:100])
    paper, found = hlt.reconstruct_all(corr, **BASE, recipe=["paper", "calibrated"])
    folded = (np.array(corr.content)[found.times] + np.array(corr.content)[-found.times]) / 2
    rest = found.to_pyerrors(systematic=False)[1] - (found.coefficients[1] * folded).sum()
    change = found.to_pyerrors(systematic=False)[0] - paper.to_pyerrors(systematic=False)[0]
    rest.gamma_method(), change.gamma_method(S=0)
    assert rest.dvalue < 1e-8 * found.stat[1]
    assert (found.samples - paper.samples)[:, 0].std() == pytest.approx(change.dvalue, rel=0.1)
    own = [item.to_gvar(systematic=False)[0] for item in (found, paper)]
    assert (own[0] - own[1]).sdev == pytest.approx(change.dvalue, rel=0.1)


@pytest.mark.parametrize("element", [(0, 0), (0, 1)])
def test_the_bounds_hold_between_the_points_of_their_grid(element):
    (job,) = steps(ROWS, **BASE | {"element": element})["jobs"]
    program = MatrixProgram.for_job(job, 0.95)
    energies = job.measure.e0 + np.r_[np.linspace(0, 3, 20_001), np.geomspace(3, 60, 2000)]
    functions = basis("periodic", np.array(program.block.times)[:, None], energies, 32)
    outer = np.zeros((3, 3))
    outer[element] = 1
    for sign in (1, -1):
        for centre, h in zip(ENERGIES, program.verified(sign), strict=True):
            matrices = np.tensordot(h.reshape(len(functions), -1), program.block.entries, 1)
            kernel = sign * gaussian(energies, centre, 0.15)[:, None, None] * (outer + outer.T) / 2
            margin = (np.tensordot(functions.T, matrices, 1) - kernel) / functions[0, :, None, None]
            assert np.linalg.eigvalsh(margin).min() > -1e-10


def test_a_matrix_that_is_not_positive_leaves_the_element():
    rows = ROWS * [[1, 2, 1], [2, 1, 1], [1, 1, 1]]
    with pytest.warns(hlt.HltWarning, match="It is not positive: at t = "):
        found = hlt.reconstruct(rows, **CALIBRATED, bounds=True)
    assert "element-alone" in codes(found)
    np.testing.assert_allclose(found.rho, alone().rho, atol=0.5 * alone().total.max())
    np.testing.assert_allclose(found.upper, alone().upper, rtol=1e-3)
    signed = hlt.reconstruct(rows, **CALIBRATED, element=[0, 1])
    assert codes(signed)[0] == "element-alone"
    truth = 2 * KNOWN.smeared(signed.energy, signed.sigma, (0, 1))
    assert (np.abs(signed.rho - truth) < 3 * signed.total).all()


@pytest.mark.parametrize("mixing", [[[1, 0, 1], [0, 1, 1]], [[1, 2]]])
def test_dependent_operators_are_named_and_left_out(mixing):
    mixing = np.array(mixing)
    rows = mixing.T @ ROWS[:, :, : len(mixing), : len(mixing)] @ mixing
    with pytest.warns(hlt.HltWarning, match=f"nearly dependent.* only {len(mixing)} of"):
        found = hlt.reconstruct(rows, **CALIBRATED)
    assert (np.abs(found.rho - KNOWN.smeared(ENERGIES, 0.15)) < 3 * found.total).all()
    assert found.coefficients.ndim == 2 * len(mixing)


def test_a_level_that_the_element_misses_lowers_e0():
    truth = Truth(KNOWN.energies, KNOWN.overlaps * np.where(np.eye(5, 3) * [1, 0, 0], 0, 1))
    rows = measured(truth, "periodic", 32, 300, np.random.default_rng(0))
    found = hlt.reconstruct(rows, **BASE)
    assert abs(found.mass - 0.3) < 3 * found.mass_error < 0.01 and found.e0 < 0.3
    with pytest.raises(hlt.HltError, match="above the matrix's lowest level"):
        hlt.reconstruct(rows, **BASE, e0=0.5, mass={"window": [4, 7]}, times=[1, 7])


@pytest.mark.slow
def test_the_workflow_takes_matrices_through_to_levels_and_sums(tmp_path):
    np.save(tmp_path / "m.npy", ROWS[:, :, :2, :2])
    np.savetxt(tmp_path / "one.txt", ROWS[:, :, 0, 0])
    defaults = BASE | {"energies": ENERGIES.tolist(), "levels": True, "lattice_spacing": "0.1 fm"}
    ensembles = {
        "matrix": {"data": "m.npy", "recipe": "calibrated", "sigma": [0.15, 0.2, 0.25, 0.3]},
        "one": {"data": "one.txt", "figures": "none", "recipe": "calibrated", "levels": False},
    }
    ensembles["one"]["sigma"] = ensembles["matrix"]["sigma"]
    comparisons = {
        "change": {"kind": "sum", "of": ["matrix", "one"], "factors": [1, -1], "figures": "none"},
        "sharp": {"kind": "zero-width", "of": "matrix", "figures": "none"},
    }
    run_config(tmp_path, defaults=defaults, ensembles=ensembles, comparisons=comparisons)
    results = tmp_path / "results"
    levels = table(results / "matrix/levels.csv")
    assert abs(levels["energy"][0] - 0.3) < 3 * levels["error"][0]
    assert levels["energy_mev"][0] == pytest.approx(1973.27 * levels["energy"][0], rel=1e-5)
    assert abs(levels["overlap_1"][0] - 0.9) < 3 * levels["error_of_overlap_1"][0]
    assert "[MeV]" in (results / "matrix/levels.tex").read_text()
    assert "level, and its error" in (results / "matrix/figures/spectrum.csv").read_text()
    assert (results / "matrix/figures/levels.png").exists()
    assert "Levels: " in (results / "report.html").read_text()
    parts = [hlt.load(results / name, sigma=0.3) for name in ensembles]
    change = hlt.load(results / "comparisons/change", sigma=0.3)
    rows = (ROWS + np.roll(ROWS[:, ::-1], 1, axis=1))[:, 1:17, :2, :2] / 2
    series = (
        np.tensordot(rows, parts[0].coefficients[0], 3)
        - rows[:, :, 0, 0] @ parts[1].coefficients[0]
    )
    assert change.stat[0] == pytest.approx(stats.sem(series), rel=0.01)
