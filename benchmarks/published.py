"""Write docs/published.md: results on public data, beside what their authors found.

    .venv/bin/python benchmarks/published.py FOLDER

The page itself says which files FOLDER must hold. Every number and verdict in it is computed here.
"""

import argparse
import math
import re
import warnings
from itertools import zip_longest
from pathlib import Path
from string import Template

import numpy as np
from scipy.special import gammaln
from tables import as_table

import hlt
from hlt.config.fields import split_error
from hlt.publishing.latex import format_value_error

HERE = Path(__file__).resolve().parent
ETA_B = {"boundary": "open", "first_time": 1, "normalise_at": 1}
# From corrfitter's examples/etab.out.
ETA_B_LEVELS = ["0.25616(28)", "0.787(11)", "1.126(34)", "1.70(17)"]
ETA_B_OVERLAPS = ["0.50617(88)", "0.397(12)", "0.414(43)", "0.148(73)"]
ETA_B_DENSITY = {0.256: 0.578, 0.5: 0.360, 0.787: 0.411, 1.0: 0.460}
# From the tables released with arXiv:2405.01388.
SP4_LEVELS = {
    "g5_fund": ["0.3103(6)", "0.626(14)"],
    "gi_fund": ["0.3513(10)", "0.649(18)"],
    "id_fund": ["0.4888(30)", "0.738(9)"],
    "gi_as": ["0.6206(9)", "0.905(10)"],
}
# From a GEVP with t₀ = t − 1 on each jackknife sample, as the data's own notebook solves it. The
# weights are (v·C_J)²/(v·C·v)·exp(Et) at t₀ = 9 (arXiv:0902.1265).
TWO_PION_LEVELS = ["0.30448(66)", "0.38854(90)", "0.4560(19)", "0.4966(45)", "0.5509(75)"]
TWO_PION_WEIGHTS = ["0.00081(2)", "0.00544(27)", "0.0099(9)", "0.0073(19)"]
# From corrfitter's examples/etas-Ds.out.
D_S_LEVELS = {True: ["1.20165(16)", "1.703(21)", "2.24(22)"], "partner": ["1.445(13)"]}
D_S_AMPLITUDES = {True: "0.21467(20)", "partner": "0.0657(73)"}
# From g2tools' examples/amu-example.py and .out: Z, 1/a, a_μ, and the size of each Π_j.
Z_VECTOR, INVERSE_SPACING, MUON = "0.9938(17)", "1.6280(86) GeV", "5.412(57)"
TAYLOR = ["0.06629(74)", "0.0527(11)", "0.0473(15)", "0.0436(19)"]


def shown(value: float, error: float) -> str:
    return format_value_error(value, error, latex=False)


def difference(gap: float, error: float) -> str:
    text = f"{gap / error:+.1f}".replace("-", "−")
    return f"**{text}**" if abs(gap) > 2 * error else text


def beside(values: np.ndarray, errors: np.ndarray, n: int, published: str) -> list[str]:
    if n >= len(values):
        return [published, "not resolved", ""]
    value, digits = published.rstrip(")").split("(")
    error = int(digits) / 10 ** len(value.partition(".")[2])
    apart = difference(values[n] - float(value), math.hypot(errors[n], error))
    return [published, shown(values[n], errors[n]), apart]


def eta_b_levels(matrix: object) -> str:
    found = hlt.levels(matrix, **ETA_B, levels={"states": 4})
    overlaps = found.overlaps[:, 0], found.overlap_errors[:, 0]
    rows = [
        [
            marked(found, n),
            *beside(found.energy, found.error, n, energy),
            *beside(*overlaps, n, overlap),
        ]
        for n, (energy, overlap) in enumerate(zip(ETA_B_LEVELS, ETA_B_OVERLAPS, strict=True))
    ]
    ours = ["`hlt`", "Difference"]
    return as_table(["Level", "Published aE", *ours, "Published overlap of `l`", *ours], rows)


