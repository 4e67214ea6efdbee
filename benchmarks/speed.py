"""Speed and memory, as ratios within one run. Prints the table of docs/validation.md.

    .venv/bin/python benchmarks/speed.py [--data etas.data] [solver peer recipes kernels ...]

Without --data the correlator is synthetic, of the same size. `peer` installs lsdensities from
PyPI into a temporary environment.
"""

import argparse
import math
import os
import subprocess
import sys
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from multiprocessing import get_context
from pathlib import Path

# One thread, as in a rule of the workflow.
os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.insert(0, str(Path(__file__).parent.parent / "tests" / "helpers"))

import numpy as np
import yaml
from flint import arb_mat
from matrices import measured, with_operators
from timing import header, peak_memory, ratio, row, seconds, synthetic

import hlt
from hlt.inverse import closed_forms
from hlt.inverse.balls import precision
from hlt.inverse.basis import Basis
from hlt.inverse.kernels import KERNELS
from hlt.inverse.measure import Measure

HERE = Path(__file__).resolve().parent
SETTINGS = {
    "boundary": "periodic",
    "e0": 0.3,
    "sigma": 0.1,
    "energies": {"start": 0.35, "stop": 1.4},
}
HLT = [sys.executable, "-m", "hlt", "run"]


def paper(rows: np.ndarray, **settings: object) -> hlt.Spectrum:
    return hlt.reconstruct(rows, **SETTINGS | settings)


def from_file(path: Path, **settings: object) -> tuple[float, float]:
    """Seconds from the file to the result, and the peak memory of the process in MB."""
    paper(synthetic(16), sigma=0.3)  # Imports are not timed.

    def work() -> None:
        paper(hlt.read(path), **settings)

    return seconds(work), peak_memory()


def in_new_process(path: Path, **settings: object) -> tuple[float, float]:
    with ProcessPoolExecutor(1, get_context("spawn"), warnings.simplefilter, ("ignore",)) as pool:
        return pool.submit(from_file, path, **settings).result()


def solver(rows: np.ndarray, folder: Path) -> None:
    with precision(256):
        gram = closed_forms.gram(Basis("periodic", tuple(range(1, 33)), 64), Measure(0.3))
        matrix = arb_mat((gram + np.diag(rows.var(axis=0)[1:33])).tolist())
        sides = arb_mat(gram[:, :2].tolist())
        cost, time = ratio(
            partial(paper, rows),
            lambda: [matrix.solve(sides, algorithm="approx") for _ in range(50)],
            15,
        )
    row("`hlt.reconstruct`, in direct Arb solves", 50 * cost, 120, f"{time:.2f} s")
    settings = {"e0": 0.05, "energies": {"start": 0.1, "stop": 1.0}}
    long, short = (partial(paper, synthetic(extent, mass=0.1), **settings) for extent in (256, 64))
    cost, time = ratio(long, short, 5)
    row("T = 256, in runs at T = 64", cost, 20, f"{time:.1f} s")
    np.save(folder / "long.npy", synthetic(256, mass=0.1))
    row("T = 256, peak memory in MB", in_new_process(folder / "long.npy", **settings)[1], 500)


def peer(rows: np.ndarray, folder: Path) -> None:
    uv, python = [sys.executable, "-m", "uv", "--quiet"], folder / "peer/bin/python"
    subprocess.run([*uv, "venv", "--python", sys.executable, folder / "peer"], check=True)
    subprocess.run([*uv, "pip", "install", "--python", python, "lsdensities==0.0.3"], check=True)
    np.save(folder / "rows.npy", (rows + np.roll(rows[:, ::-1], 1, axis=1))[:, :33] / 2)
    ours = [seconds(partial(paper, rows)) / 100 for _ in range(10)]
    scan = [python, HERE / "peer.py", folder / "rows.npy", "0.3", "0.1", "0.8"]
    theirs = float(subprocess.check_output(scan).split()[-1])
    each = np.median(ours + [seconds(partial(paper, rows)) / 100 for _ in range(10)])
    note = f"{theirs:.0f} s against {1e3 * each:.1f} ms"
    row("Per energy, times faster than lsdensities 0.0.3", theirs / each, 5000, note, least=True)


def steps(rows: np.ndarray, **settings: object) -> None:
    """What the workflow computes for an ensemble, without its files."""
    (hlt.closure if "closure" in settings else hlt.reconstruct_all)(rows, **SETTINGS | settings)


