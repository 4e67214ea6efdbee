"""The files of ACFlow, SpM, ALF, TRIQS and SmoQyDEAC, written as those programs write them."""

import h5py
import numpy as np
import pytest
import yaml
from click.testing import CliRunner
from greens import (
    BETA,
    ENERGIES,
    KEYS,
    TAU,
    WEIGHTS,
    assert_holds,
    at_frequencies,
    bins,
    frequencies,
    in_tau,
    smeared,
)
from support import ROOT, steps

import hlt
from hlt.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::hlt.HltWarning")
BINS, WAVES = bins(in_tau()), bins(at_frequencies())
MEAN, WAVE, ERROR = BINS.mean(axis=0), WAVES.mean(axis=0), np.full(len(TAU), 1e-4)
AT_FREQUENCIES = frequencies(), WAVE.real, WAVE.imag, ERROR[:30], 1.1 * ERROR[:30]
QMC = ROOT.parent / "shared/data/qmc"


def text(*columns, **keys):
    return lambda path: np.savetxt(path, np.transpose(columns), "%16.10f", **keys)


def alf(rows, channel="P", has_covariance=True, tau=TAU):
    """As ALF's analysis writes g_dat: (2(I11), E26.17E3, I11, " ", A), and then E26.17E3."""
    covariance = np.cov(rows.T) / len(rows)
    lines = [f"{len(tau):11}{len(rows):11}   0.10000000000000000E+002{1:11} {channel}"]
    points = zip(tau, rows.mean(axis=0), np.sqrt(np.diag(covariance)), strict=True)
    lines += ["".join(f"{x:26.17E}" for x in point) for point in points]
    lines += [f"{x:25.17E}" for x in covariance.ravel()] * has_covariance
    return lambda path: path.write_text("\n".join(lines) + "\n")


def triqs(values, mesh_format, statistic="F", has_domain=True):
    """A block with two orbitals. From TRIQS 3.2 on, β is in the mesh itself."""

    def write(path):
        with h5py.File(path, "w") as file:
            file.create_group("G").attrs["Format"] = "BlockGf"
            matrix = values[:, None, None] * np.diag([0.5, 1])
            file["G/up/data"] = np.stack([matrix.real, matrix.imag], axis=-1)
            file["G/up/data"].attrs["__complex__"] = "1"
            (mesh := file.create_group("G/up/mesh")).attrs["Format"] = mesh_format
            domain = mesh.create_group("domain") if has_domain else mesh
            domain["beta"], domain["statistic"], mesh["positive_freq_only"] = BETA, statistic, 0

    return write


def jld2(name, rows, **others):
    """Julia's arrays are stored with their axes reversed, after a header of 512 bytes."""

    def write(path):
        with h5py.File(path, "w", userblock_size=512) as file:
            file.update({name: rows.T, "β": BETA, **others})
        with path.open("r+b") as file:
            file.write(b"HDF5-based Julia Data Format, version 0.1.1")

    return write


def both_signs(boundary):
    wave = bins(at_frequencies(boundary)).mean(axis=0)
    return np.r_[wave[: 0 if boundary == "boson" else None : -1].conj(), wave]


RANGE = np.array((0, BETA, 41), [("start", float), ("stop", float), ("len", int)])
UNEVEN = BETA * np.sin(np.linspace(0, np.pi / 2, 41)) ** 2
ORBITAL = "--index 1,1 --noise 1e-4"
FILES = {
    "ACFlow in τ": (text(TAU, -MEAN, ERROR), "--beta 10"),
    "uneven": (text(UNEVEN, bins(in_tau(tau=UNEVEN)).mean(axis=0), ERROR), "--beta 10"),
    "headings": (text(TAU, ERROR**2, MEAN, header="tau variance G"), "--beta 10"),
    "complex in τ": (text(TAU, MEAN, 0 * TAU, ERROR, header="tau ReG ImG err"), "--beta 10"),
    "named": (text(TAU, ERROR**2, MEAN), "--beta 10 --columns tau,variance,value"),
    "ACFlow, four columns": (text(*AT_FREQUENCIES[:4]), ""),
    "ACFlow, five columns": (text(*AT_FREQUENCIES), ""),
    "five headings": (text(*AT_FREQUENCIES, header="wn ReG ImG errRe errIm", comments=""), ""),
    "frequencies without errors": (text(*AT_FREQUENCIES[:3]), "--noise 1e-4"),
    "SpM": (text(TAU / BETA, MEAN, in_tau(), header="beta=10.000000"), "--noise 1e-4"),
    "ALF": (alf(BINS), ""),
    "ALF without covariance": (alf(BINS, has_covariance=False), ""),
    "TRIQS in τ": (triqs(-MEAN + 0j, "MeshImTime"), ORBITAL),
    "TRIQS at frequencies": (triqs(both_signs("fermion"), "MeshImFreq", has_domain=False), ORBITAL),
    "TRIQS, boson": (triqs(both_signs("boson"), "MeshImFreq", "B"), ORBITAL),
    "JLD2 in τ": (jld2("Gτ", BINS, τs=RANGE), ""),
    "JLD2 at frequencies": (jld2("Gω", -WAVES, ωns=frequencies()), "--select Gω"),
}