def eta_b_density(matrix: object) -> str:
    settings = ETA_B | {"energies": list(ETA_B_DENSITY), "sigma": 0.2, "recipe": "calibrated"}
    whole = hlt.reconstruct(matrix, **settings, bounds=True)
    alone = hlt.reconstruct(matrix.values[:, :, 0, 0], **settings)
    rows = []
    for k, (energy, theirs) in enumerate(ETA_B_DENSITY.items()):
        row = [energy, f"{theirs:.3f}"]
        for own in (alone, whole):
            # The published value is rounded to three decimals.
            error = math.hypot(own.total[k], 0.001 / math.sqrt(12))
            row += [shown(own.rho[k], own.total[k]), difference(own.rho[k] - theirs, error)]
        rows.append([*row, f"{whole.lower[k]:.3f} to {whole.upper[k]:.3f}"])
    ours = ["From C_ll alone", "Difference", "From the matrix", "Difference", "Its 95% bounds"]
    return as_table(["aE⋆", "Published fit", *ours], rows)


def marked(found: hlt.Levels, n: int) -> str:
    return f"{n}" + " ‡" * bool(n < len(found.energy) and found.doubtful_rank[n])


def two_pion_levels(path: Path) -> str:
    matrix = np.load(path).transpose(2, 3, 0, 1)
    keys = {"boundary": "periodic", "resampled": "jackknife"}
    found = hlt.levels(matrix[:, :, :5, :5], **keys)
    later = hlt.levels(matrix[:, :, :5, :5], **keys, times=[3, 15])
    local = hlt.levels(matrix, **keys, levels={"current": 5, "states": 4})
    rows = [
        [
            marked(found, n),
            *beside(found.energy, found.error, n, theirs),
            *beside(later.energy, later.error, n, theirs)[1:],
            *(beside(local.weight, local.weight_error, n, weight) if weight else [""] * 3),
        ]
        for n, (theirs, weight) in enumerate(zip_longest(TWO_PION_LEVELS, TWO_PION_WEIGHTS))
    ]
    header = ["Level", "GEVP aE", "`hlt`", "Difference", "From t = 3", "Difference"]
    return as_table([*header, "GEVP weight", "`hlt`", "Difference"], rows)


def sp4_levels(folder: Path) -> tuple[str, str]:
    rows, doubts = [], []
    for name, published in SP4_LEVELS.items():
        data = hlt.read(folder / f"{name}.txt")
        found = hlt.levels(data, boundary="periodic", bin="auto", levels={"states": 2})
        for n, theirs in enumerate(published):
            rows.append(
                [
                    f"`{name}`" * (n == 0),
                    marked(found, n),
                    *beside(found.energy, found.error, n, theirs),
                ]
            )
        doubts += [f"- `{name}` warns: {re.split(r'[.:] ', text)[0]}." for text in found.warnings]
    table = as_table(["Channel", "Level", "Published aE", "`hlt`", "Difference"], rows)
    return table, "\n".join(doubts) or "No channel gives a warning."


def d_s_levels(path: Path) -> str:
    rows, data = [], hlt.read(path, select="/Ds")
    for which, published in D_S_LEVELS.items():
        found = hlt.levels(data, boundary="periodic", staggered=which, times=[2, 32])
        roots = np.sqrt(found.weight)
        amplitude = beside(roots, found.weight_error / roots / 2, 0, D_S_AMPLITUDES[which])
        for n, theirs in enumerate(published):
            energy = beside(found.energy, found.error, n, theirs)
            name = f"`{str(which).lower()}`" * (n == 0)
            rows.append([name, marked(found, n), *energy, *(amplitude if n == 0 else [""] * 3)])
    ours = ["`hlt`", "Difference"]
    header = ["`staggered`", "Level", "Published aE", *ours, "Published amplitude", *ours]
    return as_table(header, rows)


