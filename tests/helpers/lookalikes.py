"""Synthetic files that are no correlator in time, or not the one that they seem to be.

Each function takes a random generator and a folder, and writes a file. It returns the arguments of
`hlt init`. benchmarks/diagnosis.py draws many, and the tests draw one of each.
"""

import re
import tempfile
from pathlib import Path

import h5py
import numpy as np
from click.testing import CliRunner
from damage import any_boundary, correlator, markov, noise, sound

from hlt.cli.main import main

NO_DECAY = "No reading explains|Little shows"
KINDS = {}
"""Each function has a pattern for the words that name its doubt."""


def doubted(pattern):
    def register(function):
        KINDS[function] = pattern
        return function

    return register


def save(folder, rows, form="%.10e", header=""):
    np.savetxt(folder / "c.txt", rows, form, header=header)
    return [folder / "c.txt"]


def with_noise(rng, mean, size=None):
    size = np.abs(mean) if size is None else size
    count = int(rng.integers(50, 400))
    return mean + 10 ** rng.uniform(-2.3, -1.2) * size * noise(rng, count, len(mean))


def lines_of_momenta(rng):
    """Return lines of `p t C`, with each momentum on each configuration."""
    case, count = sound(rng, count=40), int(rng.integers(2, 5))
    t = np.arange(extent := case.rows.shape[1])
    falls = np.exp(-rng.uniform(0.03, 0.1) * np.minimum(t, extent - t))
    blocks = [np.c_[p + 0 * t, t, row * falls**p] for row in case.rows for p in range(count)]
    return np.vstack(blocks)


@doubted("labels")
def momenta_in_columns(rng, folder):
    lines = lines_of_momenta(rng)
    table = np.c_[lines[:, 0], 0 * lines[:, :2], lines[:, 1:], 0 * lines[:, 0]]
    return save(folder, table)


@doubted("labels")
def momenta_within_each_slice(rng, folder):
    lines = lines_of_momenta(rng)
    lines = lines[np.argsort(lines[:, 1], kind="stable")]
    return save(folder, np.c_[0 * lines[:, 0], lines[:, 1], lines[:, 0], lines[:, 2], lines[:, 2]])


@doubted("several correlators|labels")
def momentum_in_place_of_the_configuration(rng, folder):
    return save(folder, lines_of_momenta(rng))


def frequencies(rng, offset):
    energies, weights = np.transpose(sound(rng, count=2).states)
    n = np.arange(rng.integers(16, 65))[:, None]
    return 2 * np.pi * (n + offset) / rng.uniform(10, 60), energies, weights


@doubted(f"as a power|{NO_DECAY}")
def boson_at_matsubara_frequencies(rng, folder):
    omega, energies, weights = frequencies(rng, 0)
    return save(folder, with_noise(rng, 2 * energies / (energies**2 + omega**2) @ weights))


@doubted(f"as a power|{NO_DECAY}")
def fermion_at_matsubara_frequencies(rng, folder):
    omega, energies, weights = frequencies(rng, 0.5)
    return save(folder, with_noise(rng, -omega / (energies**2 + omega**2) @ weights))


@doubted(f"as a power|{NO_DECAY}")
def fourier_transform_on_the_lattice(rng, folder):
    rows = sound(rng).rows
    return save(folder, np.fft.fft(rows).real)


@doubted("as a power")
def massless_field_against_the_distance(rng, folder):
    distance = np.arange(1, rng.integers(16, 49))
    return save(folder, with_noise(rng, distance ** -rng.uniform(1, 6)))


@doubted("no signal")
def zeros(rng, folder):
    return save(folder, 0 * sound(rng).rows)


@doubted("no signal")
def contact_term_alone(rng, folder):
    rows = sound(rng).rows
    return save(folder, rows * (np.arange(rows.shape[1]) == 0))


@doubted("no signal")
def noise_alone(rng, folder):
    return save(folder, noise(rng, int(rng.integers(50, 400)), int(rng.choice([24, 32, 48]))))


@doubted("no signal|an operator's values")
def values_of_an_operator(rng, folder):
    return save(folder, with_noise(rng, np.full(rng.choice([24, 32, 48]), rng.uniform(1, 10))))


@doubted(f"effective masses|{NO_DECAY}")
def effective_masses(rng, folder):
    rows = sound(rng, "open").rows[:, : rng.integers(12, 30)]
    return save(folder, np.log(rows[:, :-1] / rows[:, 1:]))


@doubted(NO_DECAY)
def logarithm_of_a_correlator(rng, folder):
    return save(folder, np.log(sound(rng, str(rng.choice(["open", "periodic"]))).rows))


@doubted(NO_DECAY)
def spectral_density(rng, folder):
    energy, (peaks, weights) = np.linspace(0, 2, 40)[:, None], np.transpose(sound(rng).states)
    density = np.exp(-((energy - peaks) ** 2) / (2 * rng.uniform(0.08, 0.2) ** 2)) @ weights
    return save(folder, with_noise(rng, density, density + 0.1))