def recipes(rows: np.ndarray, folder: Path) -> None:
    unit = partial(paper, rows)
    paper(rows, recipe="calibrated")  # Compiling is not timed.
    for recipe, limit in (("stability", 3), ("bayes", 3), ("eigenspace", 3), ("calibrated", 12)):
        row(
            f"`{recipe}`, in runs of `paper`",
            ratio(partial(paper, rows, recipe=recipe), unit, 7)[0],
            limit,
        )
    signed = ratio(partial(paper, rows, recipe="calibrated", positive=False), unit, 5)[0]
    row("`calibrated` with `positive: false`, in runs of `paper`", signed, 12)
    one, ten = (
        ratio(partial(steps, rows, recipe="calibrated", sigma=list(widths)), unit, 3)[0]
        for widths in ([0.1], np.linspace(0.1, 0.2, 10))
    )
    row("Each further width of `calibrated`, in runs of `paper`", (ten - one) / 9, 1)
    row("The bounds, in runs of `paper`", ratio(partial(paper, rows, bounds=True), unit, 3)[0], 100)
    for names, limit in ((["paper", "stability", "bayes"], 200), (["paper", "calibrated"], 1000)):
        closure = partial(steps, rows, recipe=names, closure={"seed": 0})
        cost, time = ratio(closure, lambda: [unit() for _ in range(10)], 1)
        row(
            f"A closure test of 200 spectra with {', '.join(names)}, in runs of `paper`",
            10 * cost,
            limit,
            f"{time:.0f} s",
        )


def staggered(rows: np.ndarray, folder: Path) -> None:
    """The same rows, plus partners as strong as they are."""
    other = synthetic(rows.shape[1], len(rows), 0.6)[::-1] * (-1) ** np.arange(rows.shape[1])
    for keys in ({}, {"recipe": "bayes"}, {"recipe": "calibrated"}, {"bounds": True}):
        both = partial(paper, rows - other, staggered=True, **keys)
        what = f"`{keys.get('recipe', 'paper')}`" + " and the bounds" * ("bounds" in keys)
        row(
            f"Staggered, in plain runs, with {what}",
            ratio(both, partial(paper, rows, **keys), 5)[0],
            2.5,
        )


def integrals(rows: np.ndarray, folder: Path) -> None:
    functions = {"`g-2`": "g-2", "a function of one's own": lambda e: np.exp(-3 * e) / e}
    for recipe, (name, function) in product(("calibrated", "bayes"), functions.items()):
        keys = SETTINGS | {"recipe": recipe, "lattice_spacing": "0.1 fm"}
        own = partial(hlt.integrate, rows, function, **keys)
        cost = ratio(own, partial(paper, rows, recipe=recipe), 9)[0]
        row(f"An integral of {name} with `{recipe}`, in spectra of 100 energies", cost, 1)


def kernels(rows: np.ndarray, folder: Path) -> None:
    unit = partial(paper, rows)
    costs = {name: ratio(partial(paper, rows, kernel=name), unit, 5)[0] for name in KERNELS}
    dearest = max(costs, key=costs.__getitem__)
    row("The dearest built-in kernel, in Gaussians", costs[dearest], 3, f"`{dearest}`")
    for how, library in (("NumPy", np), ("`math`", math)):

        def own(energy: float, centre: float, sigma: float, library: object = library) -> float:
            return 1 - library.tanh((energy - centre) / sigma) ** 2

        row(
            f"A user's kernel written with {how}, in Gaussians",
            ratio(partial(paper, rows, kernel=own), unit, 5)[0],
            10,
        )
    ten = partial(steps, rows, sigma=np.linspace(0.1, 0.28, 10))
    row(
        "Ten widths together, in single runs",
        ratio(ten, lambda: [steps(rows, sigma=s) for s in (0.1, 0.19, 0.28)], 5)[0] * 3,
        10,
    )


def matrix(rows: np.ndarray, folder: Path) -> None:
    """Four operators at T = 64, against the first of them alone."""
    rng = np.random.default_rng(0)
    truth = with_operators(np.geomspace(1, 6, 8), rng.uniform(0.5, 2, 8), 0.416, 4, rng)
    whole = measured(truth, "periodic", 64, len(rows), rng)
    for what, keys in (("", {}), (" and the bounds", {"bounds": True})):
        work = partial(paper, recipe="calibrated", **keys)
        work(whole)  # Compiling is not timed.
        cost, time = ratio(partial(work, whole), partial(work, whole[:, :, 0, 0]), 3)
        name = f"A 4 × 4 matrix with `calibrated`{what}, in runs on its first entry"
        row(name, cost, 15, f"{time:.1f} s")
    np.save(folder / "matrix.npy", whole)
    with ProcessPoolExecutor(1, get_context("spawn"), warnings.simplefilter, ("ignore",)) as pool:
        row("The same, peak memory in MB", pool.submit(matrix_memory, folder).result(), 1000)