def strange_vector(path: Path) -> str:
    """|Π_j| = 2·Σ t^n·C(t)/n!, with n = 2j + 2, is an integral over the plain states alone."""
    keys = {"boundary": "periodic", "staggered": True, "lattice_spacing": INVERSE_SPACING}
    data, t = hlt.read(path), np.arange(1, 200.0)
    muon = hlt.integrate(data, "g-2", **keys, factor=["1/9", f"{Z_VECTOR}^2"])
    rows = [["10⁹·a_μ", *beside([1e9 * muon.value], [1e9 * muon.total], 0, MUON)]]
    for j, published in enumerate(TAYLOR, 1):

        def moment(energy: np.ndarray, n: int = 2 * j + 2) -> np.ndarray:
            return 2 * np.exp(n * np.log(t) - gammaln(n + 1) - energy[:, None] * t).sum(axis=1)

        found = hlt.integrate(data, moment, **keys, factor=f"{Z_VECTOR}^2")
        scale, error = split_error(INVERSE_SPACING.removesuffix("GeV"))
        value, relative = (
            found.value / scale ** (2 * j),
            math.hypot(found.total / found.value, 2 * j * error / scale),
        )
        rows.append(
            [
                f"Size of Π_{j}, in GeV^(−{2 * j})",
                *beside([value], [value * relative], 0, published),
            ]
        )
    return as_table(["", "Published", "`hlt`", "Difference"], rows)


def green_functions(folder: Path) -> str:
    """Compare other programs' examples with their exact spectra, smeared by the trapezoid rule."""
    smoqy = folder / "smoqy_greens.jld2"
    curve = np.linspace(-10, 10, 401), hlt.read(smoqy, select="A", format="hdf5").values[0]
    fermion, (w, odd) = (np.loadtxt(folder / f"spm_{k}_exact.dat").T for k in ("fermion", "boson"))
    boson = np.r_[-w[:0:-1], w], np.r_[-odd[:0:-1], odd]
    noisy = {"noise": 1e-3, "sigma": 0.3, "energies": np.linspace(-2, 2, 41)}
    binned = {"boundary": "fermion", "sigma": 1.0, "energies": np.linspace(-5, 5, 41)}
    cases = {
        "SmoQyDEAC, in τ": (hlt.read(smoqy, select="Gτ"), curve, binned),
        "SmoQyDEAC, at frequencies": (hlt.read(smoqy, select="Gω"), curve, binned),
        "SpM, fermion": (
            hlt.read(folder / "spm_fermion.dat"),
            fermion,
            noisy | {"boundary": "fermion"},
        ),
        "SpM, boson": (
            hlt.read(folder / "spm_boson.dat"),
            boson,
            noisy | {"boundary": "boson", "weight": 1},
        ),
    }
    rows, results = [], []
    for name, (data, (omega, density), keys) in cases.items():
        results.append(found := hlt.reconstruct(data, recipe="calibrated", **keys))
        kernel = np.exp(-(((omega - found.energy[:, None]) / found.sigma) ** 2) / 2)
        true = np.trapezoid(kernel * density, omega) / (math.sqrt(2 * math.pi) * found.sigma)
        pulls = np.abs(found.rho - true) / found.total
        sizes = f"{data.values.shape[1]} → {len(found.times)}", found.sigma
        error = f"{np.median(found.total) / true.max():.1%}"
        rows.append([name, *sizes, error, f"{np.mean(pulls <= 1):.0%}", f"{pulls.max():.1f}"])
    header = ["File", "Points → modes", "σ", "Median error over peak", "Within 1 error"]
    one, two = results[:2]
    apart = np.max(np.abs(one.rho - two.rho) / np.hypot(one.total, two.total))
    return (
        f"{as_table([*header, 'Largest difference'], rows)}\n\nSmoQyDEAC's results from τ and from "
        f"frequencies differ by at most {apart:.1f} of their combined error."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    warnings.simplefilter("ignore", hlt.HltWarning)
    matrix = hlt.read(folder / "etab.h5", select="1s0.{i}{j}", operators=list("lgde"))
    tables = {"levels": eta_b_levels(matrix), "density": eta_b_density(matrix)}
    tables["pions"] = two_pion_levels(folder / "rbc48i/48Ijks.npy")
    tables["sp4"], tables["doubts"] = sp4_levels(folder / "sp4")
    tables["ds"] = d_s_levels(folder / "etas-Ds.h5")
    tables["vector"] = strange_vector(folder / "hpqcd_strange_vector.txt")
    tables["green"] = green_functions(folder / "qmc")
    page = Template((HERE / "published.md.in").read_text(encoding="utf-8")).substitute(tables)
    (HERE.parent / "docs/published.md").write_text(page, encoding="utf-8")


if __name__ == "__main__":
    main()