@doubted(f"{NO_DECAY}|label|no signal")
def log_of_a_simulation(rng, folder):
    count, width = int(rng.integers(100, 1000)), int(rng.integers(6, 12))
    sizes = 10 ** rng.uniform(-2, 3, width)
    history = sizes * (rng.choice([0, 1, 1], width) + 0.02 * markov(rng, count, width, 2))
    return save(folder, np.c_[np.arange(count), history])


@doubted(NO_DECAY)
def gradient_flow(rng, folder):
    flow = np.arange(1, rng.integers(20, 60)) * rng.uniform(0.05, 0.2)
    return save(folder, with_noise(rng, 0.1 * flow**2 / (0.3 + flow**2) + 0.04 * flow))


@doubted(f"{NO_DECAY}|ratios")
def three_point_function(rng, folder):
    t, gap = np.arange(end := rng.integers(10, 24)), rng.uniform(0.3, 0.7)
    excited = rng.uniform(-0.5, 0.5, 2) @ np.exp(-gap * np.array([t, end - 1 - t]))
    return save(folder, with_noise(rng, (1 + excited) * np.exp(-rng.uniform(0, 0.05) * t)))


@doubted("covariance matrix")
def covariance_matrix(rng, folder):
    return save(folder, np.cov(any_boundary(rng).rows.T))


@doubted(NO_DECAY)
def slices_in_the_order_of_text(rng, folder):
    rows = any_boundary(rng).rows
    return save(folder, rows[:, sorted(range(rows.shape[1]), key=str)])


def channels(rng):
    case = sound(rng)
    extent = case.rows.shape[1]
    mean = correlator(case.states, "periodic", extent)
    states = [(rng.uniform(1.3, 2) * energy, 0.5 * weight) for energy, weight in case.states]
    return case.rows, case.rows[::-1] * correlator(states, "periodic", extent) / mean


@doubted("several correlators")
def two_channels_in_turn(rng, folder):
    one, two = channels(rng)
    return save(folder, np.hstack([one, two]).reshape(-1, one.shape[1]))


@doubted("several correlators")
def two_channels_one_after_the_other(rng, folder):
    return save(folder, np.vstack(channels(rng)))


@doubted("running averages")
def running_averages(rng, folder):
    rows = any_boundary(rng).rows
    return save(folder, rows.cumsum(axis=0) / np.arange(1, len(rows) + 1)[:, None])


@doubted("bootstrap")
def bootstrap_samples(rng, folder):
    rows = sound(rng, str(rng.choice(["open", "periodic"]))).rows
    draws = rng.multinomial(len(rows), np.full(len(rows), 1 / len(rows)), 500)
    return save(folder, draws @ rows / len(rows))


@doubted("rounded")
def too_few_decimals(rng, folder):
    rows = sound(rng, str(rng.choice(["open", "periodic"]))).rows
    return save(
        folder, rows, f"%.{int(-np.log10(2.5 * rows.std(axis=0).min())) - rng.integers(2)}f"
    )


@doubted("is 0 in every")
def folded_in_place(rng, folder):
    rows = sound(rng).rows
    is_early = np.arange(rows.shape[1]) <= rows.shape[1] // 2
    return save(folder, (rows + np.roll(rows[:, ::-1], 1, axis=1)) / 2 * is_early)


@doubted("in fm|is not understood|may each be")
def heading_of_something_else(rng, folder):
    rows = sound(rng, "open").rows
    header = rng.choice(["t[fm] C error", "t m_eff error", "t C error[ppm]", "t log(C) error"])
    t = np.arange(rows.shape[1]) * (0.1 if "fm" in header else 1)
    return save(folder, np.c_[t, rows.mean(axis=0), rows.std(axis=0) / 10], header=header)


@doubted("so they are not averaged")
def another_channel_in_some_files(rng, folder):
    last = rng.integers(1, 10)
    for k, pair in enumerate(zip(*(rows[:12] for rows in channels(rng)), strict=True)):
        with h5py.File(folder / f"meson.{1000 + 20 * k}.h5", "w") as file:
            file["meson/meson_0/corr"] = pair[int(k > last)]
            file["meson/meson_0"].attrs["gamma_snk"] = ["Gamma5", "GammaX"][int(k > last)]
    return [folder / "meson.*.h5"]


def run_init(arguments):
    """Return whether `hlt init` wrote a config, and all that it said besides."""
    done = CliRunner().invoke(
        main, ["init", *map(str, arguments), "-o", "-"], catch_exceptions=False
    )
    return not done.exit_code, done.stderr


def outcome(kind, rng):
    """Return whether the file got a config, whether its doubt was named, and what was said."""
    with tempfile.TemporaryDirectory() as folder:
        is_written, said = run_init(kind(rng, Path(folder)))
    return is_written, bool(re.search(KINDS[kind], said)), said


DOUBT = re.compile(
    f"{NO_DECAY}|as a power|no signal|rounded|is 0 in every|several correlators|labels|"
    "covariance matrix|samples of the mean do|Other readings|factor of 3"
)
"""These words say that a file is not what it seems."""