def matrix_memory(folder: Path) -> float:
    paper(np.load(folder / "matrix.npy"), recipe="calibrated", bounds=True)
    return peak_memory()


def reading(rows: np.ndarray, folder: Path) -> None:
    """From the file to the result, with the 1000 bootstrap samples."""
    for suffix, save in (("txt", np.savetxt), ("npy", np.save)):
        costs = []
        for count in (10**4, 10**5):
            save(folder / f"c.{suffix}", synthetic(96, count))
            costs.append(
                np.median([in_new_process(folder / f"c.{suffix}") for _ in range(3)], axis=0)
            )
        (short, small), (long, large) = costs
        row(
            f"10⁵ against 10⁴ measurements (.{suffix}, T = 96), time",
            long / short,
            11,
            f"{long:.1f} s",
        )
        row("The same, peak memory", large / small, 11)
        row("The same, peak memory in MB at 10⁵", large, round(4 * 96 * 0.8 + 300))


def formula(rows: np.ndarray, folder: Path) -> None:
    """From five files to the rows of their formula, against reading those files alone."""
    for suffix, save in (("txt", np.savetxt), ("npy", np.save)):
        inputs = {name: str(folder / f"{name}.{suffix}") for name in "abcde"}
        for path in inputs.values():
            save(path, synthetic(96, 10**4))
        data = {"inputs": inputs, "formula": "a + 0.7430(2) * (b - c) * d / e"}
        cost, time = ratio(
            lambda data=data: hlt.read(data).values,
            lambda paths=inputs: [hlt.read(path).values for path in paths.values()],
            5,
        )
        what = f"A formula of five inputs, over reading them (.{suffix}, 10⁴ × 96)"
        row(what, cost, 1.5, f"{time:.2f} s")


def run(config: Path, *flags: str, fresh: bool = False) -> None:
    """In a new folder, or in the config's own, where a second run has nothing to do."""
    folder = tempfile.mkdtemp(dir=config.parent) if fresh else config.parent
    subprocess.run([*HLT, config, *flags], cwd=folder, check=True, capture_output=True)


def campaign_config(rows: np.ndarray, folder: Path, count: int, **settings: object) -> Path:
    np.savetxt(folder / "c.txt", rows)
    defaults = {"data": str(folder / "c.txt"), "boundary": "periodic"} | settings
    path = Path(tempfile.mkdtemp(dir=folder)) / "config.yaml"
    path.write_text(
        yaml.safe_dump({"defaults": defaults, "ensembles": {f"e{k}": {} for k in range(count)}})
    )
    return path


def idle_run(rows: np.ndarray, folder: Path) -> partial[None]:
    nothing_to_do = partial(run, campaign_config(rows, folder, 1))
    nothing_to_do()
    return nothing_to_do


def global_fit(rows: np.ndarray, folder: Path) -> None:
    """A run that makes only the fit, with its tables and figures, from finished ensembles."""
    ensembles = {
        f"e{k}": {
            "lattice_spacing": f"{(a := 0.04 + 0.01 * (k % 6)):.4f}(1)(2) fm",
            "parameters": {"mpi": f"{135 + 10 * k}(2)"},
            "data": {"peaks": [[4 * a, a], [9 * a, a]]},
            "gauge_ensemble": k,
        }
        for k in range(30)
    }
    defaults = {"data": {"model": "peaks", "noise": 0.02}, "boundary": "open", "figures": "none"}
    defaults |= {"energies": {"start": "600 MeV", "stop": "2 GeV", "points": 100}}
    defaults |= {"sigma": "400 MeV", "e0": "600 MeV", "recipe": "bayes"}
    in_a, in_mass = (
        [None, "a^3", "a^4", "a^2*log(a)", "a^2*mpi^2"],
        [None, "mpi", "mpi^3", "mpi^4", "log(mpi)"],
    )
    fit = {"kind": "fit", "of": list(ensembles), "terms": ["a^2", in_a, "mpi^2", in_mass]}
    fit |= {"cuts": {"a": 0.085, "mpi": [400, 370, 340]}, "units": "physical", "dimension": 0}
    config, masses = folder / "config.yaml", iter(range(130, 140))

    def fit_again() -> None:
        comparisons = {"fit": fit | {"at": {"mpi": next(masses)}, "figures": "all"}}
        content = {"defaults": defaults, "ensembles": ensembles, "comparisons": comparisons}
        config.write_text(yaml.safe_dump(content))
        run(config)

    fit_again()
    cost, time = among_idle_runs(partial(fit_again), idle_run(rows, folder))
    row(
        "A fit of 30 ensembles × 100 energies × 200 models, in idle runs", cost, 10, f"{time:.0f} s"
    )