def init(path, options):
    return CliRunner().invoke(main, ["init", str(path), "-o", "-", *options.split()])


@pytest.mark.parametrize("name", FILES)
def test_init_asks_for_what_a_file_lacks_and_its_config_describes_the_data(name, tmp_path):
    write, options = FILES[name]
    write(path := tmp_path / "g_dat")
    if options:
        assert options.split()[0] in init(path, "").stderr
    (keys,) = yaml.safe_load(init(path, options).stdout)["ensembles"].values()
    correlator = steps(hlt.read(keys.pop("data")), **keys)["ingest"]
    true = correlator.basis(*correlator.times.tolist()).values(ENERGIES) @ WEIGHTS
    assert 0.2 < np.mean(((correlator.element.mean - true) / correlator.element.error) ** 2) < 3


def test_a_folded_file_of_alf_gets_its_other_half(tmp_path):
    rows = bins(in_tau("boson"))
    alf((rows + rows[:, ::-1])[:, :21] / 2, "PH", tau=TAU[:21])(path := tmp_path / "g_dat")
    result = hlt.reconstruct(hlt.read(path), boundary="boson", recipe="bayes", **KEYS)
    mirrored = smeared(energies=np.array([1.6, 0.3, -0.9, -2.2]))
    assert_holds(result, (smeared() + mirrored) / 2, 0.05)


@pytest.mark.parametrize(
    ("write", "data", "keys", "message"),
    [
        (text(TAU, MEAN, ERROR), {}, {"boundary": "open", "energies": 1}, "`boundary: fermion`"),
        (text(TAU, MEAN, ERROR), {}, {"beta": 20}, "must span"),
        (text(TAU / 10, MEAN, ERROR, header="beta=2"), {}, {}, "must span"),
        (text(TAU, MEAN, ERROR / 5), {}, {"beta": 10}, "scatter"),
        (text(TAU[::-1], MEAN, ERROR), {"format": "acflow"}, {"beta": 10}, "rising"),
        (text(*AT_FREQUENCIES), {}, {"beta": 11}, "the file has β = 10"),
        (text(*AT_FREQUENCIES), {}, {"boundary": "boson"}, "holds a fermion"),
        (text(*(column[1:] for column in AT_FREQUENCIES)), {}, {}, "The frequencies start"),
        (alf(BINS, "T0"), {}, {}, "channel T0"),
        (triqs(MEAN + 0j, "MeshImTime"), {"index": [0, 1]}, {}, "diagonal"),
        (triqs(MEAN + 0j, "MeshDLRImTime"), {}, {}, "MeshDLRImTime"),
    ],
)
def test_a_file_that_contradicts_the_settings_is_refused(write, data, keys, message, tmp_path):
    write(path := tmp_path / "g_dat")
    with pytest.raises(hlt.HltError, match=message):
        hlt.reconstruct(hlt.read(path, **data), **{"boundary": "fermion"} | KEYS | keys)


def test_a_cut_file_of_alf_is_refused(tmp_path):
    alf(BINS)(path := tmp_path / "g_dat")
    path.write_text("".join(path.read_text().splitlines(True)[:-7]))
    with pytest.raises(hlt.HltError, match="Was it cut"):
        hlt.read(path)


@pytest.mark.slow
@pytest.mark.skipif(not QMC.is_dir(), reason="The examples of SmoQyDEAC and SpM are not here.")
@pytest.mark.parametrize("program", ["SmoQyDEAC", "SpM"])
def test_the_examples_of_other_programs_give_their_exact_spectra(program):
    if program == "SpM":
        data, keys = hlt.read(QMC / "spm_fermion.dat"), {"noise": 1e-3}
        energies, density = np.loadtxt(QMC / "spm_fermion_exact.dat").T
    else:
        data, keys = hlt.read(QMC / "smoqy_greens.jld2", select="Gω"), {}
        with h5py.File(QMC / "smoqy_greens.jld2") as file:
            energies, density = np.linspace(-10, 10, 401), file["A"][:]
    result = hlt.reconstruct(data, boundary="fermion", recipe="calibrated", **KEYS, **keys)
    assert_holds(result, smeared(density * (energies[1] - energies[0]), energies), 0.03)
