"""The program in simulation/, on tiny lattices, against symmetries and exact values."""

import itertools
import os
import shutil
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import unitary_group

from simulation import compiled, gluons, photons, produce, quarks

pytestmark = [
    pytest.mark.skipif(not shutil.which(os.environ.get("CXX", "g++")), reason="needs g++"),
    pytest.mark.xdist_group("simulation"),
]

T, L, KAPPA = 6, 4, 0.12
SITES = (T, L, L, L)
PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
GAMMA = [np.kron(PAULI[0], np.eye(2)), *(np.kron(PAULI[1], sigma) for sigma in PAULI)]


def to_complex(field):
    """As [chain, t, x, y, z, ...]."""
    return np.moveaxis(field[..., 0, :] + 1j * field[..., 1, :].astype(float), -1, 0)


def to_field(values):
    field = compiled.zeros(*values.shape[1:])
    values = np.moveaxis(values, 0, -1)
    field[..., 0, :], field[..., 1, :] = values.real, values.imag
    return field


def thermalised(beta, steps):
    links = gluons.unit_links(T, L)
    for step in range(steps):
        gluons.update(links, beta, seed=1, step=step)
    return links


def photon(random):
    return np.stack([photons.draw(T, L, random) for _ in range(compiled.CHAINS)], axis=-1)


def meson(links, angles, sources):
    first, second = (
        quarks.solve(quarks.links_of_quark(links, angle), KAPPA, source)[0]
        for angle, source in zip(angles, sources, strict=True)
    )
    return first, second, quarks.pseudoscalar(first, second, KAPPA, 0)


def test_the_links_stay_in_su3_and_overrelaxation_keeps_the_action():
    links = thermalised(6.0, 5)
    before, plaquette = to_complex(links), gluons.plaquette(links)
    compiled.call("overrelaxation_sweep", links)
    after = to_complex(links)
    assert np.abs(after @ after.conj().swapaxes(-1, -2) - np.eye(3)).max() < 1e-6
    assert np.abs(np.linalg.det(after) - 1).max() < 2e-6
    assert np.abs(after - before).mean() > 0.1
    assert gluons.plaquette(links) == pytest.approx(plaquette, abs=1e-6)


def test_the_plaquette_at_strong_coupling_is_that_of_one_plaquette():
    # Up to the cube's 4u⁵ = 2e-4, it is an integral over the eigenvalues of one SU(3) matrix.
    beta = 2.0
    a, b = np.meshgrid(*2 * [np.linspace(0, 2 * np.pi, 64, endpoint=False)])
    angles = [a, b, -a - b]
    haar = np.prod([np.sin((x - y) / 2) ** 2 for x, y in itertools.combinations(angles, 2)], 0)
    trace = sum(map(np.cos, angles)) / 3
    exact = np.average(trace, weights=haar * np.exp(beta * trace))
    links, history = thermalised(beta, 5), []
    for step in range(5, 25):
        gluons.update(links, beta, seed=1, step=step)
        history.append(gluons.plaquette(links))
    chains = np.mean(history, axis=0)
    error = chains.std(ddof=1) / np.sqrt(len(chains))
    assert error < 5e-4
    assert abs(chains.mean() - exact - 4 * exact**5) < 3 * error


def test_su3_gauge_invariance():
    random = np.random.default_rng(1)
    links, field = thermalised(6.0, 5), photon(random)
    g = unitary_group.rvs(3, T * L**3, random_state=random).reshape(*SITES, 3, 3)
    g /= np.linalg.det(g)[..., None, None] ** (1 / 3)
    ahead = np.stack([np.roll(g, -1, mu) for mu in range(4)], axis=-3)
    rotated = to_field(g[..., None, :, :] @ to_complex(links) @ ahead.conj().swapaxes(-1, -2))
    source = quarks.wall(links, 0, random)
    rotated_source = to_field(to_complex(source) @ g.swapaxes(-1, -2))
    angles = [2 / 3 * field, -1 / 3 * field]
    expected = meson(links, angles, [source] * 2)[2]
    assert meson(rotated, angles, [rotated_source] * 2)[2] == pytest.approx(expected, rel=1e-5)
    assert gluons.plaquette(rotated) == pytest.approx(gluons.plaquette(links), abs=1e-6)