def among_idle_runs(work: partial[None], idle: partial[None]) -> tuple[float, float]:
    """For work that is timed once: the unit is then the mean of ten."""
    cost, time = ratio(work, lambda: [idle() for _ in range(5)], 1)
    return 5 * cost, time


def disk_usage(folder: Path) -> int:
    return sum({path.stat().st_ino: path.stat().st_size for path in folder.rglob("*")}.values())


def workflow(rows: np.ndarray, folder: Path) -> None:
    idle = idle_run(rows, folder)
    cost, time = ratio(partial(run, campaign_config(rows, folder, 1), fresh=True), idle, 3)
    row("One ensemble from file to figures, in idle runs", cost, 7, f"{time:.1f} s")
    config = folder / "paper.yaml"
    config.write_text(
        yaml.safe_dump({"paper": True, "include": str(HERE.parent / "config/paper.yaml")})
    )
    cost, time = among_idle_runs(partial(run, config, fresh=True), idle)
    row("`./run paper`, in idle runs", cost, 35, f"{time:.0f} s")


def campaign(rows: np.ndarray, folder: Path) -> None:
    settings = {"sigma": [0.1, 0.15, 0.2], "recipe": ["paper", "calibrated"]}
    thousand, idle = campaign_config(rows, folder, 1000, **settings), idle_run(rows, folder)
    cost, time = ratio(partial(run, thousand, "-n"), idle, 3)
    row("A dry run of 1,000 ensembles, in idle runs", cost, 15, f"{time:.0f} s")
    for figures, limit in (("none", 0.5), ("all", 1.0)):
        config = campaign_config(rows, folder, 100, figures=figures, **settings)
        cost, time = among_idle_runs(partial(run, config), idle)
        what = f"An ensemble among 100 with `figures: {figures}`, in idle runs"
        row(what, cost / 100, limit, f"{time:.0f} s for all")
    results = config.parent / "results"
    row("Its results, in MB", disk_usage(results / "e0") / 1e6, 7.9)
    row("The report of all 100, in MB", (results / "report.html").stat().st_size / 1e6, 25)


def chain(rows: np.ndarray, folder: Path) -> None:
    """Two volumes of two regularisations at three spacings, through all three limits."""
    example = HERE.parent / "config/examples/free-scalar.yaml"
    content = yaml.safe_load(example.read_text()) | {"sheet": str(example.with_suffix(".csv"))}
    content["defaults"] |= {
        "sigma": [f"{width} MeV" for width in range(200, 400, 20)],
        "energies": {"start": "400 MeV", "stop": "1200 MeV", "points": 100},
    }
    config, idle = folder / "chain.yaml", idle_run(rows, folder)
    config.write_text(yaml.safe_dump(content | {"comparisons": {}}))
    run(config)
    for comparison in content["comparisons"].values():
        comparison["figures"] = "all"
    config.write_text(yaml.safe_dump(content, sort_keys=False))
    cost, time = among_idle_runs(partial(run, config), idle)
    what = "The three limits of 12 ensembles, 10 widths and 100 energies, in idle runs"
    row(what, cost, 10, f"{time:.0f} s")


def main() -> None:
    parts = {
        part.__name__: part
        for part in (
            solver,
            peer,
            recipes,
            staggered,
            integrals,
            kernels,
            matrix,
            reading,
            formula,
            global_fit,
            workflow,
            campaign,
            chain,
        )
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of: {', '.join(parts)}")
    parser.add_argument("--data", type=Path, help="corrfitter's etas.data")
    options = parser.parse_args()
    rows = np.loadtxt(options.data, usecols=range(1, 65)) if options.data else synthetic(64)
    warnings.simplefilter("ignore", hlt.HltWarning)
    paper(rows, recipe="calibrated", bounds=True)  # Imports are not timed.
    header()
    for name in options.parts or parts:
        with tempfile.TemporaryDirectory() as folder:
            parts[name](rows, Path(folder))


if __name__ == "__main__":
    main()
