"""How often do the errors hold for Green's functions with energies of both signs?

    .venv/bin/python benchmarks/line_coverage.py fermions|others [spectra]

The synthetic data have 200 bins, and a noise of 1e-4 on each point of the mean. For every second
spectrum in τ, that noise is correlated over β/10, and a fermion's bins obey the sum rule exactly.
`symmetric` has spectra that are even in ω, and bins that were averaged with their mirror images.
"""

import sys
import warnings

import numpy as np
from tables import print_header, print_row, print_table

import hlt
from hlt.models.line_spectra import LINE_FAMILIES

BETA, BINS, NOISE = 10.0, 200, 1e-4
SIGMA, TAU = 8 / BETA, np.linspace(0, BETA, 101)
RECIPES = ["calibrated", "bayes", "stability", "paper", "eigenspace"]


def draw_case(number, boundary="fermion", points="tau"):
    """Return a family's name, the bins, nine energies, and the exact smeared density there."""
    rng, family = np.random.default_rng([1, number]), list(LINE_FAMILIES)[number % 5]
    energies, weights = LINE_FAMILIES[family](rng)
    energies = energies * (scale := rng.uniform(15, 50) / BETA)
    if points == "symmetric":
        energies, weights = np.r_[energies, -energies], np.r_[weights, weights] / 2
    sign = 1 if boundary == "fermion" else -1
    factors = weights if sign > 0 else weights * energies / scale
    if points == "matsubara":
        frequencies = (2 * np.arange(50)[:, None] + (sign > 0)) * np.pi / BETA
        exact = 1 / (1j * frequencies - energies) @ factors
        noise = rng.standard_normal((BINS, 50, 2)) @ [1, 1j]
    else:
        exact = np.exp(-np.outer(TAU, energies)) @ (factors / (1 + sign * np.exp(-BETA * energies)))
        noise = rng.standard_normal((BINS, len(TAU)))
        if number % 2:
            noise = noise @ np.linalg.cholesky(np.exp(-10 * np.abs(TAU - TAU[:, None]) / BETA)).T
            noise[:, -1] = -noise[:, 0] if sign > 0 else noise[:, -1]
    noise = (noise + noise[:, ::-1]) / 2 if points == "symmetric" else noise
    centres = np.linspace(-1.2, 1.2, 9) * scale
    kernel = np.exp(-(((energies - centres[:, None]) / SIGMA) ** 2) / 2)
    true = kernel @ weights / (np.sqrt(2 * np.pi) * SIGMA) / (1 if sign > 0 else scale)
    return family, exact + NOISE * np.sqrt(BINS) * noise, centres, true


def summarise(results):
    """Return the cells of a row, from the truth, the result and its error for each spectrum."""
    true, rho, total = np.transpose(results, (1, 0, 2))
    pulls = np.abs(rho - true) / total
    held = " / ".join(f"{100 * np.mean(pulls <= k):.1f}" for k in (1, 2, 3))
    sizes = [np.nanmedian(x / true.max(axis=1, keepdims=True)) for x in (total, abs(rho - true))]
    return [len(true), f"{held}%", *(f"{size:.2%}" for size in sizes)]


COLUMNS = ["Spectra", "Within 1 / 2 / 3 errors", "Median error over peak", "Median miss over peak"]


def run_cases(count, recipes, boundary="fermion", points="tau"):
    """Return the results by recipe and family, and a sentence on the checks and the bounds."""
    found, refused, doubted, bounded = {}, 0, 0, []
    for number in range(count):
        family, bins, centres, true = draw_case(number, boundary, points)
        keys = {"boundary": boundary, "beta": BETA, "matsubara": points == "matsubara"}
        keys |= {"energies": centres, "sigma": SIGMA, "bounds": number % 7 == 0}
        keys |= {} if points == "matsubara" else {"time_extent": len(TAU) - 1}
        try:
            with warnings.catch_warnings(action="ignore"):
                results = hlt.reconstruct_all(bins, recipe=recipes, **keys)
        except hlt.HltError:
            refused += 1
            continue
        doubted += any("`calibrated`:" in text or "τ = β" in text for text in results[0].warnings)
        if results[0].lower is not None:
            bounded.append(((results[0].lower <= true) & (true <= results[0].upper)).all())
        for result in results:
            for name in ["all", family] if result.recipe == "calibrated" else ["all"]:
                found.setdefault((result.recipe, name), []).append([true, result.rho, result.total])
    return found, (
        f"{refused} refused, {doubted} with a warning of the data or the sampler; the 95% bounds "
        f"hold at all energies in {sum(bounded)} of {len(bounded)}"
    )


def print_fermions(count=200):
    found, remark = run_cases(count, RECIPES)
    order = sorted(found, key=lambda key: RECIPES.index(key[0]))
    rows = [[f"`{recipe}`", name, *summarise(found[recipe, name])] for recipe, name in order]
    print_table(["Recipe", "Family", *COLUMNS], rows)
    print(f"\nOf {count} spectra: {remark}. An energy without a result counts as a miss.")


def print_others(count=25):
    print_header("Data", *COLUMNS, "Remarks")
    for kind in ("fermion symmetric", "fermion matsubara", "boson tau", "boson matsubara"):
        found, remark = run_cases(count, ["calibrated"], *kind.split())
        print_row(kind.replace(" ", ", "), *summarise(found["calibrated", "all"]), remark)


if __name__ == "__main__":
    {"fermions": print_fermions, "others": print_others}[sys.argv[1]](*map(int, sys.argv[2:]))