def test_u1_gauge_covariance_leaves_only_the_neutral_meson_invariant():
    random = np.random.default_rng(2)
    links, field = thermalised(6.0, 5), photon(random)
    source = quarks.wall(links, 0, random)
    function = 3 * random.standard_normal(SITES)
    gradient = np.stack([np.roll(function, -1, mu) - function for mu in range(4)], axis=-1)

    for charges, invariant in [((-1 / 3, -1 / 3), True), ((-1 / 3, 2 / 3), False)]:
        phases = [np.exp(1j * q * function)[..., None, None] for q in charges]
        *before, expected = meson(links, [q * field for q in charges], [source] * 2)
        *after, found = meson(
            links,
            [q * (field - gradient[..., None]) for q in charges],
            [to_field(phase * to_complex(source)) for phase in phases],
        )
        for phase, old, new in zip(phases, before, after, strict=True):
            assert np.abs(to_complex(new) - phase * to_complex(old)).max() < 1e-5
        assert np.allclose(found, expected, rtol=1e-5, atol=0) == invariant


def test_the_free_propagator_and_pion_are_their_momentum_sums():
    # A constant photon field shifts the momenta, which fixes the sign of the charge too.
    shift = np.array([0.0, 0.3, -0.1, 0.2])
    grids = [2 * np.pi * (np.arange(n) + (mu == 0) / 2) / n for mu, n in enumerate(SITES)]
    p = np.stack(np.meshgrid(*grids, indexing="ij"), axis=-1).reshape(-1, 4)
    mass = 1 / (2 * KAPPA) - np.cos(p + shift).sum(axis=1)
    slash = np.einsum("pm,mab->pab", np.sin(p + shift), GAMMA)
    in_momentum = np.linalg.inv(mass[:, None, None] * np.eye(4) + 1j * slash)
    x = np.indices(SITES).reshape(4, -1).T
    exact = np.einsum("xp,pab->xab", np.exp(1j * x @ p.T), in_momentum) / len(p)
    exact = exact.reshape(*SITES, 4, 4)

    # Chain 3s + c has its point source in spin s and colour c.
    source = np.zeros((compiled.CHAINS, *SITES, 4, 3), complex)
    for chain in range(compiled.CHAINS):
        source[chain, 0, 0, 0, 0, chain // 3 % 4, chain % 3] = 1
    angle = np.broadcast_to(shift[:, None], (*SITES, 4, compiled.CHAINS))
    solution, _, pion = meson(gluons.unit_links(T, L), [angle] * 2, [to_field(source)] * 2)
    found = 2 * KAPPA * to_complex(solution)[:12].reshape(4, 3, *SITES, 4, 3)
    assert np.abs(found - np.einsum("txyzas,cd->sctxyzad", exact, np.eye(3))).max() < 1e-7
    expected = 3 * (np.abs(exact) ** 2).reshape(T, -1).sum(axis=1)
    assert L**3 * pion[:12].sum(axis=0) == pytest.approx(expected, rel=1e-5)

    # The noisy wall has the same mean.
    links, random = gluons.unit_links(T, L), np.random.default_rng(3)
    walls = meson(links, [angle] * 2, [quarks.wall(links, 0, random)] * 2)[2]
    error = walls.std(axis=0, ddof=1) / np.sqrt(len(walls))
    assert np.all(np.abs(walls.mean(axis=0) - expected) < 4 * error)


def test_the_photon_has_its_exact_action_in_coulomb_gauge_without_spatial_zero_modes():
    random = np.random.default_rng(4)
    fields = np.array([photons.draw(T, L, random) for _ in range(1000)])

    def derivative(mu, nu):
        return np.roll(fields[..., nu], -1, 1 + mu) - fields[..., nu]

    planes = itertools.combinations(range(4), 2)
    squares = np.mean([(derivative(m, n) - derivative(n, m)) ** 2 for m, n in planes], axis=0)
    draws = squares.mean(axis=(1, 2, 3, 4))
    error = draws.std(ddof=1) / np.sqrt(len(draws))
    # Equipartition: three modes for each of the T(L³ − 1) momenta share six plaquettes a site.
    assert abs(draws.mean() - (1 - L**-3) / 2) < 3 * error
    assert abs(draws.mean() - 1 / 2) > 6 * error
    divergence = sum(fields[..., i] - np.roll(fields[..., i], 1, 1 + i) for i in (1, 2, 3))
    assert np.abs(divergence).max() < 1e-13
    assert np.abs(fields.sum(axis=(2, 3, 4))).max() < 1e-12


def test_a_resumed_run_gives_the_same_numbers(tmp_path):
    run = produce.Parameters(T, L, kappa=KAPPA, separation=2, first_step=4, last_step=6)
    produce.produce(run, tmp_path / "whole")
    produce.produce(replace(run, last_step=4), tmp_path / "resumed")
    produce.produce(run, tmp_path / "resumed")
    for name in ("step-0004.npz", "step-0006.npz"):
        whole, resumed = (np.load(tmp_path / folder / name) for folder in ("whole", "resumed"))
        for key in ("plaquette", *produce.MESONS):
            assert np.array_equal(whole[key], resumed[key])
            assert len(np.unique(whole[key], axis=0)) == compiled.CHAINS
